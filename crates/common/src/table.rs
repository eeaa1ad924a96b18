//! A bounded, sharded map whose entries expire. All state that requests can add to memory lives in one.

use std::{
    collections::HashMap,
    hash::{BuildHasher, Hash, RandomState},
    sync::LazyLock,
    time::{Duration, Instant},
};

use parking_lot::{Mutex, MutexGuard};

const SHARDS: usize = 64;

/// Sweeps walk a whole shard, so a full table must not do one for each request.
const SWEEP_PAUSE: Duration = Duration::from_secs(1);

#[derive(Debug, PartialEq, Eq)]
pub struct Full;

/// An allowance of `burst` at once and then one each `interval`, kept as the time when it is whole again.
pub struct Rate {
    pub burst: u32,
    pub interval: Duration,
}

impl Rate {
    /// Takes one, and gives the new time to keep; or else says how long to wait.
    pub fn take(&self, whole: Option<Instant>, now: Instant) -> Result<Instant, Duration> {
        let whole = whole.unwrap_or(now).max(now) + self.interval;
        let wait = (whole - now).saturating_sub(self.interval * self.burst);
        if wait.is_zero() { Ok(whole) } else { Err(wait) }
    }
}

static START: LazyLock<Instant> = LazyLock::new(Instant::now);

/// An `Instant` in half the space.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
struct Moment(u64);

impl From<Instant> for Moment {
    fn from(instant: Instant) -> Self {
        Self(
            instant
                .saturating_duration_since(*START)
                .as_nanos()
                .try_into()
                .unwrap_or(u64::MAX),
        )
    }
}

pub struct Table<K, V> {
    shards: Vec<Mutex<Shard<K, V>>>,
    hasher: RandomState,
}

pub struct Shard<K, V> {
    entries: HashMap<K, (V, Moment)>,
    capacity: usize,
    swept: Option<Instant>,
}

impl<K: Hash + Eq, V> Table<K, V> {
    pub fn new(capacity: usize) -> Self {
        LazyLock::force(&START);
        let shard = || Shard {
            entries: HashMap::new(),
            capacity: capacity.div_ceil(SHARDS),
            swept: None,
        };
        Self {
            shards: (0..SHARDS).map(|_| Mutex::new(shard())).collect(),
            hasher: RandomState::new(),
        }
    }

    pub fn lock(&self, key: &K) -> MutexGuard<'_, Shard<K, V>> {
        self.shards[self.hasher.hash_one(key) as usize % SHARDS].lock()
    }

    /// Drops what has expired, so that secrets do not outstay their use.
    pub fn sweep(&self, now: Instant) {
        self.sweep_with(now, |_| {});
    }

    pub fn sweep_with(&self, now: Instant, mut expired: impl FnMut(&K)) {
        for shard in &self.shards {
            let entries = &mut shard.lock().entries;
            entries
                .extract_if(|_, (_, until)| *until <= now.into())
                .for_each(|(key, _)| expired(&key));
            entries.shrink_to(entries.len() * 2);
        }
    }
}

impl<K: Hash + Eq, V> Shard<K, V> {
    pub fn get(&mut self, key: &K, now: Instant) -> Option<&mut V> {
        self.entries
            .get_mut(key)
            .filter(|(_, until)| *until > now.into())
            .map(|(value, _)| value)
    }

    pub fn end_of(&self, key: &K) -> Option<Instant> {
        self.entries
            .get(key)
            .map(|(_, until)| *START + Duration::from_nanos(until.0))
    }

    pub fn remove(&mut self, key: &K) -> Option<V> {
        self.entries.remove(key).map(|(value, _)| value)
    }

    fn has_room(&self, key: &K) -> bool {
        self.entries.len() < self.capacity || self.entries.contains_key(key)
    }

    /// Inserts, making room only from entries that have expired or that `may_evict` gives up.
    pub fn insert(
        &mut self,
        key: K,
        value: V,
        until: Instant,
        now: Instant,
        may_evict: impl Fn(&V) -> bool,
    ) -> Result<(), Full> {
        if !self.has_room(&key) && self.swept.is_none_or(|swept| now >= swept + SWEEP_PAUSE) {
            self.make_room(now, may_evict);
            self.swept = (!self.has_room(&key)).then_some(now);
        }
        if !self.has_room(&key) {
            return Err(Full);
        }
        self.entries.insert(key, (value, until.into()));
        Ok(())
    }

    /// Inserts, evicting arbitrary entries if need be. For caches and counters, which can bear a loss.
    pub fn force(&mut self, key: K, value: V, until: Instant, now: Instant) {
        if !self.has_room(&key) {
            self.make_room(now, |_| true);
        }
        self.entries.insert(key, (value, until.into()));
    }

    /// Frees an eighth at a time, which spreads the cost of the walk over many inserts.
    fn make_room(&mut self, now: Instant, may_evict: impl Fn(&V) -> bool) {
        self.entries.retain(|_, (_, until)| *until > now.into());
        let mut excess = self
            .entries
            .len()
            .saturating_sub(self.capacity - self.capacity.div_ceil(8));
        self.entries.retain(|_, (value, _)| {
            let evict = excess > 0 && may_evict(value);
            excess -= usize::from(evict);
            !evict
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_table_refuses_until_its_entries_expire() {
        let (table, now) = (Table::new(128), Instant::now());
        let fill = |keys: std::ops::Range<u32>, now| {
            let until = now + Duration::from_secs(60);
            keys.filter(|key| {
                table
                    .lock(key)
                    .insert(*key, (), until, now, |()| false)
                    .is_ok()
            })
            .count()
        };
        assert_eq!(fill(0..9000, now), 128);
        assert_eq!(fill(9000..18000, now + Duration::from_secs(59)), 0);
        assert!(
            table
                .lock(&0)
                .get(&0, now + Duration::from_secs(59))
                .is_some()
        );
        assert!(
            table
                .lock(&0)
                .get(&0, now + Duration::from_secs(60))
                .is_none()
        );
        assert_eq!(fill(9000..18000, now + Duration::from_secs(61)), 128);
    }

    #[test]
    fn forcing_stays_within_the_bound() {
        let (table, now) = (Table::new(128), Instant::now());
        (0..9000).for_each(|key| {
            table
                .lock(&key)
                .force(key, (), now + Duration::from_secs(60), now)
        });
        assert_eq!(
            (0..9000)
                .filter(|key| table.lock(key).get(key, now).is_some())
                .count(),
            128
        );
    }
}
