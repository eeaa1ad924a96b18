//! The state of the NAF, which all its requests share and which outlasts a reload.
//!
//! Each scheme adds its own `authenticate_` method to [`Authenticator`], in `digest`, `psk`,
//! `certificate` and `web`.

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    sync::Arc,
    time::{Duration, Instant},
};

use arc_swap::ArcSwap;
use simgate_common::{clock, table::Table};
use simgate_proto::{guss::ServiceId, identity::Fqdn};

use super::{
    keys::{BootstrapInfo, KeyCache, Requester},
    refusal::UaRefusal,
    replay::ReplayGuard,
    subscriber::Subscriber,
    trusted_ca::TrustedCa,
};
use crate::{
    config::Limits,
    observe::Recorder,
    source::keys::{KeyRequest, KeySource},
    store::Redis,
    subscribers::CertificateRecords,
};

/// The default of `limits.key_cache` for nodes that share Redis. Among many nodes, barring must
/// reach even those whose BSF is another node.
const KEY_CACHE_WITH_REDIS: Duration = Duration::from_secs(4);

/// Finds out who sent a request on Ua.
pub(crate) struct Authenticator {
    pub(super) keys: KeyCache,
    pub(super) replay_guard: ReplayGuard,
    /// The keys of which the log has said that they serve as a fallback, by their request's hash.
    reported_fallbacks: Table<u64, ()>,
    /// The certificates that our own portal has issued.
    pub certificate_records: Arc<CertificateRecords>,
    pub trusted_cas: ArcSwap<Vec<TrustedCa>>,
    /// All our host names, for diagnosis.
    pub host_names: ArcSwap<Vec<Fqdn>>,
    pub recorder: Arc<Recorder>,
}

impl Authenticator {
    pub(crate) fn new(
        source: Arc<dyn KeySource>,
        certificate_records: Arc<CertificateRecords>,
        redis: Option<Arc<Redis>>,
        limits: &Limits,
        recorder: Arc<Recorder>,
    ) -> Self {
        let capacity = limits.table_entries.get();
        let default_max_age = redis.is_some().then_some(KEY_CACHE_WITH_REDIS);
        let max_age = limits.key_cache.or(default_max_age);
        Self {
            keys: KeyCache::new(source, capacity, max_age, recorder.clone()),
            replay_guard: ReplayGuard::new(limits, redis),
            reported_fallbacks: Table::new(capacity),
            certificate_records,
            trusted_cas: ArcSwap::default(),
            host_names: ArcSwap::default(),
            recorder,
        }
    }

    /// Drops all that has expired.
    pub(crate) fn sweep(&self) {
        let now = Instant::now();
        self.keys.sweep(now);
        self.replay_guard.sweep(now);
        self.reported_fallbacks.sweep(now);
    }

    /// The subscriber of the same bootstrap as they stand now, with the USS of `service`.
    pub(super) async fn look_up_again(
        &self,
        subscriber: &Subscriber,
        service: Option<ServiceId>,
    ) -> Result<Subscriber, UaRefusal> {
        let request = request_for_service(subscriber, service);
        let bootstrap = self
            .keys
            .get(&request, Requester::UNSPECIFIED, None)
            .await?;
        Ok(Subscriber::new(bootstrap, subscriber.key_type()))
    }

    /// As [`Self::look_up_again`], but asks the BSF whatever is cached.
    pub(crate) async fn look_up_uncached(
        &self,
        subscriber: &Subscriber,
        service: Option<ServiceId>,
    ) -> Result<Subscriber, UaRefusal> {
        let request = request_for_service(subscriber, service);
        let answer = self.keys.source.key(&request).await?;
        let bootstrap = Arc::new(BootstrapInfo::new(request, answer));
        Ok(Subscriber::new(bootstrap, subscriber.key_type()))
    }

    /// Notes that the subscriber's key was derived with a fallback identifier, and says whether
    /// that is news.
    pub(super) fn is_first_use_of_fallback(&self, subscriber: &Subscriber) -> bool {
        let mut hasher = DefaultHasher::new();
        subscriber.key_request().hash(&mut hasher);
        let key_id = hasher.finish();

        let now = Instant::now();
        let mut reported = self.reported_fallbacks.lock(&key_id);
        if reported.get(&key_id, now).is_some() {
            return false;
        }
        reported.force(key_id, (), clock::instant(subscriber.expires()), now);
        true
    }
}

fn request_for_service(subscriber: &Subscriber, service: Option<ServiceId>) -> KeyRequest {
    KeyRequest {
        service,
        ..subscriber.key_request().clone()
    }
}
