//! Rate limits and tallies: in memory, or in Redis for all nodes together.
//!
//! An allowance is kept as the time at which it is whole again, and its entry expires then. A tally
//! is a count whose entry expires at the end of its window. Each call to Redis is boxed, so that
//! its large future is no part of the caller's.

use std::{
    borrow::Cow,
    hash::{BuildHasher, RandomState},
    net::IpAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Result;
use simgate_common::{rate::Rate, table::Table};
use simgate_proto::identity::Impi;

use super::redis::Redis;

/// Room for the usual key in Redis, so that it is allocated once.
const KEY_CAPACITY: usize = 96;

/// The value of an allowance's entry, of which only the expiry matters.
const NO_COUNT: u32 = 0;

/// What came of taking one from an allowance.
#[derive(PartialEq, Eq)]
#[must_use]
pub(crate) enum RateVerdict {
    Granted,
    /// Nothing was taken. There will be one to take after `wait`.
    UsedUp {
        wait: Duration,
    },
}

/// Whom a counter is for: a subscriber, an address, or a subscriber at an address.
#[derive(Clone, Hash)]
pub(crate) struct Subject<'a> {
    /// Empty for an address alone.
    subscriber: Cow<'a, str>,
    network: Option<IpAddr>,
}

impl<'a> Subject<'a> {
    /// A subscriber by the IMPI's normal form, so that no other spelling gets an allowance of its
    /// own.
    pub(crate) fn impi(impi: &'a Impi) -> Self {
        let normal = impi.normalised();
        let subscriber = if normal == *impi {
            Cow::Borrowed(impi.as_str())
        } else {
            Cow::Owned(normal.to_string())
        };
        Self {
            subscriber,
            network: None,
        }
    }

    /// A subscriber by whatever stands in for an IMPI that is not known.
    pub(crate) fn named(name: &'a str) -> Self {
        Self {
            subscriber: Cow::Borrowed(name),
            network: None,
        }
    }

    /// An address, whoever is at it.
    pub(crate) fn address(network: Option<IpAddr>) -> Self {
        Self {
            subscriber: Cow::Borrowed(""),
            network,
        }
    }

    /// The same subscriber, but only at this address.
    pub(crate) fn at(self, network: Option<IpAddr>) -> Self {
        Self { network, ..self }
    }
}

/// The allowances or the tallies of one kind, with one for each [`Subject`].
pub(crate) struct Counters {
    /// Keeps this kind apart from others in Redis.
    name: &'static str,
    shared: Option<Arc<Redis>>,
    /// Used without Redis. The key is a keyed hash of the subject, which keeps entries small.
    local: Table<u64, u32>,
    hasher: RandomState,
}

impl Counters {
    /// `capacity` bounds the table in memory. When that is full, arbitrary entries are dropped.
    pub(crate) fn new(name: &'static str, shared: Option<Arc<Redis>>, capacity: usize) -> Self {
        Self {
            name,
            shared,
            local: Table::new(capacity),
            hasher: RandomState::new(),
        }
    }

    /// The subject's key in Redis: `simgate:NAME:SUBSCRIBER`, a space, and the address's octets.
    pub(crate) fn key(&self, subject: &Subject<'_>) -> Vec<u8> {
        let mut key = Vec::with_capacity(KEY_CAPACITY);
        for part in ["simgate:", self.name, ":", &subject.subscriber, " "] {
            key.extend_from_slice(part.as_bytes());
        }
        match subject.network {
            Some(IpAddr::V4(address)) => key.extend(address.octets()),
            Some(IpAddr::V6(address)) => key.extend(address.octets()),
            None => {}
        }
        key
    }

    /// Takes one from an allowance, unless it is used up. An error is a failure of Redis.
    pub(crate) async fn take(&self, subject: &Subject<'_>, rate: &Rate) -> Result<RateVerdict> {
        if let Some(redis) = &self.shared {
            let wait = Box::pin(redis.take_allowance(&self.key(subject), rate)).await?;
            if wait.is_zero() {
                return Ok(RateVerdict::Granted);
            }
            return Ok(RateVerdict::UsedUp { wait });
        }
        Ok(self.take_here(subject, rate))
    }

    fn take_here(&self, subject: &Subject<'_>, rate: &Rate) -> RateVerdict {
        let key = self.hasher.hash_one(subject);
        let now = Instant::now();
        let mut shard = self.local.lock(&key);
        match rate.take(shard.end_of(&key), now) {
            Ok(whole_at) => {
                shard.force(key, NO_COUNT, whole_at, now);
                RateVerdict::Granted
            }
            Err(wait) => RateVerdict::UsedUp { wait },
        }
    }

    /// Undoes one [`Self::take`].
    pub(crate) async fn give_back(&self, subject: &Subject<'_>, rate: &Rate) -> Result<()> {
        if let Some(redis) = &self.shared {
            Box::pin(redis.give_back_allowance(&self.key(subject), rate)).await?;
            return Ok(());
        }
        let key = self.hasher.hash_one(subject);
        let mut shard = self.local.lock(&key);
        if let Some(whole_at) = shard.end_of(&key)
            && let Some(sooner) = whole_at.checked_sub(rate.interval)
        {
            shard.force(key, NO_COUNT, sooner, Instant::now());
        }
        Ok(())
    }

    /// Adds one to a tally, and gives the new count. The window begins with the first.
    pub(crate) async fn add(&self, subject: &Subject<'_>, window: Duration) -> Result<u32> {
        if let Some(redis) = &self.shared {
            return Box::pin(redis.add_to_tally(&self.key(subject), window)).await;
        }
        let key = self.hasher.hash_one(subject);
        let now = Instant::now();
        let mut shard = self.local.lock(&key);
        if let Some(count) = shard.get(&key, now) {
            *count = count.saturating_add(1);
            return Ok(*count);
        }
        shard.force(key, 1, now + window, now);
        Ok(1)
    }

    /// Whether the subject has an entry that has not expired.
    pub(crate) async fn has(&self, subject: &Subject<'_>) -> Result<bool> {
        match &self.shared {
            Some(redis) => Box::pin(redis.has_counter(&self.key(subject))).await,
            None => Ok(self.has_here(subject)),
        }
    }

    /// As [`Self::has`], but it looks only in this node's memory.
    pub(crate) fn has_here(&self, subject: &Subject<'_>) -> bool {
        let key = self.hasher.hash_one(subject);
        self.local.lock(&key).get(&key, Instant::now()).is_some()
    }

    /// Removes the subject's entry.
    pub(crate) async fn clear(&self, subject: &Subject<'_>) -> Result<()> {
        if let Some(redis) = &self.shared {
            return Box::pin(redis.clear_counter(&self.key(subject))).await;
        }
        let key = self.hasher.hash_one(subject);
        self.local.lock(&key).remove(&key);
        Ok(())
    }

    /// Drops the entries in memory that have expired.
    pub(crate) fn sweep(&self, now: Instant) {
        self.local.sweep(now);
    }
}
