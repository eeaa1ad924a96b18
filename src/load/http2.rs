//! HTTP/2: one connection, on which each of several workers has a stream.

use anyhow::{Context, Result};
use bytes::Bytes;
use h2::{
    Reason,
    client::{Builder, SendRequest},
};
use http::{Request, Uri, header};
use tokio::sync::Mutex;

use super::{
    Dialer, Target,
    dial::Extra,
    message::{Call, Reply, USER_AGENT},
};

/// Wide enough that flow control is not what is measured.
const WINDOW: u32 = 16 << 20;

#[derive(Clone)]
pub(super) struct Http2 {
    sender: SendRequest<Bytes>,
    pub suite: Option<[u8; 2]>,
    pub is_usable: bool,
}

#[derive(Default)]
pub(super) struct Shared(Mutex<Option<Http2>>);

impl Shared {
    /// The open connection, or else a new one.
    pub(super) async fn join(&self, dialer: &Dialer, target: &Target) -> Result<Http2> {
        let mut slot = self.0.lock().await;
        if let Some(open) = slot.clone()
            && open.sender.clone().ready().await.is_ok()
        {
            return Ok(open);
        }
        let opened = dialer.open(target, Extra::Http2).await?;
        let mut builder = Builder::new();
        builder
            .initial_window_size(WINDOW)
            .initial_connection_window_size(WINDOW)
            .enable_push(false);
        let (sender, connection) = builder
            .handshake(opened.socket)
            .await
            .context("HTTP/2 failed")?;
        tokio::spawn(connection);
        Ok(slot
            .insert(Http2 {
                sender,
                suite: opened.suite,
                is_usable: true,
            })
            .clone())
    }
}

impl Http2 {
    /// False if the request was not taken up, and so may be sent again (RFC 9113 8.7).
    pub(super) async fn send(&mut self, call: &Call<'_>, reply: &mut Reply) -> Result<bool> {
        self.is_usable = false;
        if std::future::poll_fn(|task| self.sender.poll_ready(task))
            .await
            .is_err()
        {
            return Ok(false);
        }
        let is_untouched = |error: &h2::Error| match error.reason() {
            Some(Reason::NO_ERROR) => error.is_go_away(),
            reason => reason == Some(Reason::REFUSED_STREAM),
        };
        match self.exchange(call, reply).await {
            Ok(()) => self.is_usable = true,
            Err(error) if error.downcast_ref().is_some_and(is_untouched) => {}
            Err(error) => return Err(error.context("HTTP/2 failed")),
        }
        Ok(self.is_usable)
    }

    async fn exchange(&mut self, call: &Call<'_>, reply: &mut Reply) -> Result<()> {
        let scheme = if self.suite.is_some() {
            "https"
        } else {
            "http"
        };
        let uri = Uri::builder()
            .scheme(scheme)
            .authority(call.authority)
            .path_and_query(call.path)
            .build()?;
        let mut request = Request::builder()
            .method(call.method)
            .uri(uri)
            .header(header::USER_AGENT, [USER_AGENT, call.token].join(" "));
        for (name, value) in call.headers {
            request = request.header(name, value);
        }
        if let Some(value) = call.authorization {
            request = request.header(header::AUTHORIZATION, value);
        }
        if let Some(length) = call.content_length() {
            request = request.header(header::CONTENT_LENGTH, length);
        }
        let (response, mut stream) = self
            .sender
            .send_request(request.body(())?, call.body.is_empty())?;
        if !call.body.is_empty() {
            stream.send_data(Bytes::copy_from_slice(call.body), true)?;
        }
        let (head, mut body) = response.await?.into_parts();
        reply.begin(head.status.as_u16());
        head.headers
            .iter()
            .for_each(|(name, value)| reply.note_header(name.as_str(), value.as_bytes()));
        while let Some(data) = body.data().await.transpose()? {
            reply.make_room(data.len())?;
            reply.body.extend_from_slice(&data);
            body.flow_control().release_capacity(data.len())?;
        }
        Ok(())
    }
}
