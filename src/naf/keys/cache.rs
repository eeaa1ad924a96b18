//! The key cache.
//!
//! A key may end before it expires, as when its subscriber is barred. How the cache learns of that
//! depends on where the BSF is:
//!
//! - A BSF in this process gives a *revision* for each B-TID, which changes when an answer may have
//!   changed. An entry is used while the revision is the one that it was fetched under. The
//!   revision is read before the BSF is asked, so a change during the fetch makes the entry stale.
//! - A remote BSF cannot tell. An entry is used until it is `limits.key_cache` old, or without that
//!   setting until the key expires.
//!
//! Requests that miss the same key at the same time share one fetch. The table holds only keys that
//! the BSF gave, so made-up B-TIDs cannot push any out. When it is full, arbitrary entries go,
//! which costs a fetch and refuses no one.
//!
//! Entries are packed, filed under a hash of the request, and unpacked for each use.

use std::{
    collections::HashMap,
    sync::{Arc, OnceLock},
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use simgate_common::{clock, table::Table};
use simgate_proto::identity::Impi;
use tokio::sync::OnceCell;
use zeroize::Zeroizing;

use super::{
    info::BootstrapInfo,
    packed,
    throttle::{BsfThrottle, KeyHistory, Requester},
};
use crate::{
    naf::wide_hash::WideHasher,
    observe::{Event, Exchange, Recorder},
    source::keys::{KeyError, KeyRequest, KeySource},
};

/// Room in which to pack an entry. A buffer that had to grow would leave a copy of the key behind.
const PACKING_CAPACITY: usize = 512;

/// An [`EntryHeader`] and then the packed key, in one allocation.
type CacheEntry = Zeroizing<Box<[u8]>>;

/// One question to the BSF, whose outcome all who wait for it get.
type SharedFetch = Arc<OnceCell<Result<Arc<BootstrapInfo>, KeyError>>>;

/// The keys that the BSF has given, in front of the BSF itself.
pub(in crate::naf) struct KeyCache {
    pub source: Arc<dyn KeySource>,
    /// By the low half of the request's hash. The high half is in the entry.
    entries: Table<u64, CacheEntry>,
    hasher: WideHasher,
    /// The domain that packing abbreviates: that of the first IMPI seen.
    usual_domain: OnceLock<String>,
    started: Instant,
    /// How long a key from a remote BSF is used before it is asked for again.
    max_age: Option<Duration>,
    /// One for each key that requests are waiting for.
    fetches: Mutex<HashMap<KeyRequest, SharedFetch>>,
    throttle: BsfThrottle,
    recorder: Arc<Recorder>,
}

impl KeyCache {
    pub(in crate::naf) fn new(
        source: Arc<dyn KeySource>,
        capacity: usize,
        max_age: Option<Duration>,
        recorder: Arc<Recorder>,
    ) -> Self {
        Self {
            source,
            entries: Table::new(capacity),
            hasher: WideHasher::default(),
            usual_domain: OnceLock::new(),
            started: Instant::now(),
            max_age,
            fetches: Mutex::default(),
            throttle: BsfThrottle::new(capacity),
            recorder,
        }
    }

    /// The key, from the cache or else from the BSF. One that has expired counts as unknown.
    ///
    /// `exchange` is told if the BSF is asked. Handshakes and tunnels have none.
    pub(in crate::naf) async fn get(
        &self,
        request: &KeyRequest,
        requester: Requester,
        exchange: Option<&mut Exchange<'_>>,
    ) -> Result<Arc<BootstrapInfo>, KeyError> {
        let revision = self.source.revision(&request.btid);
        let info = match self.look_up(request, revision) {
            Some(info) => info,
            // Boxed, so that the common case does not carry this one's state.
            None => Box::pin(self.join_fetch(request, revision, requester, exchange)).await?,
        };
        if info.expires <= clock::now() {
            return Err(KeyError::Unknown);
        }
        Ok(info)
    }

    pub(in crate::naf) fn sweep(&self, now: Instant) {
        self.entries.sweep(now);
        self.throttle.sweep(now);
    }

    /// The cached key, unless it is stale.
    fn look_up(&self, request: &KeyRequest, revision: Option<u64>) -> Option<Arc<BootstrapInfo>> {
        let hash = self.hasher.hash(request);
        let now = Instant::now();
        let mut shard = self.entries.lock(&hash.low);
        let entry = shard.get(&hash.low, now)?;
        let (header, packed) = EntryHeader::split(entry)?;
        if header.hash_high != hash.high || !self.is_fresh(header.fetched_at, revision, now) {
            return None;
        }
        packed::unpack(request, packed, self.usual_domain.get()?).map(Arc::new)
    }

    fn is_fresh(&self, fetched_at: u64, revision: Option<u64>, now: Instant) -> bool {
        if let Some(revision) = revision {
            return fetched_at == revision;
        }
        let Some(max_age) = self.max_age else {
            return true;
        };
        let age = self.uptime_millis(now).saturating_sub(fetched_at);
        age < max_age.as_millis() as u64
    }

    fn uptime_millis(&self, now: Instant) -> u64 {
        (now - self.started).as_millis() as u64
    }

    /// Waits for the fetch of this key that is under way, or else begins one.
    ///
    /// If the request that runs the fetch is dropped, another of those that wait takes over.
    async fn join_fetch(
        &self,
        request: &KeyRequest,
        revision: Option<u64>,
        requester: Requester,
        mut exchange: Option<&mut Exchange<'_>>,
    ) -> Result<Arc<BootstrapInfo>, KeyError> {
        let mut waiter = FetchWaiter {
            cache: self,
            request,
            fetch: None,
        };
        let fetch = waiter.join();
        let mut has_joined_another = true;
        let outcome = fetch.get_or_init(|| {
            has_joined_another = false;
            self.fetch(request, revision, requester, exchange.as_deref_mut())
        });
        let info = outcome.await.clone()?;
        // This request waited for the BSF too, and its trace should say so.
        if has_joined_another {
            self.record(
                exchange,
                Event::KeyReceived {
                    expires: info.expires,
                },
            );
        }
        Ok(info)
    }

    async fn fetch(
        &self,
        request: &KeyRequest,
        revision: Option<u64>,
        requester: Requester,
        mut exchange: Option<&mut Exchange<'_>>,
    ) -> Result<Arc<BootstrapInfo>, KeyError> {
        // Another fetch may have ended between the miss and the start of this one.
        if let Some(info) = self.look_up(request, revision) {
            return Ok(info);
        }
        let requested = Event::KeyRequested(request.naf.protocol);
        self.record(exchange.as_deref_mut(), requested);

        let slot = self.hasher.hash(request).low;
        let history = self.history(slot);
        let is_bsf_local = revision.is_some();
        let outcome = if is_bsf_local {
            self.source.key(request).await
        } else {
            let source = &*self.source;
            self.throttle.ask(source, request, requester, history).await
        };
        if matches!(outcome, Err(KeyError::Unknown | KeyError::Refused(_))) {
            self.entries.lock(&slot).remove(&slot);
        }

        let answer = outcome?;
        let expires = answer.expires;
        self.record(exchange, Event::KeyReceived { expires });
        let info = BootstrapInfo::new(request.clone(), answer);
        self.insert(&info, revision);
        Ok(Arc::new(info))
    }

    /// Even a stale entry shows that the BSF has given this key before.
    fn history(&self, slot: u64) -> KeyHistory {
        match self.entries.lock(&slot).get(&slot, Instant::now()) {
            Some(_) => KeyHistory::GivenBefore,
            None => KeyHistory::NeverSeen,
        }
    }

    fn insert(&self, info: &BootstrapInfo, revision: Option<u64>) {
        let hash = self.hasher.hash(&info.request);
        let now = Instant::now();
        let header = EntryHeader {
            hash_high: hash.high,
            fetched_at: revision.unwrap_or(self.uptime_millis(now)),
        };
        let domain = self
            .usual_domain
            .get_or_init(|| info.impi.as_ref().map_or("", Impi::domain).into());

        let mut buffer = Zeroizing::new(Vec::with_capacity(PACKING_CAPACITY));
        header.write(&mut buffer);
        packed::pack(info, domain, &mut buffer);
        let entry = Zeroizing::new(Box::from(buffer.as_slice()));

        let mut shard = self.entries.lock(&hash.low);
        shard.force(hash.low, entry, clock::instant(info.expires), now);
    }

    fn record(&self, exchange: Option<&mut Exchange<'_>>, event: Event<'_>) {
        match exchange {
            Some(exchange) => exchange.record(event),
            None => self.recorder.record(event),
        }
    }
}

/// What decides whether an entry may answer a request.
struct EntryHeader {
    /// The half of the request's hash that the table's key leaves out.
    hash_high: u64,
    /// The revision that the key was fetched under. For a remote BSF, the time of the fetch, in
    /// milliseconds since the cache started.
    fetched_at: u64,
}

impl EntryHeader {
    fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.hash_high.to_le_bytes());
        out.extend(self.fetched_at.to_le_bytes());
    }

    /// An entry's header, and the packed key that follows it.
    fn split(entry: &[u8]) -> Option<(Self, &[u8])> {
        let (hash_high, rest) = entry.split_first_chunk()?;
        let (fetched_at, packed) = rest.split_first_chunk()?;
        let header = Self {
            hash_high: u64::from_le_bytes(*hash_high),
            fetched_at: u64::from_le_bytes(*fetched_at),
        };
        Some((header, packed))
    }
}

/// One request that waits for a [`SharedFetch`]. Dropping it takes the fetch off the cache's list,
/// if that has ended or no one else waits for it.
struct FetchWaiter<'a> {
    cache: &'a KeyCache,
    request: &'a KeyRequest,
    fetch: Option<SharedFetch>,
}

impl FetchWaiter<'_> {
    fn join(&mut self) -> &SharedFetch {
        let mut fetches = self.cache.fetches.lock();
        let fetch = fetches.entry(self.request.clone()).or_default();
        self.fetch.insert(fetch.clone())
    }
}

impl Drop for FetchWaiter<'_> {
    fn drop(&mut self) {
        let mut fetches = self.cache.fetches.lock();
        // Released under the lock, so that exactly one waiter finds itself the last.
        self.fetch = None;
        let Some(fetch) = fetches.get(self.request) else {
            return;
        };
        let is_abandoned = Arc::strong_count(fetch) == 1;
        if fetch.initialized() || is_abandoned {
            fetches.remove(self.request);
        }
    }
}
