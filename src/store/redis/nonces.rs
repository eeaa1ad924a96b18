//! Uses up nonce counts, with `count.lua`.
//!
//! Every Digest request on Ua comes here. One task gathers all the uses that are waiting and sends
//! them in one call, which keeps the cost for each request low.

use std::{iter, sync::Weak};

use anyhow::{Result, anyhow};
use redis::ScriptInvocation;
use tokio::sync::{mpsc, oneshot};

use super::{
    client::Redis,
    epoch::spare_epoch_name,
    nonce_use::{NonceUse, NonceVerdict, QueuedUse},
    scripts,
};

/// Beyond this many waiting uses, requests are turned away.
pub(super) const QUEUE_LENGTH: usize = 16_384;

/// The most uses that are taken from the queue at a time. That is done twice for each batch.
const LARGEST_TAKE: usize = 256;

/// Tells the script, in place of a record's end, to make no record.
const NO_NEW_RECORD: i64 = 0;

impl Redis {
    /// Uses up a nonce count, if it is unused on all nodes.
    pub(crate) async fn consume(&self, nonce_use: NonceUse) -> Result<NonceVerdict> {
        let (reply, verdict) = oneshot::channel();
        self.nonce_queue
            .try_send(QueuedUse { nonce_use, reply })
            .map_err(|_| anyhow!("too many requests are waiting for Redis"))?;
        verdict.await.map_err(|_| anyhow!("Redis is gone"))?
    }

    /// Runs the script, and gives its letter for each use.
    async fn judge_batch(&self, batch: &[QueuedUse]) -> Result<String> {
        let mut call = scripts::COUNT.arg(spare_epoch_name());
        for queued in batch {
            add_arguments(&mut call, &queued.nonce_use);
        }
        let (epoch_name, letters): (String, String) = self.run_script(&call).await?;

        // A new epoch is entered now and not at the next poll, or the nonces that replace these
        // stale ones would be stale too.
        let is_from_another_epoch = |queued: &QueuedUse| queued.nonce_use.epoch.name != epoch_name;
        if batch.iter().any(is_from_another_epoch) {
            self.enter_epoch(epoch_name)?;
        }
        Ok(letters)
    }
}

/// The task that sends one batch after another. It ends when the client is dropped.
pub(super) async fn send_batches(redis: Weak<Redis>, mut queue: mpsc::Receiver<QueuedUse>) {
    let mut batch = Vec::new();
    while queue.recv_many(&mut batch, LARGEST_TAKE).await > 0 {
        // This lets the requests that have already come in join the batch.
        tokio::task::yield_now().await;
        let latecomers = iter::from_fn(|| queue.try_recv().ok());
        batch.extend(latecomers.take(LARGEST_TAKE));

        let Some(redis) = redis.upgrade() else {
            return;
        };
        let outcome = redis.judge_batch(&batch).await;
        for (index, queued) in batch.drain(..).enumerate() {
            let verdict = match &outcome {
                Ok(letters) => Ok(verdict_at(letters, index)),
                Err(error) => Err(anyhow!("{error:#}")),
            };
            let _ = queued.reply.send(verdict);
        }
    }
}

/// Adds the six arguments for one use, in the order in which the script reads them.
fn add_arguments(call: &mut ScriptInvocation<'_>, nonce_use: &NonceUse) {
    // A record must last while its nonce is fresh, or a second one could be made for a replay.
    let record_ends = match nonce_use.ends {
        Some(ends) => ends.max(nonce_use.fresh_until).seconds(),
        None => NO_NEW_RECORD,
    };
    call.arg(&nonce_use.epoch.name)
        .arg(nonce_use.record.as_slice())
        .arg(nonce_use.count)
        .arg(nonce_use.fresh_until.seconds())
        .arg(record_ends)
        .arg(nonce_use.failures.as_slice());
}

/// A missing or unknown letter admits no one.
fn verdict_at(letters: &str, index: usize) -> NonceVerdict {
    match letters.as_bytes().get(index) {
        Some(b'A') => NonceVerdict::Admitted,
        Some(b'R') => NonceVerdict::Repeated,
        Some(b'N') => NonceVerdict::NeedsRecord,
        _ => NonceVerdict::Stale,
    }
}
