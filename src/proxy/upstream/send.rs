//! Gets a request to one of an application's servers, and retries only what is safe to retry.
//!
//! Any request moves on to the next server if no connection can be opened, since nothing has been
//! sent. After a failure on an open connection the application may have acted, so only a repeatable
//! request is sent again: one whose method is idempotent, and whose body is small enough to hold.

use std::sync::Arc;

use http::{Method, Response, header, request::Parts};
use hyper::{body::Body as _, client::conn::http1::SendRequest};
use simgate_net::{Body, http1, message};
use tokio::net::TcpStream;

use super::{
    direct::{self, Received},
    group::Upstream,
    server::UpstreamServer,
    streamed::{self, StreamedResponse},
};
use crate::{config::Reuse, naf::UaRefusal, proxy::headers};

/// A body up to this size is held, so that its request can be sent again.
const MAX_REPEATABLE_BODY: usize = 64 << 10;
/// A response with a body under this size would surely not have needed hyper.
const SHORT_RESPONSE_BODY: u64 = 4096;
/// Of the connections that hyper has needlessly, one in this many is closed after a response.
const RELEASE_ONE_IN: u32 = 1000;

/// The protocol that a request asks the application to switch to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::proxy) enum Upgrade {
    None,
    WebSocket,
}

impl Upstream {
    /// Sends a request that has passed every check, and gives the response once its head is there.
    pub(in crate::proxy) async fn send(
        &self,
        head: &mut Parts,
        body: &mut Body,
        upgrade: Upgrade,
    ) -> Result<Response<Body>, UaRefusal> {
        let is_repeatable = head.method.is_idempotent() && is_small(body);
        if is_repeatable && body.bytes().is_none() {
            Box::pin(body.buffer(MAX_REPEATABLE_BODY)).await?;
        }
        set_framing(head, body);
        if upgrade == Upgrade::WebSocket {
            headers::set_websocket_upgrade(&mut head.headers);
        }
        let may_reuse = is_repeatable || self.reuse == Reuse::Always;
        let suits_direct_path =
            is_repeatable && upgrade == Upgrade::None && head.method != Method::HEAD;

        http1::let_others_catch_up().await;
        let mut last_fault = String::new();
        for server in self.candidates() {
            let mut delivery = UpstreamDelivery {
                upstream: self,
                server,
                head,
                body,
                is_repeatable,
                may_reuse,
                is_direct: suits_direct_path && !server.origin.tls,
            };
            match delivery.run().await {
                Ok(response) => return Ok(response),
                Err(DeliveryError::Retryable(fault)) => last_fault = fault,
                Err(DeliveryError::Final(refusal)) => return Err(refusal),
            }
        }
        Err(UaRefusal::BadGateway(last_fault))
    }
}

fn is_small(body: &Body) -> bool {
    let most = body.size_hint().upper();
    most.is_some_and(|length| length <= MAX_REPEATABLE_BODY as u64)
}

/// States the body's length afresh, so that the application cannot see another end than we did.
fn set_framing(head: &mut Parts, body: &Body) {
    let had_length = head.headers.remove(header::CONTENT_LENGTH).is_some();
    match body.size_hint().exact() {
        Some(0) if !had_length && head.method.is_safe() => {}
        Some(length) => message::set(&mut head.headers, header::CONTENT_LENGTH, length),
        None => message::set(&mut head.headers, header::TRANSFER_ENCODING, "chunked"),
    }
}

/// One request on its way to one server.
struct UpstreamDelivery<'a> {
    upstream: &'a Upstream,
    server: &'a Arc<UpstreamServer>,
    head: &'a Parts,
    body: &'a mut Body,
    is_repeatable: bool,
    /// Whether it may use an idle connection, and leave one. The server may close such a connection
    /// just as it is used, and only a repeatable request can bear that.
    may_reuse: bool,
    /// Whether it should take the direct path.
    is_direct: bool,
}

/// Why a server gave no response.
enum DeliveryError {
    /// The request may be sent again. The text is the fault.
    Retryable(String),
    Final(UaRefusal),
}

/// An open connection to a server, on one of the two paths.
enum UpstreamConnection {
    Direct(TcpStream),
    Hyper(SendRequest<Body>),
}

impl UpstreamDelivery<'_> {
    /// Tries an idle connection if there is one, and then a new one.
    async fn run(&mut self) -> Result<Response<Body>, DeliveryError> {
        if let Some(idle) = self.take_idle_connection() {
            match self.send_on(idle).await {
                Err(DeliveryError::Retryable(_)) => {}
                outcome => return outcome,
            }
        }
        let connection = Box::pin(self.open_connection()).await?;
        self.send_on(connection).await
    }

    fn take_idle_connection(&self) -> Option<UpstreamConnection> {
        if self.is_direct
            && let Some(socket) = self.server.idle_sockets.take()
        {
            return Some(UpstreamConnection::Direct(socket));
        }
        if self.may_reuse
            && let Some(sender) = self.server.idle_senders.take()
        {
            return Some(UpstreamConnection::Hyper(sender));
        }
        None
    }

    /// A failure marks the server as down.
    async fn open_connection(&mut self) -> Result<UpstreamConnection, DeliveryError> {
        let connector = &self.upstream.connector;
        let origin = &self.server.origin;
        let opened = if self.is_direct {
            let socket = connector.dial(origin).await;
            socket.map(UpstreamConnection::Direct)
        } else {
            let sender = connector.connect(origin).await;
            sender.map(UpstreamConnection::Hyper)
        };
        opened.map_err(|error| {
            let fault = format!("{error:#}");
            self.server.mark_down(&fault);
            DeliveryError::Retryable(fault)
        })
    }

    async fn send_on(
        &mut self,
        connection: UpstreamConnection,
    ) -> Result<Response<Body>, DeliveryError> {
        let timeout = self.upstream.response_timeout;
        let received = match connection {
            UpstreamConnection::Direct(socket) => {
                let content = self.body.bytes().map_or(&[][..], |bytes| bytes);
                let request = http1::request(self.head, content);
                direct::exchange(self.server, socket, &request, timeout).await
            }
            UpstreamConnection::Hyper(sender) => {
                let request = streamed::build_request(self.head, self.body);
                let response = Box::pin(streamed::exchange(sender, request, timeout)).await;
                response.map(Received::Streamed)
            }
        };
        match received {
            Ok(Received::Whole(response)) => Ok(response),
            Ok(Received::Streamed(response)) => {
                let return_to = self.should_pool(&response).then(|| self.server.clone());
                Ok(response.into_response(timeout, return_to))
            }
            Err(UaRefusal::BadGateway(fault)) if self.is_repeatable => {
                Err(DeliveryError::Retryable(fault))
            }
            Err(refusal) => Err(DeliveryError::Final(refusal)),
        }
    }

    /// Whether to keep the connection on which `response` is coming.
    ///
    /// hyper never gives a connection back to the direct path. So now and then one that need not be
    /// hyper's is let go, or in time all would be.
    fn should_pool(&self, response: &StreamedResponse) -> bool {
        if !self.may_reuse {
            return false;
        }
        let length = response.body_length();
        let is_short = length.is_some_and(|length| length < SHORT_RESPONSE_BODY);
        let is_released = self.is_direct && is_short && rand::random_ratio(1, RELEASE_ONE_IN);
        !is_released
    }
}
