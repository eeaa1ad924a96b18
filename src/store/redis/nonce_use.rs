//! The question that the NAF asks about a nonce count, and its answer. `nonces` carries them.

use std::sync::Arc;

use anyhow::Result;
use simgate_proto::UnixTime;
use tokio::sync::oneshot;

use super::epoch::Epoch;

/// One use of a nonce, by a request with a right digest.
pub(crate) struct NonceUse {
    /// The epoch under whose key the nonce verified.
    pub epoch: Arc<Epoch>,
    /// The key of the record of this nonce's counts.
    pub record: Vec<u8>,
    /// The request's nonce count.
    pub count: u32,
    /// After this time, the nonce is stale unless it has a record.
    pub fresh_until: UnixTime,
    /// When a new record is to end. With `None`, none is made.
    pub ends: Option<UnixTime>,
    /// The key of the sender's tally of wrong digests, which is cleared if this use is admitted.
    pub failures: Vec<u8>,
}

/// What became of one use of a nonce.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum NonceVerdict {
    /// The count was unused, and is now used up.
    Admitted,
    /// The count was used before, or is too far below the highest to tell.
    Repeated,
    /// The nonce is from another epoch, or is too old to get a record.
    Stale,
    /// The nonce is fresh and has no record, and none was to be made.
    NeedsRecord,
}

/// A use that waits for the next batch.
pub(super) struct QueuedUse {
    pub nonce_use: NonceUse,
    pub reply: oneshot::Sender<Result<NonceVerdict>>,
}
