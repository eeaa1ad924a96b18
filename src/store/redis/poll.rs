//! The regular look at Redis, which a node takes several times a second.
//!
//! One script tells the node the epoch, which keys others have ended, and whether Redis is still
//! suitable. A poll also connects, if there is no connection. If it fails, the node drops its
//! connection and its epoch, so that requests fail at once until a later poll succeeds.

use std::sync::{Arc, atomic::Ordering};

use anyhow::{Context, Result, bail};

use super::{
    client::Redis, connector::RedisConnection, epoch::spare_epoch_name, keys::MASTER_KEY_CHECK,
    scripts,
};

/// Redis answers, but must not be used. Waiting will not mend that.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct UnsuitableRedis(String);

/// What `poll.lua` gives.
struct PollReply {
    epoch_name: String,
    eviction_policy: String,
    /// An empty secret, sealed by the first node that used this Redis.
    master_key_check: Vec<u8>,
    /// How many keys have been ended in all.
    ending_count: i64,
    /// The B-TIDs of those that are new to us, with `*` where any key may have ended.
    new_endings: Vec<String>,
    is_nearly_full: bool,
}

impl Redis {
    /// Connects if need be, and hears of keys that other nodes have ended.
    pub(crate) async fn refresh(&self) -> Result<()> {
        let outcome = {
            let mut endings_seen = self.endings_seen.lock().await;
            self.poll(&mut endings_seen).await
        };
        if let Err(error) = &outcome {
            self.disconnect(format!("{error:#}"));
            self.epoch.store(None);
            self.endings.invalidate_all();
        }
        outcome.context("Redis")
    }

    /// Leaves a primary that Sentinel has replaced, even if it still answers. The next poll
    /// connects to the new one.
    pub(crate) async fn follow_primary(&self) -> Result<()> {
        let primary = self.connector.find_primary().await?;
        let _no_poll_meanwhile = self.endings_seen.lock().await;
        if let Some(connection) = self.connection.load_full()
            && connection.address != primary
        {
            self.disconnect("the primary has changed".into());
        }
        Ok(())
    }

    fn disconnect(&self, cause: String) {
        *self.outage_cause.lock() = cause;
        self.connection.store(None);
    }

    async fn poll(&self, endings_seen: &mut i64) -> Result<()> {
        let connection = match self.connection.load_full() {
            Some(connection) => connection,
            None => Arc::new(self.connector.connect_to_primary().await?),
        };
        let reply = self.call_poll_script(&connection, *endings_seen).await?;
        self.ensure_suitable(&reply)?;

        for name in reply.new_endings {
            match name.parse() {
                Ok(btid) => self.endings.invalidate(&btid),
                Err(_) => self.endings.invalidate_all(),
            }
        }
        *endings_seen = reply.ending_count;
        self.is_nearly_full
            .store(reply.is_nearly_full, Ordering::Relaxed);
        self.enter_epoch(reply.epoch_name)?;

        // Requests get a new connection only now that all is known to be in order.
        let previous = self.connection.swap(Some(connection.clone()));
        if previous.is_none() {
            tracing::info!("Redis is at {}", connection.address);
        }
        Ok(())
    }

    async fn call_poll_script(
        &self,
        connection: &RedisConnection,
        endings_seen: i64,
    ) -> Result<PollReply> {
        let our_check = self.sealer.seal(&[MASTER_KEY_CHECK], b"")?;
        let mut call = scripts::POLL.arg(spare_epoch_name());
        call.arg(our_check).arg(endings_seen);
        let (
            epoch_name,
            eviction_policy,
            master_key_check,
            ending_count,
            new_endings,
            is_nearly_full,
        ) = call.invoke_async(&mut connection.handle()).await?;
        Ok(PollReply {
            epoch_name,
            eviction_policy,
            master_key_check,
            ending_count,
            new_endings,
            is_nearly_full,
        })
    }

    fn ensure_suitable(&self, reply: &PollReply) -> Result<()> {
        let policy = &reply.eviction_policy;
        if policy != "noeviction" {
            bail!(UnsuitableRedis(format!(
                "its maxmemory-policy is {policy}, and an evicted record would allow a replay; \
                 set noeviction"
            )));
        }
        let opened = self
            .sealer
            .open(&[MASTER_KEY_CHECK], &reply.master_key_check);
        if opened.is_err() {
            bail!(UnsuitableRedis(format!(
                "wrong master key: its records are sealed with another than {}",
                self.sealer.key_path().display()
            )));
        }
        Ok(())
    }
}
