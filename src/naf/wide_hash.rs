//! A keyed hash of 128 bits, which stands in for a long key in a table of very many entries.
//!
//! The hash's keys are random and never leave the process, so a client cannot aim for a collision,
//! and at this width none is expected by chance.

use std::hash::{BuildHasher, Hash, RandomState};

/// The hash of one value. It is not a `u128`, whose alignment would pad each entry of a table.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct WideHash {
    pub low: u64,
    pub high: u64,
}

/// Makes [`WideHash`]es from two hashers that are keyed apart.
#[derive(Default)]
pub(super) struct WideHasher {
    low: RandomState,
    high: RandomState,
}

impl WideHasher {
    pub(super) fn hash(&self, value: &impl Hash) -> WideHash {
        WideHash {
            low: self.low.hash_one(value),
            high: self.high.hash_one(value),
        }
    }
}
