//! Sets up the client from `[store]`, and makes the first contact.

use std::{
    sync::{Arc, atomic::AtomicBool},
    time::Duration,
};

use anyhow::Result;
use arc_swap::ArcSwapOption;
use parking_lot::Mutex;
use tokio::sync::{Mutex as AsyncMutex, mpsc};

use super::{client::Redis, connector::RedisConnector, nonces, poll::UnsuitableRedis};
use crate::{config::Config, store::open::Store};

/// A Redis that is started together with us may need a moment, and we want to find out at the start
/// whether it is suitable.
const FIRST_ATTEMPTS: usize = 5;
const PAUSE_BETWEEN_ATTEMPTS: Duration = Duration::from_millis(100);

impl Redis {
    /// Checks the settings, with no network.
    pub(crate) fn inspect(config: &Config) -> Result<()> {
        if let Some(url) = &config.store.sessions {
            RedisConnector::new(url.expose(), &config.store)?;
        }
        Ok(())
    }

    /// Gives `None` if the configuration names no Redis.
    ///
    /// A server that is down is no error, since it may come back. One that may evict records, or
    /// whose records have another master key, is an error.
    pub(crate) async fn open(config: &Config, store: &Store) -> Result<Option<Arc<Self>>> {
        let Some(url) = &config.store.sessions else {
            return Ok(None);
        };
        let (nonce_queue, queued_uses) = mpsc::channel(nonces::QUEUE_LENGTH);
        let redis = Arc::new(Self {
            connector: RedisConnector::new(url.expose(), &config.store)?,
            sealer: store.sealer.clone(),
            connection: ArcSwapOption::empty(),
            outage_cause: Mutex::default(),
            epoch: ArcSwapOption::empty(),
            endings: Arc::default(),
            endings_seen: AsyncMutex::new(0),
            is_nearly_full: AtomicBool::new(false),
            nonce_queue,
        });
        tokio::spawn(nonces::send_batches(Arc::downgrade(&redis), queued_uses));

        for _ in 0..FIRST_ATTEMPTS {
            match redis.refresh().await {
                Ok(()) => break,
                Err(error) if error.is::<UnsuitableRedis>() => return Err(error),
                Err(_) => tokio::time::sleep(PAUSE_BETWEEN_ATTEMPTS).await,
            }
        }
        Ok(Some(redis))
    }
}
