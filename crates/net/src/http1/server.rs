//! Serves one connection for as long as its requests take the short way.

use std::{future::poll_fn, pin::pin, sync::Arc, task::Poll, time::Duration};

use anyhow::{Context, Result, bail};
use bytes::Bytes;
use http::{Method, Request, header};
use http_body_util::BodyExt;
use hyper::body::Body as _;
use tokio::{
    io::{AsyncRead, AsyncWrite, AsyncWriteExt},
    time::{Instant, sleep_until, timeout, timeout_at},
};

use super::{Rewind, read, write};
use crate::{
    Body, ConnectionInfo, Handler, message,
    server::{self, Terms},
    watch,
};

/// False if the client has gone.
async fn send<S: AsyncWrite + Unpin>(
    stream: &mut S,
    mut bytes: &[u8],
    stall: Duration,
) -> Result<bool> {
    while !bytes.is_empty() {
        match timeout(stall, stream.write(bytes))
            .await
            .ok()
            .context("the client stopped reading")?
        {
            Ok(count @ 1..) => bytes = &bytes[count..],
            _ => return Ok(false),
        }
    }
    Ok(true)
}

/// False if the body broke off, which only closing without a goodbye can tell the client.
async fn send_stream<S: AsyncWrite + Unpin>(
    stream: &mut S,
    mut body: Body,
    length: Option<u64>,
    stall: Duration,
) -> Result<bool> {
    let mut left = length;
    while let Some(frame) = body.frame().await {
        let Ok(data) = frame.map(|frame| frame.into_data().unwrap_or_default()) else {
            return Ok(false);
        };
        let is_sent = match &mut left {
            _ if data.is_empty() => true,
            Some(left) if *left < data.len() as u64 => false,
            Some(left) => {
                *left -= data.len() as u64;
                send(stream, &data, stall).await?
            }
            None => {
                send(
                    stream,
                    &[format!("{:X}\r\n", data.len()).as_bytes(), &data, b"\r\n"].concat(),
                    stall,
                )
                .await?
            }
        };
        if !is_sent {
            return Ok(false);
        }
    }
    match left {
        Some(left) => Ok(left == 0),
        None => send(stream, b"0\r\n\r\n", stall).await,
    }
}

enum Next {
    Request,
    Close,
    Abort,
}

async fn answer<S: AsyncWrite + Unpin, H: Handler>(
    stream: &mut S,
    request: Request<Body>,
    link: &ConnectionInfo,
    terms: &Terms<'_>,
    handler: &H,
) -> Result<Next> {
    let is_last = message::items(request.headers(), &header::CONNECTION)
        .any(|item| item.eq_ignore_ascii_case(b"close"));
    let (is_head, stall) = (
        request.method() == Method::HEAD,
        terms.admission.limits.stall_timeout,
    );
    let (mut head, body) = handler.handle(request, link).await.into_parts();
    let is_last =
        is_last || terms.admission.is_draining() || head.headers.contains_key(header::CONNECTION);
    if is_last {
        message::set(
            &mut head.headers,
            header::CONNECTION,
            http::HeaderValue::from_static("close"),
        );
    }
    let (length, has_body) = (
        body.size_hint().exact(),
        !is_head && !matches!(head.status.as_u16(), 204 | 304),
    );
    match length {
        _ if head.status == 204 => drop(head.headers.remove(header::CONTENT_LENGTH)),
        // The application's word on a body that is not sent.
        Some(0) | None if !has_body => {}
        Some(length) => message::set(&mut head.headers, header::CONTENT_LENGTH, length),
        None => {
            head.headers.remove(header::CONTENT_LENGTH);
            message::set(&mut head.headers, header::TRANSFER_ENCODING, "chunked");
        }
    }
    let whole = body
        .bytes()
        .filter(|bytes| has_body && bytes.len() <= read::LONGEST_BODY * 4);
    let mut out = write::response(head.status, &head.headers, whole.map_or(0, Bytes::len));
    out.extend_from_slice(whole.map_or(&[], |bytes| bytes));
    let is_complete = !has_body || whole.is_some();
    super::let_others_catch_up().await;
    let is_sent = send(stream, &out, stall).await?
        && (is_complete || Box::pin(send_stream(stream, body, length, stall)).await?);
    Ok(if !is_sent {
        Next::Abort
    } else if is_last {
        Next::Close
    } else {
        Next::Request
    })
}

/// An error is a fault of the client's, for the log.
pub(crate) async fn serve<S, H>(
    mut stream: S,
    link: ConnectionInfo,
    terms: Terms<'_>,
    handler: Arc<H>,
) -> Result<()>
where
    S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    H: Handler,
{
    let (admission, limits) = (terms.admission, &terms.admission.limits);
    let key_ends = link
        .psk()
        .map(|psk| Instant::from(simgate_common::clock::instant(psk.expires)));
    let (mut deadline, mut is_first, mut unread) =
        (terms.head_since + limits.header_timeout, true, Bytes::new());
    let (mut timer, mut drain) = (
        pin!(sleep_until(deadline)),
        pin!(admission.drain_begins.notified()),
    );
    // Once is enough to be woken, and each further poll would take a lock that all connections share.
    poll_fn(|context| Poll::Ready(drain.as_mut().poll(context).is_ready())).await;
    loop {
        if unread.is_empty() {
            deadline = key_ends.map_or(deadline, |ends| ends.min(deadline));
            let mut more = pin!(read::more(&mut stream));
            let arrival = poll_fn(|context| {
                if let Poll::Ready(bytes) = more.as_mut().poll(context) {
                    return Poll::Ready(Some(bytes.unwrap_or_default()));
                }
                // The timer may lag behind a deadline that moves later, which saves resetting it for each request.
                while deadline < timer.deadline() || timer.as_mut().poll(context).is_ready() {
                    if deadline == timer.deadline() {
                        return Poll::Ready(None);
                    }
                    timer.as_mut().reset(deadline);
                }
                // A client that has just connected is about to ask.
                if !is_first && admission.is_draining() {
                    Poll::Ready(None)
                } else {
                    Poll::Pending
                }
            });
            match arrival.await {
                Some(bytes) if !bytes.is_empty() => unread = bytes,
                None if is_first && key_ends != Some(deadline) => {
                    bail!("no whole request came within limits.header_timeout")
                }
                _ => break,
            }
        }
        let Some(request) = read::request(&mut unread, limits.header_size) else {
            let terms = if is_first {
                terms
            } else {
                Terms {
                    head_since: Instant::now(),
                    ..terms
                }
            };
            return Box::pin(server::serve(
                Rewind::server(stream, unread),
                link,
                terms,
                handler,
            ))
            .await;
        };
        if unread.is_empty() {
            unread = Bytes::new();
        }
        // Boxed, so that an idle connection does not hold a request's state.
        let answer = Box::pin(answer(&mut stream, request, &link, &terms, &*handler));
        let next = match key_ends {
            Some(ends) => Box::pin(timeout_at(ends, answer))
                .await
                .unwrap_or(Ok(Next::Abort)),
            None => answer.await,
        };
        match next? {
            Next::Request => (deadline, is_first) = (Instant::now() + limits.idle_timeout, false),
            Next::Close => break,
            Next::Abort => return Ok(()),
        }
    }
    Box::pin(watch::close(stream, terms.permit)).await;
    Ok(())
}
