//! HTTP/2 by the crate `h2`: one connection, on which each of several workers has a stream.

use std::{future::poll_fn, sync::Arc};

use anyhow::{Context, Result};
use bytes::Bytes;
use h2::{
    Reason,
    client::{Builder, SendRequest},
};
use http::{Request, Uri, header};
use simgate_ue::internal::USER_AGENT;
use tokio::sync::Mutex;

use super::{
    dial::{Dialer, HandshakeKind},
    message::{Delivery, OutgoingRequest, ReplyBuffer},
};
use crate::load::target::HttpTarget;

/// Wide enough that flow control is not what is measured.
const WINDOW_SIZE: u32 = 16 << 20;

/// The connection that a group of workers shares. Whichever of them first finds it closed opens the
/// next.
#[derive(Clone, Default)]
pub(crate) struct SharedHttp2 {
    latest: Arc<Mutex<Option<Http2Handle>>>,
}

impl SharedHttp2 {
    /// A handle to the open connection, or else to a new one.
    pub(crate) async fn join(&self, dialer: &Dialer, target: &HttpTarget) -> Result<Http2Handle> {
        let mut latest = self.latest.lock().await;
        if let Some(handle) = latest.clone()
            && handle.sender.clone().ready().await.is_ok()
        {
            return Ok(handle);
        }
        let handle = Http2Handle::open(dialer, target).await?;
        *latest = Some(handle.clone());
        Ok(handle)
    }
}

/// One worker's way to send on a shared connection.
#[derive(Clone)]
pub(crate) struct Http2Handle {
    sender: SendRequest<Bytes>,
    suite: Option<[u8; 2]>,
    /// False from a request's start to its reply's end, and for good if that never comes.
    is_usable: bool,
}

impl Http2Handle {
    async fn open(dialer: &Dialer, target: &HttpTarget) -> Result<Self> {
        let stream = dialer.open(target, HandshakeKind::Http2).await?;
        let (sender, connection) = Builder::new()
            .initial_window_size(WINDOW_SIZE)
            .initial_connection_window_size(WINDOW_SIZE)
            .enable_push(false)
            .handshake(stream.socket)
            .await
            .context("HTTP/2 failed")?;
        tokio::spawn(connection);
        Ok(Self {
            sender,
            suite: stream.suite,
            is_usable: true,
        })
    }

    /// The IANA code of the cipher suite, under TLS.
    pub(crate) fn suite(&self) -> Option<[u8; 2]> {
        self.suite
    }

    pub(crate) fn is_usable(&self) -> bool {
        self.is_usable
    }

    /// Sends a request, and reads its reply into `reply`.
    pub(crate) async fn send(
        &mut self,
        request: &OutgoingRequest<'_>,
        reply: &mut ReplyBuffer,
    ) -> Result<Delivery> {
        self.is_usable = false;
        let readiness = poll_fn(|context| self.sender.poll_ready(context)).await;
        if readiness.is_err() {
            return Ok(Delivery::NotProcessed);
        }
        match self.exchange(request, reply).await {
            Ok(()) => {
                self.is_usable = true;
                Ok(Delivery::Answered)
            }
            Err(error) if error.downcast_ref().is_some_and(left_unprocessed) => {
                Ok(Delivery::NotProcessed)
            }
            Err(error) => Err(error.context("HTTP/2 failed")),
        }
    }

    async fn exchange(
        &mut self,
        request: &OutgoingRequest<'_>,
        reply: &mut ReplyBuffer,
    ) -> Result<()> {
        let ends_with_head = request.body.is_empty();
        let (response, mut stream) = self
            .sender
            .send_request(self.head(request)?, ends_with_head)?;
        if !ends_with_head {
            stream.send_data(Bytes::copy_from_slice(request.body), true)?;
        }

        let (head, mut body) = response.await?.into_parts();
        reply.begin(head.status.as_u16());
        for (name, value) in &head.headers {
            reply.add_header(name.as_str(), value.as_bytes());
        }
        while let Some(data) = body.data().await.transpose()? {
            reply.reserve_body(data.len())?;
            reply.body.extend_from_slice(&data);
            body.flow_control().release_capacity(data.len())?;
        }
        Ok(())
    }

    fn head(&self, request: &OutgoingRequest<'_>) -> http::Result<Request<()>> {
        let scheme = match self.suite {
            Some(_) => "https",
            None => "http",
        };
        let uri = Uri::builder()
            .scheme(scheme)
            .authority(request.authority)
            .path_and_query(request.path)
            .build()?;
        let user_agent = [USER_AGENT, request.product_token].join(" ");
        let mut head = Request::builder()
            .method(request.method)
            .uri(uri)
            .header(header::USER_AGENT, user_agent);
        for extra in request.headers {
            head = head.header(&extra.name, &extra.value);
        }
        if let Some(authorization) = request.authorization {
            head = head.header(header::AUTHORIZATION, authorization);
        }
        if let Some(length) = request.content_length() {
            head = head.header(header::CONTENT_LENGTH, length);
        }
        head.body(())
    }
}

/// Whether the server has said that it did nothing with a request (RFC 9113 8.7).
fn left_unprocessed(error: &h2::Error) -> bool {
    match error.reason() {
        Some(Reason::NO_ERROR) => error.is_go_away(),
        Some(Reason::REFUSED_STREAM) => true,
        _ => false,
    }
}
