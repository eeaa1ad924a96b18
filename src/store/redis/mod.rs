//! Short-lived state that nodes share. One connection carries every call, pipelined.
//!
//! Each step that may happen only once is one script, which first checks the epoch.

mod address;
mod counts;
mod records;

use std::{
    sync::{
        Arc, LazyLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use address::{Address, Link};
use anyhow::{Context, Result, anyhow, bail};
use arc_swap::ArcSwapOption;
pub(crate) use counts::{NonceUse, NonceVerdict};
use hmac::{Hmac, KeyInit};
use parking_lot::Mutex;
use redis::{FromRedisValue, Script, ScriptInvocation};
use sha2::Sha256;
use tokio::sync::mpsc;
use zeroize::Zeroizing;

use super::{Outage, Store, seal::Sealer, sessions::Endings};
use crate::config::Config;

/// Under this prefix, each value is sealed and bound to its key.
const SEALED: &str = "simgate:sealed:";
const CHECK: &str = "simgate:sealed:check";

static POLL: LazyLock<Script> =
    LazyLock::new(|| Script::new(concat!(include_str!("epoch.lua"), include_str!("poll.lua"))));

/// A stretch of time in which Redis has lost nothing.
pub(crate) struct Epoch {
    name: String,
    key: Zeroizing<[u8; 32]>,
    /// Nonces are made with it, so that they end with the epoch.
    pub mac: Hmac<Sha256>,
}

/// Waiting will not mend it.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Unfit(String);

pub(crate) struct Redis {
    address: Address,
    sealer: Arc<Sealer>,
    link: ArcSwapOption<Link>,
    /// Why there is no link.
    fault: Mutex<String>,
    epoch: ArcSwapOption<Epoch>,
    pub(super) endings: Arc<Endings>,
    /// How many endings we have heard of. Holding it is also the turn to poll.
    heard: tokio::sync::Mutex<i64>,
    is_crowded: AtomicBool,
    counts: mpsc::Sender<counts::Waiting>,
}

fn new_epoch_name() -> String {
    hex::encode(rand::random::<[u8; 12]>())
}

impl Redis {
    pub(crate) fn inspect(config: &Config) -> Result<()> {
        config.store.sessions.as_ref().map_or(Ok(()), |url| {
            Address::new(url.expose(), &config.store).map(drop)
        })
    }

    /// A server that is down is no error, since it may come back. One that is unfit is.
    pub(crate) async fn open(config: &Config, store: &Store) -> Result<Option<Arc<Self>>> {
        let Some(url) = &config.store.sessions else {
            return Ok(None);
        };
        let (counts, waiting) = mpsc::channel(counts::QUEUE);
        let this = Arc::new(Self {
            address: Address::new(url.expose(), &config.store)?,
            sealer: store.sealer.clone(),
            link: ArcSwapOption::empty(),
            fault: Mutex::default(),
            epoch: ArcSwapOption::empty(),
            endings: Arc::default(),
            heard: 0.into(),
            is_crowded: false.into(),
            counts,
        });
        tokio::spawn(counts::serve(Arc::downgrade(&this), waiting));
        // One that is started with us may need a moment, and we should find out now whether it is fit.
        for _ in 0..5 {
            match this.refresh().await {
                Err(error) if error.is::<Unfit>() => return Err(error),
                Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
                Ok(()) => break,
            }
        }
        Ok(Some(this))
    }

    /// `None` while Redis cannot be reached.
    pub(crate) fn epoch(&self) -> Option<Arc<Epoch>> {
        self.epoch.load_full()
    }

    fn adopt(&self, name: String) -> Result<()> {
        let key = self.sealer.derive(&format!("simgate nonce {name}"))?;
        if self
            .epoch
            .load()
            .as_ref()
            .is_none_or(|held| held.key != key)
        {
            self.epoch.store(Some(Arc::new(Epoch {
                mac: Hmac::new_from_slice(&*key)?,
                key,
                name,
            })));
            self.endings.all();
        }
        Ok(())
    }

    async fn poll(&self, heard: &mut i64) -> Result<()> {
        let link = match self.link.load_full() {
            Some(link) => link,
            None => Arc::new(self.address.connect(&self.address.primary().await?).await?),
        };
        let mut call = POLL.prepare_invoke();
        call.arg(new_epoch_name())
            .arg(self.sealer.seal(&[CHECK.as_bytes()], b"")?)
            .arg(*heard);
        let (epoch, policy, check, count, ended, is_crowded): (
            String,
            String,
            Vec<u8>,
            i64,
            Vec<String>,
            bool,
        ) = call.invoke_async(&mut link.connection.clone()).await?;
        if policy != "noeviction" {
            bail!(Unfit(format!(
                "its maxmemory-policy is {policy}, and an evicted record would allow a replay; set noeviction"
            )));
        }
        if self.sealer.open(&[CHECK.as_bytes()], &check).is_err() {
            bail!(Unfit(format!(
                "wrong master key: its records are sealed with another than {}",
                self.sealer.path.display()
            )));
        }
        for name in ended {
            name.parse()
                .map_or_else(|_| self.endings.all(), |btid| self.endings.one(&btid));
        }
        *heard = count;
        self.is_crowded.store(is_crowded, Relaxed);
        self.adopt(epoch)?;
        if self.link.swap(Some(link.clone())).is_none() {
            tracing::info!("Redis is at {}:{}", link.place.0, link.place.1);
        }
        Ok(())
    }

    /// Connects if need be, and hears of keys that other nodes have ended.
    pub(crate) async fn refresh(&self) -> Result<()> {
        let outcome = self.poll(&mut *self.heard.lock().await).await;
        if let Err(error) = &outcome {
            *self.fault.lock() = format!("{error:#}");
            self.link.store(None);
            self.epoch.store(None);
            self.endings.all();
        }
        outcome.context("Redis")
    }

    /// Leaves a primary that Sentinel has replaced, even if it still answers.
    pub(crate) async fn follow_primary(&self) -> Result<()> {
        let primary = self.address.primary().await?;
        let _turn = self.heard.lock().await;
        if self
            .link
            .load()
            .as_ref()
            .is_some_and(|link| link.place != primary)
        {
            *self.fault.lock() = "the primary has changed".into();
            self.link.store(None);
        }
        Ok(())
    }

    fn link(&self) -> Result<Arc<Link>> {
        self.link
            .load_full()
            .ok_or_else(|| anyhow!(Outage(format!("Redis: {}", self.fault.lock()))))
    }

    /// The last of its memory is kept for the nonce counts of those who are signed in.
    fn require_room(&self) -> Result<()> {
        if self.is_crowded.load(Relaxed) {
            bail!(Outage(
                "Redis uses over 90% of its maxmemory, so no new challenge is given".into()
            ));
        }
        Ok(())
    }

    /// As of the last look.
    pub(crate) fn state(&self) -> Result<String> {
        self.link()
            .map(|link| format!("Redis at {}:{}", link.place.0, link.place.1))
    }

    async fn query<T: FromRedisValue>(&self, command: &mut redis::Cmd) -> Result<T> {
        let link = self.link()?;
        command
            .query_async(&mut link.connection.clone())
            .await
            .map_err(|error| anyhow!(Outage(format!("Redis: {error}"))))
    }

    async fn run<T: FromRedisValue>(&self, call: &mut ScriptInvocation<'_>) -> Result<T> {
        let link = self.link()?;
        call.invoke_async(&mut link.connection.clone())
            .await
            .map_err(|error| anyhow!(Outage(format!("Redis: {error}"))))
    }
}
