//! The tower service that a [`NafLayer`] puts in front of a program's own.
//!
//! It does for that program what `request` does for our listeners, but by Digest alone (TS 33.222
//! 5.3), since the other schemes need a part in the TLS handshake.

use std::{
    error::Error,
    mem,
    pin::Pin,
    task::{Context, Poll},
    time::Duration,
};

use bytes::Bytes;
use http::{HeaderMap, Request, Response, Version, header, request::Parts};
use hyper::body::Body as HttpBody;
use simgate_net::{Body, message, spelling};
use tower_layer::Layer;
use tower_service::Service;

use super::{
    connection::Connection, digest::ReplyProof, drain::drain_body, layer::NafLayer,
    refusal::UaRefusal,
};
use crate::observe::{Arrival, Exchange};

type BoxError = Box<dyn Error + Send + Sync>;

/// How long the inner service's replies may pause is its own business.
const NO_STALL_TIMEOUT: Duration = Duration::from_secs(u32::MAX as u64);

/// A service behind a [`NafLayer`].
#[derive(Debug, Clone)]
pub struct NafService<S> {
    layer: NafLayer,
    inner: S,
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

impl<S, In, Out> Service<Request<In>> for NafService<S>
where
    S: Service<Request<Body>, Response = Response<Out>, Future: Send> + Clone + Send + 'static,
    In: HttpBody<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    Out: HttpBody<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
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
        let Self { layer, mut inner } = mem::replace(self, spare);
        let (mut head, body) = request.into_parts();
        let mut body = Body::wrap(body, layer.naf.stall_timeout);

        Box::pin(async move {
            let mut request = LayerRequest::new(&layer, &head);
            let response = match request.sign_in(&mut head, &mut body).await {
                Ok(proof) => {
                    let response = inner.call(Request::from_parts(head, body)).await?;
                    let mut response = response.map(|body| Body::wrap(body, NO_STALL_TIMEOUT));
                    match proof.sign(&mut response, layer.policy.body_limit).await {
                        Ok(()) => response,
                        Err(refusal) => request.refuse(&refusal, &HeaderMap::new()),
                    }
                }
                Err(refusal) => request.turn_away(&refusal, &head, &mut body).await,
            };
            Ok(request.finish(response))
        })
    }
}

/// One request on its way through a [`NafLayer`].
struct LayerRequest<'a> {
    layer: &'a NafLayer,
    connection: Connection,
    exchange: Exchange<'a>,
}

impl<'a> LayerRequest<'a> {
    fn new(layer: &'a NafLayer, head: &Parts) -> Self {
        let connection: Connection = head.extensions.get().copied().unwrap_or_default();
        let arrival = Arrival {
            client: connection.client,
            // The server does not say which requests share a connection.
            connection: rand::random(),
            is_over_tls: connection.is_over_tls(),
        };
        Self {
            layer,
            connection,
            exchange: Exchange::on_ua(&layer.naf.authenticator.recorder, arrival, head),
        }
    }

    /// Authenticates and authorises the sender, and makes `head` ready for the inner service.
    async fn sign_in(
        &mut self,
        head: &mut Parts,
        body: &mut Body,
    ) -> Result<ReplyProof, UaRefusal> {
        let policy = &self.layer.policy;
        let host = message::host(head).map_err(UaRefusal::Malformed)?;
        if !host.eq_ignore_ascii_case(policy.host.as_str()) {
            return Err(UaRefusal::Misdirected("Host is not this layer's"));
        }
        let authenticator = &self.layer.naf.authenticator;
        let (subscriber, proof) = authenticator
            .authenticate_digest(policy, &self.connection, head, body, &mut self.exchange)
            .await?;
        policy.authorise(&subscriber)?;

        remove_credentials_and_assertions(&mut head.headers);
        head.extensions.insert(subscriber);
        Ok(proof)
    }

    /// Refuses a request that has not reached the inner service, and so still has its body.
    async fn turn_away(
        &mut self,
        refusal: &UaRefusal,
        head: &Parts,
        body: &mut Body,
    ) -> Response<Body> {
        drain_body(head, body).await;
        let mut response = self.refuse(refusal, &head.headers);
        // The server will close a connection on which a body is left unread, and may not say so.
        let is_body_left = body.bytes().is_none() && !body.is_end_stream();
        if is_body_left && head.version < Version::HTTP_2 {
            message::set(response.headers_mut(), header::CONNECTION, "close");
        }
        response
    }

    fn refuse(&mut self, refusal: &UaRefusal, request_headers: &HeaderMap) -> Response<Body> {
        self.layer.naf.authenticator.refuse(
            refusal,
            Some(&self.layer.policy),
            request_headers,
            &self.connection,
            &mut self.exchange,
        )
    }

    fn finish(self, mut response: Response<Body>) -> Response<Body> {
        self.exchange.end(&response);
        spelling::apply(response.extensions_mut());
        response
    }
}

/// The inner service must not see the digest, or take the client's word for what only a proxy may
/// assert.
fn remove_credentials_and_assertions(headers: &mut HeaderMap) {
    let reserved = [header::AUTHORIZATION, message::ASSERTED, message::FLAGS];
    message::remove_where(headers, |name| {
        reserved
            .iter()
            .any(|reserved| message::resembles(name, reserved.as_str()))
    });
}
