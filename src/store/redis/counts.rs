//! Nonce counts. All that are waiting go in one call, which keeps the cost for each request low.

use std::sync::{Arc, LazyLock, Weak};

use anyhow::{Context, Result, anyhow};
use redis::Script;
use simgate_proto::UnixTime;
use tokio::sync::{mpsc, oneshot};

use super::{Epoch, Redis, new_epoch_name};

pub(super) const QUEUE: usize = 16_384;
const BATCH: usize = 256;

static COUNT: LazyLock<Script> = LazyLock::new(|| {
    Script::new(concat!(
        include_str!("epoch.lua"),
        include_str!("count.lua")
    ))
});

/// One use of a nonce, with a right digest.
pub(crate) struct NonceUse {
    pub epoch: Arc<Epoch>,
    pub record: Vec<u8>,
    pub count: u32,
    pub fresh_until: UnixTime,
    /// When a new record is to end. With `None`, none is made.
    pub ends: Option<UnixTime>,
    /// The counter of wrong digests that this use clears.
    pub failures: Vec<u8>,
}

/// What became of one use of a nonce.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum NonceVerdict {
    Admitted,
    Repeated,
    Stale,
    /// The nonce is fresh and has no record, and none was to be made.
    NeedsRecord,
}

pub(super) type Waiting = (NonceUse, oneshot::Sender<Result<NonceVerdict>>);

pub(super) async fn serve(redis: Weak<Redis>, mut waiting: mpsc::Receiver<Waiting>) {
    let mut batch = Vec::new();
    while waiting.recv_many(&mut batch, BATCH).await > 0 {
        // Lets the requests that have already come in join this call.
        tokio::task::yield_now().await;
        batch.extend(std::iter::from_fn(|| waiting.try_recv().ok()).take(BATCH));
        let (Some(redis), mut call) = (redis.upgrade(), COUNT.prepare_invoke()) else {
            return;
        };
        call.arg(new_epoch_name());
        for (
            NonceUse {
                epoch,
                record,
                count,
                fresh_until,
                ends,
                failures,
            },
            _,
        ) in &batch
        {
            call.arg(&epoch.name)
                .arg(&record[..])
                .arg(count)
                .arg(fresh_until.seconds())
                .arg(ends.map_or(0, |ends| ends.max(*fresh_until).seconds()))
                .arg(&failures[..]);
        }
        let verdicts =
            redis
                .run::<(String, String)>(&mut call)
                .await
                .and_then(|(epoch, verdicts)| {
                    let is_new = batch.iter().any(|(used, _)| used.epoch.name != epoch);
                    is_new
                        .then(|| redis.adopt(epoch))
                        .transpose()
                        .map(|_| verdicts)
                });
        for (index, (_, reply)) in batch.drain(..).enumerate() {
            let _ = reply.send(
                match verdicts
                    .as_ref()
                    .map(|verdicts| verdicts.as_bytes().get(index))
                {
                    Ok(Some(b'A')) => Ok(NonceVerdict::Admitted),
                    Ok(Some(b'R')) => Ok(NonceVerdict::Repeated),
                    Ok(Some(b'N')) => Ok(NonceVerdict::NeedsRecord),
                    Ok(_) => Ok(NonceVerdict::Stale),
                    Err(error) => Err(anyhow!("{error:#}")),
                },
            );
        }
    }
}

impl Redis {
    pub(crate) async fn consume(&self, used: NonceUse) -> Result<NonceVerdict> {
        let (reply, verdict) = oneshot::channel();
        self.counts
            .try_send((used, reply))
            .ok()
            .context("too many requests are waiting for Redis")?;
        verdict.await.ok().context("Redis is gone")?
    }
}
