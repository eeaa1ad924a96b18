//! The NAF as a tower layer.

use std::{
    any::Any,
    fmt,
    net::IpAddr,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use bytes::Bytes;
use http::{Request, Response, Version, header, request::Parts};
use hyper::body::Body as _;
use simgate_proto::{digest::Qop, guss::ServiceId, identity::Fqdn};
use tower_layer::Layer;
use tower_service::Service;

use super::{Authenticator, Body, Policy, Proof, UaRefusal, throttle::Asker};
use crate::observe::{Arrival, Exchange};
use simgate_net::{message, spelling};

type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// What the NAF needs to know about a connection.
///
/// A server that ends TLS must put one in each request's extensions, since keys are bound to the cipher
/// suite. Without one, a request counts as plain HTTP from an unknown address.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Connection {
    /// The client's address.
    pub client: Option<IpAddr>,
    /// The IANA code of the TLS cipher suite, such as `[0x13, 0x01]`.
    pub suite: Option<[u8; 2]>,
    /// Tells it from other connections, if it is to one of our own listeners.
    pub(super) number: Option<u64>,
}

impl Connection {
    pub(super) fn asker(&self) -> Asker {
        Asker {
            address: self.client,
            connection: self.number,
        }
    }
}

/// Why a [`Naf`] could not start.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct StartError(pub(crate) String);

/// A source of keys, from which layers are made. Its roles stop listening once it and they are dropped.
#[derive(Clone)]
pub struct Naf {
    pub(crate) authenticator: Arc<Authenticator>,
    pub(crate) stall: Duration,
    pub(crate) _running: Arc<dyn Any + Send + Sync>,
}

impl fmt::Debug for Naf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Naf").finish_non_exhaustive()
    }
}

impl Naf {
    /// A layer that admits any subscriber to the service that clients reach as `host`.
    pub fn layer(&self, host: Fqdn) -> NafLayer {
        NafLayer {
            naf: self.clone(),
            policy: Arc::new(Policy::new(host)),
        }
    }
}

/// Wraps a service so that only authenticated requests reach it, each with its [`Subscriber`](super::Subscriber).
///
/// Digest covers the request target, so put it outside anything that rewrites that, such as axum's `nest`.
#[derive(Debug, Clone)]
#[must_use]
pub struct NafLayer {
    naf: Naf,
    policy: Arc<Policy>,
}

impl NafLayer {
    /// Admits only holders of a USS for this service, whose identities and flags handlers then get.
    pub fn service(mut self, service: impl Into<ServiceId>) -> Self {
        Arc::make_mut(&mut self.policy).service = Some(service.into());
        self
    }

    /// Admits only subscribers whose USS has this flag. It needs a [`service`](Self::service).
    pub fn require_flag(mut self, flag: u32) -> Self {
        Arc::make_mut(&mut self.policy).flags.push(flag);
        self
    }

    /// Takes these kinds of key, in place of the handset's alone.
    pub fn keys(mut self, keys: &[simgate_proto::kdf::KeyType]) -> Self {
        Arc::make_mut(&mut self.policy).keys = keys.into();
        self
    }

    /// Takes keys from 2G GBA too.
    pub fn allow_2g(mut self) -> Self {
        Arc::make_mut(&mut self.policy).allow_2g = true;
        self
    }

    /// Uses `qop=auth-int`, which covers both bodies and so limits each to `body_limit` bytes.
    pub fn auth_int(mut self, body_limit: usize) -> Self {
        let policy = Arc::make_mut(&mut self.policy);
        (policy.qop, policy.body_limit) = (Qop::AuthInt, body_limit);
        self
    }

    /// Asks for a new bootstrap once the last is older than this.
    pub fn max_age(mut self, age: Duration) -> Self {
        Arc::make_mut(&mut self.policy).max_age = Some(age);
        self
    }

    async fn admit(
        &self,
        connection: &Connection,
        head: &mut Parts,
        body: &mut Body,
        record: &mut Exchange<'_>,
    ) -> Result<Proof, Response<Body>> {
        let (authenticator, policy) = (&self.naf.authenticator, &*self.policy);
        let attempt = async {
            if !message::host(head)
                .map_err(UaRefusal::Malformed)?
                .eq_ignore_ascii_case(policy.host.as_str())
            {
                return Err(UaRefusal::Misdirected("Host is not this layer's"));
            }
            let (subscriber, proof) = authenticator
                .authenticate(policy, connection, head, body, record)
                .await?;
            policy.authorise(&subscriber).map(|()| (subscriber, proof))
        };
        match attempt.await {
            Ok((subscriber, proof)) => {
                let ours = [header::AUTHORIZATION, message::ASSERTED, message::FLAGS];
                message::remove_where(&mut head.headers, |name| {
                    ours.iter()
                        .any(|own| message::resembles(name, own.as_str()))
                });
                head.extensions.insert(subscriber);
                Ok(proof)
            }
            Err(refusal) => {
                Authenticator::drain(head, body).await;
                let mut response =
                    authenticator.refuse(&refusal, Some(policy), &head.headers, connection, record);
                // The server will close a connection on which a body is left unread, and may not say so.
                let is_body_left = body.bytes().is_none() && !body.is_end_stream();
                if is_body_left && head.version < Version::HTTP_2 {
                    message::set(response.headers_mut(), header::CONNECTION, "close");
                }
                Err(response)
            }
        }
    }
}

impl<S> Layer<S> for NafLayer {
    type Service = NafService<S>;

    fn layer(&self, inner: S) -> NafService<S> {
        NafService {
            layer: self.clone(),
            inner,
        }
    }
}

/// A service behind a [`NafLayer`].
#[derive(Debug, Clone)]
pub struct NafService<S> {
    layer: NafLayer,
    inner: S,
}

impl<S, In, Out> Service<Request<In>> for NafService<S>
where
    S: Service<Request<Body>, Response = Response<Out>, Future: Send> + Clone + Send + 'static,
    In: hyper::body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    Out: hyper::body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    type Response = Response<Body>;
    type Error = S::Error;
    type Future = Pin<Box<dyn Future<Output = Result<Response<Body>, S::Error>> + Send>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: Request<In>) -> Self::Future {
        // The instance that was polled ready is the one to call.
        let spare = self.clone();
        let Self { layer, mut inner } = std::mem::replace(self, spare);
        let (mut head, mut body) = request
            .map(|body| Body::wrap(body, layer.naf.stall))
            .into_parts();
        Box::pin(async move {
            let connection: Connection = head.extensions.get().copied().unwrap_or_default();
            let arrival = Arrival {
                client: connection.client,
                connection: rand::random(),
                is_over_tls: connection.suite.is_some(),
            };
            let mut record = Exchange::on_ua(&layer.naf.authenticator.recorder, arrival, &head);
            let mut response = match layer
                .admit(&connection, &mut head, &mut body, &mut record)
                .await
            {
                Err(refused) => refused,
                Ok(proof) => {
                    // How long its own replies may pause is the service's business.
                    let unhurried = |body| Body::wrap(body, Duration::from_secs(u32::MAX.into()));
                    let mut response = inner
                        .call(Request::from_parts(head, body))
                        .await?
                        .map(unhurried);
                    match proof.sign(&mut response, layer.policy.body_limit).await {
                        Ok(()) => response,
                        Err(refusal) => layer.naf.authenticator.refuse(
                            &refusal,
                            Some(&layer.policy),
                            &http::HeaderMap::new(),
                            &connection,
                            &mut record,
                        ),
                    }
                }
            };
            record.end(&response);
            spelling::apply(response.extensions_mut());
            Ok(response)
        })
    }
}
