//! A bounded map whose entries expire. All state that requests can add to memory lives in one.
//!
//! A [`Table`] is split into [`Shard`]s, each with its own lock and its share of the capacity. The
//! caller locks the shard for a key, and can then read and write that key as one step. Time is
//! passed in, so that tests need not sleep.

use std::{
    collections::HashMap,
    hash::{BuildHasher, Hash, RandomState},
    sync::LazyLock,
    time::{Duration, Instant},
};

use parking_lot::{Mutex, MutexGuard};

const SHARDS: usize = 64;

/// Making room walks a whole shard, so a shard that stays full must not try it for each request.
const PAUSE_AFTER_FINDING_NO_ROOM: Duration = Duration::from_secs(1);

/// A full shard frees one part in this many, which spreads the cost of the walk over many inserts.
const FREED_PART: usize = 8;

/// A shard has no room, and nothing in it may be evicted.
#[derive(Debug, PartialEq, Eq)]
pub struct Full;

/// The instant from which every [`CompactInstant`] counts.
static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);

/// An `Instant` in half the space: the nanoseconds since [`ORIGIN`].
#[derive(Clone, Copy, PartialEq, PartialOrd)]
struct CompactInstant(u64);

impl From<Instant> for CompactInstant {
    fn from(instant: Instant) -> Self {
        let nanoseconds = instant.saturating_duration_since(*ORIGIN).as_nanos();
        Self(nanoseconds.try_into().unwrap_or(u64::MAX))
    }
}

impl From<CompactInstant> for Instant {
    fn from(compact: CompactInstant) -> Self {
        *ORIGIN + Duration::from_nanos(compact.0)
    }
}

/// A value, and when it expires.
struct Expiring<V> {
    value: V,
    until: CompactInstant,
}

impl<V> Expiring<V> {
    fn new(value: V, until: Instant) -> Self {
        Self {
            value,
            until: until.into(),
        }
    }

    fn is_live(&self, now: Instant) -> bool {
        self.until > now.into()
    }
}

/// A map that threads share, with a bound on its size and an expiry for each entry.
pub struct Table<K, V> {
    shards: Vec<Mutex<Shard<K, V>>>,
    /// Chooses a key's shard.
    hasher: RandomState,
}

impl<K: Hash + Eq, V> Table<K, V> {
    /// An empty table. The capacity is divided among the shards, so one of them may be full before
    /// the table as a whole is.
    pub fn new(capacity: usize) -> Self {
        // The origin must come before every expiry that is stored.
        LazyLock::force(&ORIGIN);
        let new_shard = |_| Mutex::new(Shard::new(capacity.div_ceil(SHARDS)));
        Self {
            shards: (0..SHARDS).map(new_shard).collect(),
            hasher: RandomState::new(),
        }
    }

    /// Locks the shard to which this key belongs.
    pub fn lock(&self, key: &K) -> MutexGuard<'_, Shard<K, V>> {
        let index = self.hasher.hash_one(key) as usize % SHARDS;
        self.shards[index].lock()
    }

    /// Drops what has expired, so that secrets do not outstay their use.
    pub fn sweep(&self, now: Instant) {
        self.sweep_with(now, |_| {});
    }

    /// As [`sweep`](Self::sweep), and calls `on_expired` for each key with its shard locked.
    pub fn sweep_with(&self, now: Instant, mut on_expired: impl FnMut(&K)) {
        for shard in &self.shards {
            let entries = &mut shard.lock().entries;
            for (key, _) in entries.extract_if(|_, entry| !entry.is_live(now)) {
                on_expired(&key);
            }
            entries.shrink_to(entries.len() * 2);
        }
    }
}

/// The part of a [`Table`] that one lock guards.
pub struct Shard<K, V> {
    entries: HashMap<K, Expiring<V>>,
    capacity: usize,
    /// When `insert` last tried to make room, if that try failed.
    found_no_room_at: Option<Instant>,
}

