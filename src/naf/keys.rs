//! Keeps keys near, so that most requests never ask the BSF.

use std::{
    collections::HashMap,
    hash::{BuildHasher, RandomState},
    sync::{Arc, OnceLock},
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use tokio::sync::OnceCell;
use zeroize::Zeroizing;

use super::{
    key::Key,
    throttle::{Asker, Throttle},
};
use crate::observe::{Event, Exchange, Recorder};
use crate::source::keys::{KeyError, KeyRequest, KeySource};
use simgate_common::{clock, table::Table};

/// The rest of its request's hash, the revision or else the time that it was fetched at, and the packed key.
type Entry = Zeroizing<Box<[u8]>>;

type Fetch = Arc<OnceCell<Result<Arc<Key>, KeyError>>>;

pub(super) struct KeyCache {
    pub source: Arc<dyn KeySource>,
    /// Holds only keys that the BSF gave, so made-up B-TIDs cannot push any out.
    keys: Table<u64, Entry>,
    /// Two keyed hashes, 128 bits in all, stand for a request.
    hashers: [RandomState; 2],
    /// That of the first IMPI seen.
    domain: OnceLock<String>,
    start: Instant,
    longest: Option<Duration>,
    /// One entry for each key that requests are waiting for.
    fetches: Mutex<HashMap<KeyRequest, Fetch>>,
    throttle: Throttle,
    recorder: Arc<Recorder>,
}

/// One request's share in a fetch.
struct Share<'a> {
    cache: &'a KeyCache,
    request: &'a KeyRequest,
    fetch: Option<Fetch>,
}

impl Drop for Share<'_> {
    fn drop(&mut self) {
        let mut fetches = self.cache.fetches.lock();
        // Released under the lock, so that exactly one share finds itself the last.
        self.fetch.take();
        if fetches
            .get(self.request)
            .is_some_and(|fetch| fetch.initialized() || Arc::strong_count(fetch) == 1)
        {
            fetches.remove(self.request);
        }
    }
}

impl KeyCache {
    pub(super) fn new(
        source: Arc<dyn KeySource>,
        capacity: usize,
        longest: Option<Duration>,
        recorder: Arc<Recorder>,
    ) -> Self {
        Self {
            source,
            keys: Table::new(capacity),
            hashers: Default::default(),
            domain: OnceLock::new(),
            start: Instant::now(),
            longest,
            recorder,
            fetches: Mutex::default(),
            throttle: Throttle::new(capacity),
        }
    }

    fn name(&self, request: &KeyRequest) -> [u64; 2] {
        self.hashers
            .each_ref()
            .map(|hasher| hasher.hash_one(request))
    }

    fn age(&self, now: Instant) -> u64 {
        (now - self.start).as_millis() as u64
    }

    fn cached(&self, request: &KeyRequest, revision: Option<u64>) -> Option<Arc<Key>> {
        let ([slot, check], now) = (self.name(request), Instant::now());
        let mut shard = self.keys.lock(&slot);
        let (head, packed) = shard.get(&slot, now)?.split_at_checked(16)?;
        let [held_check, stamp] = [0, 1].map(|index| u64::from_le_bytes(head.as_chunks().0[index]));
        let is_fresh = match revision {
            Some(revision) => stamp == revision,
            None => self.longest.is_none_or(|longest| {
                self.age(now).saturating_sub(stamp) < longest.as_millis() as u64
            }),
        };
        (held_check == check && is_fresh)
            .then(|| Key::unpack(request, packed, self.domain.get()?))?
            .map(Arc::new)
    }

    fn keep(&self, key: &Key, revision: Option<u64>) {
        let ([slot, check], now) = (self.name(&key.request), Instant::now());
        let mut entry = Zeroizing::new(Vec::with_capacity(512));
        entry.extend(
            [check, revision.unwrap_or(self.age(now))]
                .iter()
                .flat_map(|number| number.to_le_bytes()),
        );
        key.pack(
            self.domain
                .get_or_init(|| key.impi.as_ref().map_or("", |impi| impi.domain()).into()),
            &mut entry,
        );
        self.keys.lock(&slot).force(
            slot,
            Zeroizing::new(entry[..].into()),
            clock::instant(key.expires),
            now,
        );
    }

    pub(super) async fn get(
        &self,
        request: &KeyRequest,
        asker: Asker,
        exchange: Option<&mut Exchange<'_>>,
    ) -> Result<Arc<Key>, KeyError> {
        let revision = self.source.revision(&request.btid);
        let key = match self.cached(request, revision) {
            Some(key) => key,
            // Boxed, so that the common case does not carry this one's state.
            None => Box::pin(self.share_fetch(request, revision, asker, exchange)).await?,
        };
        if key.expires > clock::now() {
            Ok(key)
        } else {
            Err(KeyError::Unknown)
        }
    }

    async fn share_fetch(
        &self,
        request: &KeyRequest,
        revision: Option<u64>,
        asker: Asker,
        exchange: Option<&mut Exchange<'_>>,
    ) -> Result<Arc<Key>, KeyError> {
        let mut share = Share {
            cache: self,
            request,
            fetch: None,
        };
        let fetch = share.fetch.insert(
            self.fetches
                .lock()
                .entry(request.clone())
                .or_default()
                .clone(),
        );
        fetch
            .get_or_init(|| self.fetch(request, revision, asker, exchange))
            .await
            .clone()
    }

    async fn fetch(
        &self,
        request: &KeyRequest,
        revision: Option<u64>,
        asker: Asker,
        mut exchange: Option<&mut Exchange<'_>>,
    ) -> Result<Arc<Key>, KeyError> {
        if let Some(key) = self.cached(request, revision) {
            return Ok(key);
        }
        self.record(&mut exchange, Event::KeyRequested(request.naf.protocol));
        let [slot, _] = self.name(request);
        let is_known = self.keys.lock(&slot).get(&slot, Instant::now()).is_some();
        let outcome = match revision {
            Some(_) => self.source.key(request).await,
            None => {
                self.throttle
                    .ask(&*self.source, request, asker, is_known)
                    .await
            }
        };
        if matches!(outcome, Err(KeyError::Unknown | KeyError::Refused(_))) {
            self.keys.lock(&slot).remove(&slot);
        }
        let answer = outcome?;
        self.record(
            &mut exchange,
            Event::KeyReceived {
                expires: answer.expires,
            },
        );
        let key = Key::new(request.clone(), answer);
        self.keep(&key, revision);
        Ok(Arc::new(key))
    }

    /// A key is also fetched for handshakes and tunnels, which have no exchange.
    fn record(&self, exchange: &mut Option<&mut Exchange<'_>>, event: Event<'_>) {
        match exchange {
            Some(exchange) => exchange.record(event),
            None => self.recorder.record(event),
        }
    }

    pub(super) fn sweep(&self, now: Instant) {
        self.keys.sweep(now);
        self.throttle.sweep(now);
    }
}
