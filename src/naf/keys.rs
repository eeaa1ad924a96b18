//! Keeps keys near, so that most requests never ask the BSF.

use std::{
    collections::HashMap,
    net::IpAddr,
    sync::{Arc, atomic::AtomicBool},
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use tokio::sync::OnceCell;

use super::throttle::Throttle;
use crate::{
    clock,
    seam::keys::{KeyAnswer, KeyError, KeyRequest, KeySource},
    table::Table,
};

#[derive(Debug)]
pub(super) struct Key {
    pub request: KeyRequest,
    /// With no USS but the one asked for.
    pub answer: KeyAnswer,
    /// Whether the log has said that this key serves as a fallback.
    pub reported: AtomicBool,
    revision: Option<u64>,
    pub fetched: Instant,
}

impl Key {
    pub(super) fn new(request: KeyRequest, mut answer: KeyAnswer, revision: Option<u64>) -> Arc<Self> {
        answer.uss.retain(|uss| Some(&uss.id) == request.service.as_ref());
        Arc::new(Self { request, answer, reported: false.into(), revision, fetched: Instant::now() })
    }
}

type Fetch = Arc<OnceCell<Result<Arc<Key>, KeyError>>>;

pub(super) struct KeyCache {
    pub source: Arc<dyn KeySource>,
    /// Holds only keys that the BSF gave, so made-up B-TIDs cannot push any out.
    keys: Table<KeyRequest, Arc<Key>>,
    longest: Option<Duration>,
    /// One entry for each key that requests are waiting for.
    fetches: Mutex<HashMap<KeyRequest, Fetch>>,
    throttle: Throttle,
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
        if fetches.get(self.request).is_some_and(|fetch| fetch.initialized() || Arc::strong_count(fetch) == 1)
        {
            fetches.remove(self.request);
        }
    }
}

impl KeyCache {
    pub(super) fn new(source: Arc<dyn KeySource>, capacity: usize, longest: Option<Duration>) -> Self {
        Self {
            source,
            keys: Table::new(capacity),
            longest,
            fetches: Mutex::default(),
            throttle: Throttle::new(capacity),
        }
    }

    fn cached(&self, request: &KeyRequest, revision: Option<u64>) -> Option<Arc<Key>> {
        let now = Instant::now();
        let is_fresh = |key: &Key| {
            key.revision == revision && self.longest.is_none_or(|longest| now < key.fetched + longest)
        };
        self.keys.lock(request).get(request, now).filter(|key| is_fresh(key)).cloned()
    }

    pub(super) async fn get(
        &self,
        request: &KeyRequest,
        client: Option<IpAddr>,
    ) -> Result<Arc<Key>, KeyError> {
        let revision = self.source.revision(&request.btid);
        let key = match self.cached(request, revision) {
            Some(key) => key,
            // Boxed, so that the common case does not carry this one's state.
            None => Box::pin(self.share_fetch(request, revision, client)).await?,
        };
        if key.answer.expires > clock::now() { Ok(key) } else { Err(KeyError::Unknown) }
    }

    async fn share_fetch(
        &self,
        request: &KeyRequest,
        revision: Option<u64>,
        client: Option<IpAddr>,
    ) -> Result<Arc<Key>, KeyError> {
        let mut share = Share { cache: self, request, fetch: None };
        let fetch = share.fetch.insert(self.fetches.lock().entry(request.clone()).or_default().clone());
        fetch.get_or_init(|| self.fetch(request, revision, client)).await.clone()
    }

    async fn fetch(
        &self,
        request: &KeyRequest,
        revision: Option<u64>,
        client: Option<IpAddr>,
    ) -> Result<Arc<Key>, KeyError> {
        if let Some(key) = self.cached(request, revision) {
            return Ok(key);
        }
        step!("NAF", "BSF", "the key of this B-TID, for Ua protocol {}", request.naf.protocol);
        let is_known = self.keys.lock(request).get(request, Instant::now()).is_some();
        let outcome = match revision {
            Some(_) => self.source.key(request).await,
            None => self.throttle.ask(&*self.source, request, client, is_known).await,
        };
        if matches!(outcome, Err(KeyError::Unknown | KeyError::Refused(_))) {
            self.keys.lock(request).remove(request);
        }
        let answer = outcome?;
        step!("BSF", "NAF", "Ks_NAF and the USS, good until {}", answer.expires);
        let (now, until) = (Instant::now(), clock::instant(answer.expires));
        let key = Key::new(request.clone(), answer, revision);
        self.keys.lock(request).force(request.clone(), key.clone(), until, now);
        Ok(key)
    }

    pub(super) fn sweep(&self, now: Instant) {
        self.keys.sweep(now);
        self.throttle.sweep(now);
    }
}
