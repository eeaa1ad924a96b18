//! What a node holds of Redis, and how it makes a call.
//!
//! A call never connects. While there is no connection it fails at once, and `poll` makes a new
//! one.

use std::sync::{Arc, atomic::AtomicBool};

use anyhow::{Error, Result, anyhow};
use arc_swap::ArcSwapOption;
use parking_lot::Mutex;
use redis::{Cmd, FromRedisValue, RedisError, ScriptInvocation};
use tokio::sync::{Mutex as AsyncMutex, mpsc};

use super::{
    connector::{RedisConnection, RedisConnector},
    epoch::{Epoch, derive_epoch_key},
    nonce_use::QueuedUse,
};
use crate::store::{endings::Endings, outage::Outage, sealing::Sealer};

/// This node's client of the shared Redis. The other files of this folder hold its operations.
pub(crate) struct Redis {
    pub(super) connector: RedisConnector,
    pub(super) sealer: Arc<Sealer>,
    /// The connection to the primary, once a poll has succeeded on it.
    pub(super) connection: ArcSwapOption<RedisConnection>,
    /// Why there is no connection.
    pub(super) outage_cause: Mutex<String>,
    pub(super) epoch: ArcSwapOption<Epoch>,
    pub(in crate::store) endings: Arc<Endings>,
    /// Redis's count of ended keys at the last poll. Its lock is held for the whole of a poll, so
    /// that only one runs at a time.
    pub(super) endings_seen: AsyncMutex<i64>,
    /// Whether Redis used over nine tenths of its memory at the last poll.
    pub(super) is_nearly_full: AtomicBool,
    /// The uses of nonces that wait for the next batch.
    pub(super) nonce_queue: mpsc::Sender<QueuedUse>,
}

impl Redis {
    /// The current epoch, or `None` while Redis cannot be reached.
    pub(crate) fn epoch(&self) -> Option<Arc<Epoch>> {
        self.epoch.load_full()
    }

    /// Takes on the epoch that a script has named. If it is a new one, Redis may have lost keys and
    /// news of ended ones, so every cached key becomes doubtful.
    pub(super) fn enter_epoch(&self, name: String) -> Result<()> {
        let key = derive_epoch_key(&name, &self.sealer)?;
        let held = self.epoch.load();
        if !held.as_ref().is_some_and(|held| held.has_key(&key)) {
            let epoch = Epoch::new(name, key)?;
            self.epoch.store(Some(Arc::new(epoch)));
            self.endings.invalidate_all();
        }
        Ok(())
    }

    /// Tells the operator where Redis was at the last poll, or why it could not be used.
    pub(crate) fn state(&self) -> Result<String> {
        let connection = self.connection()?;
        Ok(format!("Redis at {}", connection.address))
    }

    fn connection(&self) -> Result<Arc<RedisConnection>> {
        self.connection.load_full().ok_or_else(|| {
            let cause = self.outage_cause.lock();
            anyhow!(Outage(format!("Redis: {cause}")))
        })
    }

    pub(super) async fn run_command<T: FromRedisValue>(&self, command: &Cmd) -> Result<T> {
        let connection = self.connection()?;
        command
            .query_async(&mut connection.handle())
            .await
            .map_err(outage)
    }

    pub(super) async fn run_script<T: FromRedisValue>(
        &self,
        call: &ScriptInvocation<'_>,
    ) -> Result<T> {
        let connection = self.connection()?;
        call.invoke_async(&mut connection.handle())
            .await
            .map_err(outage)
    }
}

fn outage(error: RedisError) -> Error {
    anyhow!(Outage(format!("Redis: {error}")))
}
