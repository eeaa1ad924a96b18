//! The NAF's state, and its reply to a request that it turns away.

use std::{
    hash::{BuildHasher, BuildHasherDefault, DefaultHasher},
    sync::Arc,
    time::{Duration, Instant},
};

use arc_swap::ArcSwap;
use http::{Response, StatusCode, header, request::Parts};
use simgate_proto::{digest::Challenge, guss::ServiceId, identity::Fqdn, kdf::KeyType};

use super::{
    Connection, Policy, Subscriber, TrustedCa, UaRefusal, key::Key, keys::KeyCache,
    replay::Replays, throttle::Asker,
};
use crate::{
    config::Limits,
    observe::{Event, Exchange, Recorder, RefusalReport},
    source::keys::{KeyRequest, KeySource},
    store::Redis,
    subscribers::CertificateRecords,
};
use simgate_common::table::Table;
use simgate_net::{Body, message};

/// Among many nodes, barring must reach even those whose BSF is another node.
const SHARED_KEY_CACHE: Duration = Duration::from_secs(4);

pub(crate) struct Authenticator {
    pub(super) keys: KeyCache,
    pub(super) replays: Replays,
    /// The keys of which the log has said that they serve as a fallback.
    reported: Table<u64, ()>,
    pub certificate_records: Arc<CertificateRecords>,
    pub trusted_cas: ArcSwap<Vec<TrustedCa>>,
    /// All our host names, for diagnosis.
    pub names: ArcSwap<Vec<Fqdn>>,
    pub recorder: Arc<Recorder>,
}

impl Authenticator {
    pub(crate) fn new(
        source: Arc<dyn KeySource>,
        certificate_records: Arc<CertificateRecords>,
        shared: Option<Arc<Redis>>,
        limits: &Limits,
        recorder: Arc<Recorder>,
    ) -> Self {
        Self {
            certificate_records,
            trusted_cas: ArcSwap::default(),
            names: ArcSwap::default(),
            reported: Table::new(limits.table_entries.get()),
            keys: KeyCache::new(
                source,
                limits.table_entries.get(),
                limits
                    .key_cache
                    .or(shared.is_some().then_some(SHARED_KEY_CACHE)),
                recorder.clone(),
            ),
            recorder,
            replays: Replays::new(limits, shared),
        }
    }

    pub(crate) fn sweep(&self) {
        let now = Instant::now();
        self.keys.sweep(now);
        self.replays.sweep(now);
        self.reported.sweep(now);
    }

    pub(super) fn is_first_fallback(&self, subscriber: &Subscriber) -> bool {
        let (name, now) = (
            BuildHasherDefault::<DefaultHasher>::default().hash_one(&subscriber.0.request),
            Instant::now(),
        );
        let mut shard = self.reported.lock(&name);
        shard
            .get(&name, now)
            .is_none()
            .then(|| {
                shard.force(
                    name,
                    (),
                    simgate_common::clock::instant(subscriber.expires()),
                    now,
                )
            })
            .is_some()
    }

    /// The same bootstrap as it stands now, with the USS of `service`.
    pub(crate) async fn again(
        &self,
        subscriber: &Subscriber,
        service: Option<ServiceId>,
    ) -> Result<Subscriber, UaRefusal> {
        let request = KeyRequest {
            service,
            ..subscriber.0.request.clone()
        };
        Ok(Subscriber(
            self.keys.get(&request, Asker::default(), None).await?,
            subscriber.1,
        ))
    }

    /// As [`Self::again`], but asks the BSF whatever is cached.
    pub(crate) async fn ask_uncached(
        &self,
        subscriber: &Subscriber,
        service: Option<ServiceId>,
    ) -> Result<Subscriber, UaRefusal> {
        let request = KeyRequest {
            service,
            ..subscriber.0.request.clone()
        };
        let answer = self.keys.source.key(&request).await?;
        Ok(Subscriber(
            Arc::new(Key::new(request, answer)),
            subscriber.1,
        ))
    }

    /// Logs a refusal and makes its reply. `policy` is known once the request has been routed.
    pub(crate) fn refuse(
        &self,
        refusal: &UaRefusal,
        policy: Option<&Policy>,
        request: &http::HeaderMap,
        connection: &Connection,
        record: &mut Exchange<'_>,
    ) -> Response<Body> {
        let challenger = policy.filter(|_| refusal.status() == StatusCode::UNAUTHORIZED);
        let nonce = challenger
            .and_then(|policy| self.replays.issue(&policy.host, connection.suite.is_some()));
        let refusal = if challenger.is_some() && nonce.is_none() {
            &UaRefusal::Unavailable("Redis".into())
        } else {
            refusal
        };
        let status = refusal.status();
        record.record(Event::UaRefused {
            refusal: RefusalReport {
                status,
                label: refusal.label(),
                cause: refusal,
            },
            host: policy.map(|policy| policy.host.as_str()),
        });
        let mut response = message::plain(status);
        if let Some((policy, nonce)) = challenger.zip(nonce) {
            let realm = format!(
                "{}@{}",
                policy.mode(request).unwrap_or(KeyType::Me).realm_prefix(),
                policy.host
            );
            let mut challenge = Challenge::new(&realm, &nonce, policy.algorithm, policy.qop);
            challenge.opaque = Some("simgate".into());
            challenge.stale = matches!(refusal, UaRefusal::StaleNonce);
            response = message::empty(status);
            message::set(
                response.headers_mut(),
                header::WWW_AUTHENTICATE,
                challenge.to_string(),
            );
        }
        if matches!(refusal, UaRefusal::OverShare) {
            message::set(response.headers_mut(), header::RETRY_AFTER, "1");
        }
        if refusal.closes_connection() {
            message::set(response.headers_mut(), header::CONNECTION, "close");
        }
        response
    }

    /// Reads a refused request's body if it is small, so that the retry can use the same connection, and
    /// with it the same cipher suite and key.
    pub(crate) async fn drain(head: &Parts, body: &mut Body) {
        if !head.headers.contains_key(header::EXPECT) {
            let _ = tokio::time::timeout(Duration::from_secs(2), body.buffer(64 << 10)).await;
        }
    }
}
