//! The NAF's state, and its reply to a request that it turns away.

use std::{
    net::IpAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use arc_swap::ArcSwap;
use http::{Response, StatusCode, header, request::Parts};
use simgate_proto::{
    digest::Challenge,
    guss::ServiceId,
    identity::{Fqdn, Impi},
    kdf::KeyType,
};

use super::{Connection, Foreign, Policy, Refusal, Subscriber, keys::KeyCache, nonce::Nonces};
use crate::{
    directory::Ledger,
    net::{self, Body, message},
    observe::trace::Exchange,
    seam::keys::{KeyRequest, KeySource},
    table::Table,
};

/// Each 401 makes some handsets bootstrap again, without end. From this many, they get 403.
const FAILURES: usize = 5;
const FAILURE_WINDOW: Duration = Duration::from_secs(60);

/// One subscriber at one address.
type Sender = (Option<Impi>, Option<IpAddr>);

pub(crate) struct Gate {
    pub(super) keys: KeyCache,
    pub(super) nonces: Nonces,
    pub ledger: Arc<Ledger>,
    pub foreign: ArcSwap<Vec<Foreign>>,
    /// All our host names, for diagnosis.
    pub names: ArcSwap<Vec<Fqdn>>,
    /// The times of the latest wrong digests.
    failures: Table<Sender, Vec<Instant>>,
}

fn sender(subscriber: &Subscriber, connection: &Connection) -> Sender {
    (subscriber.impi().cloned(), connection.client.map(net::network))
}

impl Gate {
    pub(crate) fn new(
        source: Arc<dyn KeySource>,
        ledger: Arc<Ledger>,
        capacity: usize,
        key_cache: Option<Duration>,
    ) -> Self {
        Self {
            ledger,
            foreign: ArcSwap::default(),
            names: ArcSwap::default(),
            keys: KeyCache::new(source, capacity, key_cache),
            nonces: Nonces::new(capacity, Instant::now()),
            failures: Table::new(capacity),
        }
    }

    pub(crate) fn sweep(&self) {
        let now = Instant::now();
        self.keys.sweep(now);
        self.nonces.sweep(now);
        self.failures.sweep(now);
    }

    /// The same bootstrap as it stands now, with the USS of `service`.
    pub(crate) async fn again(
        &self,
        subscriber: &Subscriber,
        service: Option<ServiceId>,
    ) -> Result<Subscriber, Refusal> {
        let request = KeyRequest { service, ..subscriber.0.request.clone() };
        Ok(Subscriber(self.keys.get(&request, None).await?, subscriber.1))
    }

    /// Asks the BSF whether the key still holds, whatever is cached.
    pub(crate) async fn confirm(&self, subscriber: &Subscriber) -> Result<(), Refusal> {
        Ok(self.keys.source.key(&subscriber.0.request).await.map(drop)?)
    }

    /// Counts a wrong digest, and says whether that makes too many.
    pub(super) fn failed(&self, claimed: &Subscriber, connection: &Connection, now: Instant) -> bool {
        let key = sender(claimed, connection);
        let mut shard = self.failures.lock(&key);
        let mut times = shard.remove(&key).unwrap_or_default();
        times.retain(|time| now < *time + FAILURE_WINDOW);
        times.insert(0, now);
        times.truncate(FAILURES);
        let is_too_many = times.len() == FAILURES;
        shard.force(key, times, now + FAILURE_WINDOW, now);
        is_too_many
    }

    pub(super) fn succeeded(&self, subscriber: &Subscriber, connection: &Connection) {
        let key = sender(subscriber, connection);
        self.failures.lock(&key).remove(&key);
    }

    /// Logs a refusal and makes its reply. `policy` is known once the request has been routed.
    pub(crate) fn refuse(
        &self,
        refusal: &Refusal,
        policy: Option<&Policy>,
        request: &http::HeaderMap,
        connection: &Connection,
        record: &mut Exchange,
    ) -> Response<Body> {
        record.refuse(refusal.label(), refusal);
        let (status, host) = (refusal.status(), policy.map(|policy| policy.host.as_str()));
        let (client, impi) =
            (connection.client.map(tracing::field::display), record.impi.as_ref().map(Impi::as_str));
        tracing::info!(status = status.as_u16(), client, host, impi, "Ua refused: {refusal}");
        step!("NAF", "UE", "{status}: {refusal}");
        let mut response = message::plain(status);
        if let Some(policy) = policy.filter(|_| status == StatusCode::UNAUTHORIZED) {
            let nonce = self.nonces.issue(&policy.host, connection.suite.is_some(), Instant::now());
            let realm =
                format!("{}@{}", policy.mode(request).unwrap_or(KeyType::Me).realm_prefix(), policy.host);
            let mut challenge = Challenge::new(&realm, &nonce, policy.algorithm, policy.qop);
            challenge.opaque = Some("simgate".into());
            challenge.stale = matches!(refusal, Refusal::StaleNonce);
            response = message::empty(status);
            message::set(response.headers_mut(), header::WWW_AUTHENTICATE, challenge.to_string());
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
