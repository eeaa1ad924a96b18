//! Allowances and tallies of one kind: in memory, or in Redis for all nodes together.

use std::{
    borrow::Cow,
    hash::{BuildHasher, RandomState},
    net::IpAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Result;
use simgate_proto::identity::Impi;

use super::Redis;
use simgate_common::table::{Rate, Table};

/// What is counted: a subscriber, an address, or one at the other.
#[derive(Clone, Hash)]
pub(crate) struct Subject<'a> {
    subscriber: Cow<'a, str>,
    network: Option<IpAddr>,
}

impl<'a> Subject<'a> {
    /// By the normal form, so that no other spelling gets an allowance of its own.
    pub(crate) fn impi(impi: &'a Impi) -> Self {
        let normal = impi.normalised();
        let subscriber = if normal == *impi {
            impi.as_str().into()
        } else {
            normal.to_string().into()
        };
        Self {
            subscriber,
            network: None,
        }
    }

    /// A subscriber by whatever stands in for an IMPI that is not known.
    pub(crate) fn named(name: &'a str) -> Self {
        Self {
            subscriber: name.into(),
            network: None,
        }
    }

    pub(crate) fn address(network: Option<IpAddr>) -> Self {
        Self {
            subscriber: "".into(),
            network,
        }
    }

    pub(crate) fn at(self, network: Option<IpAddr>) -> Self {
        Self { network, ..self }
    }
}

pub(crate) struct Counters {
    name: &'static str,
    shared: Option<Arc<Redis>>,
    /// By a keyed hash of the subject, which keeps entries small. An allowance ends when it is whole again.
    local: Table<u64, u32>,
    hasher: RandomState,
}

impl Counters {
    pub(crate) fn new(name: &'static str, shared: Option<Arc<Redis>>, capacity: usize) -> Self {
        Self {
            name,
            shared,
            local: Table::new(capacity),
            hasher: RandomState::new(),
        }
    }

    /// The subject's key in Redis.
    pub(crate) fn key(&self, subject: &Subject<'_>) -> Vec<u8> {
        let mut key = Vec::with_capacity(96);
        ["simgate:", self.name, ":", &subject.subscriber, " "]
            .iter()
            .for_each(|part| key.extend_from_slice(part.as_bytes()));
        match subject.network {
            Some(IpAddr::V4(address)) => key.extend(address.octets()),
            Some(IpAddr::V6(address)) => key.extend(address.octets()),
            None => {}
        }
        key
    }

    /// Takes one from an allowance, or says how long to wait.
    pub(crate) async fn take(
        &self,
        subject: &Subject<'_>,
        rate: &Rate,
    ) -> Result<Result<(), Duration>> {
        if let Some(redis) = &self.shared {
            return Box::pin(redis.spend(&self.key(subject), rate, 1))
                .await
                .map(|wait| if wait.is_zero() { Ok(()) } else { Err(wait) });
        }
        let key = self.hasher.hash_one(subject);
        let now = Instant::now();
        let mut shard = self.local.lock(&key);
        Ok(rate
            .take(shard.end_of(&key), now)
            .map(|whole| shard.force(key, 0, whole, now)))
    }

    pub(crate) async fn give_back(&self, subject: &Subject<'_>, rate: &Rate) -> Result<()> {
        if let Some(redis) = &self.shared {
            return Box::pin(redis.spend(&self.key(subject), rate, -1))
                .await
                .map(drop);
        }
        let key = self.hasher.hash_one(subject);
        let mut shard = self.local.lock(&key);
        shard
            .end_of(&key)
            .and_then(|whole| whole.checked_sub(rate.interval))
            .into_iter()
            .for_each(|whole| shard.force(key, 0, whole, Instant::now()));
        Ok(())
    }

    /// Counts one more, in a window that begins with the first.
    pub(crate) async fn add(&self, subject: &Subject<'_>, window: Duration) -> Result<u32> {
        if let Some(redis) = &self.shared {
            return Box::pin(redis.tally(&self.key(subject), window)).await;
        }
        let (key, now) = (self.hasher.hash_one(subject), Instant::now());
        let mut shard = self.local.lock(&key);
        if let Some(count) = shard.get(&key, now) {
            *count = count.saturating_add(1);
            return Ok(*count);
        }
        shard.force(key, 1, now + window, now);
        Ok(1)
    }

    pub(crate) async fn has(&self, subject: &Subject<'_>) -> Result<bool> {
        match &self.shared {
            Some(redis) => Box::pin(redis.has(&self.key(subject))).await,
            None => Ok(self.has_here(subject)),
        }
    }

    pub(crate) fn has_here(&self, subject: &Subject<'_>) -> bool {
        let key = self.hasher.hash_one(subject);
        self.local.lock(&key).get(&key, Instant::now()).is_some()
    }

    pub(crate) async fn clear(&self, subject: &Subject<'_>) -> Result<()> {
        if let Some(redis) = &self.shared {
            return Box::pin(redis.clear(&self.key(subject))).await;
        }
        let key = self.hasher.hash_one(subject);
        self.local.lock(&key).remove(&key);
        Ok(())
    }

    pub(crate) fn sweep(&self, now: Instant) {
        self.local.sweep(now);
    }
}
