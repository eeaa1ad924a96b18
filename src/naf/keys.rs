//! Keeps keys near, so that most requests never ask the BSF.

use std::{
    sync::{Arc, atomic::AtomicBool},
    time::Instant,
};

use crate::{
    clock,
    seam::keys::{KeyAnswer, KeyError, KeyRequest, KeySource},
    table::Table,
};

#[derive(Debug)]
pub(super) struct Key {
    pub request: KeyRequest,
    pub answer: KeyAnswer,
    /// Whether the log has said that this key serves as a fallback.
    pub reported: AtomicBool,
    revision: u64,
}

pub(super) struct KeyCache {
    source: Arc<dyn KeySource>,
    keys: Table<KeyRequest, Arc<Key>>,
}

impl KeyCache {
    pub(super) fn new(source: Arc<dyn KeySource>, capacity: usize) -> Self {
        Self { source, keys: Table::new(capacity) }
    }

    pub(super) async fn get(&self, request: &KeyRequest, now: Instant) -> Result<Arc<Key>, KeyError> {
        let revision = self.source.revision(&request.btid);
        let cached =
            self.keys.lock(request).get(request, now).filter(|key| key.revision == revision).cloned();
        let key = match cached {
            Some(key) => key,
            // Boxed, so that the common case does not carry this one's state.
            None => Box::pin(self.fetch(request, revision, now)).await?,
        };
        if key.answer.expires > clock::now() { Ok(key) } else { Err(KeyError::Unknown) }
    }

    async fn fetch(&self, request: &KeyRequest, revision: u64, now: Instant) -> Result<Arc<Key>, KeyError> {
        step!("NAF", "BSF", "the key of this B-TID, for Ua protocol {}", request.naf.protocol);
        let answer = self.source.key(request).await?;
        step!("BSF", "NAF", "Ks_NAF and the USS, good until {}", answer.expires);
        let until = clock::instant(answer.expires);
        let key = Arc::new(Key { request: request.clone(), answer, reported: false.into(), revision });
        self.keys.lock(request).force(request.clone(), key.clone(), until, now);
        Ok(key)
    }

    pub(super) fn sweep(&self, now: Instant) {
        self.keys.sweep(now);
    }
}
