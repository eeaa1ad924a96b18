//! Tells the caches of this node that a key may have ended before its time.
//!
//! A cache notes a key's revision when it stores the key, and asks the store again once that has
//! risen. Revisions only rise, and one that rises without cause costs no more than a look-up.

use std::{
    hash::{BuildHasher, RandomState},
    sync::atomic::{AtomicU64, Ordering},
};

use simgate_proto::identity::Btid;

const STRIPES: usize = 16_384;

/// Counts the keys that have ended early. Keys are spread over stripes by a hash of the B-TID, so
/// that one ending makes few cached keys doubtful.
pub(super) struct Endings {
    stripes: Vec<AtomicU64>,
    /// Counts the events after which any key is doubtful.
    general: AtomicU64,
    hasher: RandomState,
}

impl Default for Endings {
    fn default() -> Self {
        Self {
            stripes: (0..STRIPES).map(|_| AtomicU64::new(0)).collect(),
            general: AtomicU64::new(0),
            hasher: RandomState::new(),
        }
    }
}

impl Endings {
    /// A number that rises whenever this key may have ended.
    pub(super) fn revision(&self, btid: &Btid) -> u64 {
        self.general.load(Ordering::Acquire) + self.stripe(btid).load(Ordering::Acquire)
    }

    /// Raises the revision of this key, and of the few that share its stripe.
    pub(super) fn invalidate(&self, btid: &Btid) {
        self.stripe(btid).fetch_add(1, Ordering::AcqRel);
    }

    /// Raises the revision of every key.
    pub(super) fn invalidate_all(&self) {
        self.general.fetch_add(1, Ordering::AcqRel);
    }

    fn stripe(&self, btid: &Btid) -> &AtomicU64 {
        let hash = self.hasher.hash_one(btid) as usize;
        &self.stripes[hash % self.stripes.len()]
    }
}