impl<K: Hash + Eq, V> Shard<K, V> {
    fn new(capacity: usize) -> Self {
        Self {
            entries: HashMap::new(),
            capacity,
            found_no_room_at: None,
        }
    }

    /// The value for a key, unless it has expired.
    pub fn get(&mut self, key: &K, now: Instant) -> Option<&mut V> {
        let entry = self.entries.get_mut(key)?;
        entry.is_live(now).then_some(&mut entry.value)
    }

    /// When a key's entry expires, which may be in the past.
    pub fn end_of(&self, key: &K) -> Option<Instant> {
        self.entries.get(key).map(|entry| entry.until.into())
    }

    /// Takes out the value for a key, even one that has expired.
    pub fn remove(&mut self, key: &K) -> Option<V> {
        self.entries.remove(key).map(|entry| entry.value)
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
        if !self.has_room_for(&key) {
            if let Some(last_try) = self.found_no_room_at
                && now < last_try + PAUSE_AFTER_FINDING_NO_ROOM
            {
                return Err(Full);
            }
            self.make_room(now, may_evict);
            if !self.has_room_for(&key) {
                self.found_no_room_at = Some(now);
                return Err(Full);
            }
            self.found_no_room_at = None;
        }
        self.entries.insert(key, Expiring::new(value, until));
        Ok(())
    }

    /// Inserts, evicting arbitrary entries if need be. This is for caches and counters, which can
    /// bear a loss.
    pub fn force(&mut self, key: K, value: V, until: Instant, now: Instant) {
        if !self.has_room_for(&key) {
            self.make_room(now, |_| true);
        }
        self.entries.insert(key, Expiring::new(value, until));
    }

    fn has_room_for(&self, key: &K) -> bool {
        self.entries.len() < self.capacity || self.entries.contains_key(key)
    }

    /// Drops what has expired, and then evicts what it may until [`FREED_PART`] is free.
    fn make_room(&mut self, now: Instant, may_evict: impl Fn(&V) -> bool) {
        self.entries.retain(|_, entry| entry.is_live(now));

        let wanted_length = self.capacity - self.capacity.div_ceil(FREED_PART);
        let mut excess = self.entries.len().saturating_sub(wanted_length);
        self.entries.retain(|_, entry| {
            let is_evicted = excess > 0 && may_evict(&entry.value);
            if is_evicted {
                excess -= 1;
            }
            !is_evicted
        });
    }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::*;

    const LIFETIME: Duration = Duration::from_secs(60);

    /// Inserts the keys without evicting any, and counts those that were taken.
    fn fill(table: &Table<u32, ()>, keys: Range<u32>, now: Instant) -> usize {
        let insert = |key| {
            table
                .lock(&key)
                .insert(key, (), now + LIFETIME, now, |()| false)
        };
        keys.map(insert).filter(Result::is_ok).count()
    }

    fn has(table: &Table<u32, ()>, key: u32, now: Instant) -> bool {
        table.lock(&key).get(&key, now).is_some()
    }

    #[test]
    fn a_full_table_refuses_until_its_entries_expire() {
        let table = Table::new(128);
        let start = Instant::now();
        let after = |seconds| start + Duration::from_secs(seconds);
        assert_eq!(fill(&table, 0..9000, start), 128);
        assert_eq!(fill(&table, 9000..18000, after(59)), 0);
        assert!(has(&table, 0, after(59)));
        assert!(!has(&table, 0, after(60)));
        assert_eq!(fill(&table, 9000..18000, after(61)), 128);
    }

    #[test]
    fn forcing_stays_within_the_bound() {
        let table = Table::new(128);
        let now = Instant::now();
        for key in 0..9000 {
            table.lock(&key).force(key, (), now + LIFETIME, now);
        }
        let kept = (0..9000).filter(|key| has(&table, *key, now));
        assert_eq!(kept.count(), 128);
    }
}
