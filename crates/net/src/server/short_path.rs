//! Serves an HTTP/1.1 connection for as long as its requests take the short path.
//!
//! The connection's own task waits for bytes, parses them, runs the handler and writes the answer.
//! A request must be whole in what has been read. For any other, even one that is merely cut in
//! two, the stream and its unread bytes go to `hyper_path`, which keeps the connection to its end.
//!
//! Since one thing happens at a time, this path always knows what it is waiting for, and needs no
//! `watch`. It keeps the same time limits.

use std::{
    future::poll_fn,
    pin::{Pin, pin},
    sync::Arc,
    task::Poll,
    time::Duration,
};

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, Request, StatusCode, header};
use http_body_util::BodyExt;
use hyper::body::Body as _;
use tokio::{
    io::{AsyncRead, AsyncWrite, AsyncWriteExt},
    time::{Instant, Sleep, sleep_until, timeout, timeout_at},
};

use super::{
    context::{ClientFault, HttpVersion, ServeContext},
    hyper_path,
    timer::has_passed,
    watched_stream,
};
use crate::{
    admission::Admission,
    body::Body,
    handler::{ConnectionInfo, Handler},
    http1::{Rewind, let_others_catch_up, read, write},
    message,
};

/// A body in memory that is no longer than this is copied behind its head, to leave in one write.
const LONGEST_COPIED_BODY: usize = 64 << 10;

const LAST_CHUNK: &[u8] = b"0\r\n\r\n";

/// What ended the wait for a request.
enum Wakeup {
    Read(Bytes),
    ClientGone,
    TimedOut,
    Draining,
}

/// What becomes of the connection after a response.
enum AfterResponse {
    KeepAlive,
    Close,
    /// Drop it without a goodbye, which is the only way to tell a client that a body broke off.
    Abort,
}

/// Why a response was not sent to its end.
enum SendError {
    /// The client took nothing for `stall_timeout`.
    Stalled,
    /// The client has gone, or the body failed or was not of the length that it stated.
    BrokenOff,
}

/// Serves a connection to its end, by way of hyper if need be.
pub(crate) async fn serve<S, H>(
    mut stream: S,
    info: ConnectionInfo,
    mut context: ServeContext<'_>,
    handler: Arc<H>,
) -> Result<(), ClientFault>
where
    S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    H: Handler,
{
    let admission = context.admission;
    let key_expiry = info.key_expiry();
    let mut deadline = context.head_since + admission.limits().header_timeout;
    let mut timer = pin!(sleep_until(deadline));
    let mut drain = pin!(admission.drain_begins());
    let _ = poll_fn(|task| Poll::Ready(drain.as_mut().poll(task))).await;

    let mut is_first = true;
    let mut unread = Bytes::new();
    loop {
        if unread.is_empty() {
            deadline = key_expiry.map_or(deadline, |expiry| expiry.min(deadline));
            // A client that has just connected is about to ask, so a drain waits for that.
            let must_drain = move || !is_first && admission.is_draining();
            match wait_for_request(&mut stream, timer.as_mut(), deadline, must_drain).await {
                Wakeup::Read(bytes) => unread = bytes,
                Wakeup::TimedOut if is_first && key_expiry != Some(deadline) => {
                    return Err(ClientFault::SlowHead);
                }
                Wakeup::TimedOut | Wakeup::ClientGone | Wakeup::Draining => break,
            }
        }

        let Some(request) = read::request(&mut unread, admission.limits().header_size) else {
            if !is_first {
                context.head_since = Instant::now();
            }
            let stream = Rewind::server(stream, unread);
            let version = HttpVersion::Http1;
            return Box::pin(hyper_path::serve(stream, version, info, context, handler)).await;
        };
        if unread.is_empty() {
            // An empty slice would still keep the whole of the last read in memory.
            unread = Bytes::new();
        }

        // Boxed, so that an idle connection does not hold a request's state.
        let answering = Box::pin(answer(&mut stream, request, &info, admission, &*handler));
        let after = match key_expiry {
            None => answering.await?,
            Some(expiry) => Box::pin(timeout_at(expiry, answering))
                .await
                .unwrap_or(Ok(AfterResponse::Abort))?,
        };
        match after {
            AfterResponse::KeepAlive => {}
            AfterResponse::Close => break,
            AfterResponse::Abort => return Ok(()),
        }
        deadline = Instant::now() + admission.limits().idle_timeout;
        is_first = false;
    }
    Box::pin(watched_stream::close(stream, context.permit)).await;
    Ok(())
}

/// Waits for the first bytes of a request. Bytes that are there win over any reason to close.
fn wait_for_request<S: AsyncRead + Unpin>(
    stream: &mut S,
    mut timer: Pin<&mut Sleep>,
    deadline: Instant,
    must_drain: impl Fn() -> bool,
) -> impl Future<Output = Wakeup> {
    poll_fn(move |task| {
        let wakeup = match read::poll_more(stream, task) {
            Poll::Ready(Ok(bytes)) if !bytes.is_empty() => Wakeup::Read(bytes),
            Poll::Ready(_) => Wakeup::ClientGone,
            Poll::Pending if has_passed(deadline, timer.as_mut(), task) => Wakeup::TimedOut,
            Poll::Pending if must_drain() => Wakeup::Draining,
            Poll::Pending => return Poll::Pending,
        };
        Poll::Ready(wakeup)
    })
}

/// Has the handler answer one request, and sends the response.
async fn answer<S: AsyncWrite + Unpin, H: Handler>(
    stream: &mut S,
    request: Request<Body>,
    info: &ConnectionInfo,
    admission: &Admission,
    handler: &H,
) -> Result<AfterResponse, ClientFault> {
    let client_closes = asks_to_close(request.headers());
    let is_head = request.method() == Method::HEAD;
    let (mut head, body) = handler.handle(request, info).await.into_parts();

    let is_last =
        client_closes || admission.is_draining() || head.headers.contains_key(header::CONNECTION);
    if is_last {
        let close = HeaderValue::from_static("close");
        head.headers.insert(header::CONNECTION, close);
    }
    let sends_body = !is_head && allows_body(head.status);
    let length = body.size_hint().exact();
    match length {
        _ if head.status == StatusCode::NO_CONTENT => {
            head.headers.remove(header::CONTENT_LENGTH);
        }
        // The headers are then the application's word on a body that is not sent.
        Some(0) | None if !sends_body => {}
        _ => state_framing(&mut head.headers, length),
    }

    let copied_body = body
        .bytes()
        .filter(|bytes| sends_body && bytes.len() <= LONGEST_COPIED_BODY);
    let streams_body = sends_body && copied_body.is_none();
    let first_write = write::response(head.status, &head.headers, copied_body);

    let_others_catch_up().await;
    let limits = admission.limits();
    let mut sent = send(stream, &first_write, limits.stall_timeout).await;
    if sent.is_ok() && streams_body {
        sent = Box::pin(send_body(stream, body, length, limits.stall_timeout)).await;
    }
    match sent {
        Ok(()) if is_last => Ok(AfterResponse::Close),
        Ok(()) => Ok(AfterResponse::KeepAlive),
        Err(SendError::BrokenOff) => Ok(AfterResponse::Abort),
        Err(SendError::Stalled) => Err(ClientFault::StoppedReading),
    }
}

fn asks_to_close(headers: &HeaderMap) -> bool {
    message::items(headers, &header::CONNECTION).any(|item| item.eq_ignore_ascii_case(b"close"))
}

fn allows_body(status: StatusCode) -> bool {
    !matches!(status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED)
}

/// States a body's length if it is known, and else that it comes in chunks.
fn state_framing(headers: &mut HeaderMap, length: Option<u64>) {
    if let Some(length) = length {
        message::set(headers, header::CONTENT_LENGTH, length);
    } else {
        headers.remove(header::CONTENT_LENGTH);
        message::set(headers, header::TRANSFER_ENCODING, "chunked");
    }
}

/// Sends a body as its pieces come: exactly `length` bytes of it, or in chunks if that is unknown.
async fn send_body<S: AsyncWrite + Unpin>(
    stream: &mut S,
    mut body: Body,
    length: Option<u64>,
    stall_timeout: Duration,
) -> Result<(), SendError> {
    let mut remaining = length;
    while let Some(frame) = body.frame().await {
        let data = frame
            .map_err(|_| SendError::BrokenOff)?
            .into_data()
            .unwrap_or_default();
        // An empty chunk would end the body.
        if data.is_empty() {
            continue;
        }
        if let Some(remaining) = &mut remaining {
            *remaining = remaining
                .checked_sub(data.len() as u64)
                .ok_or(SendError::BrokenOff)?;
            send(stream, &data, stall_timeout).await?;
        } else {
            send(stream, &chunk(&data), stall_timeout).await?;
        }
    }
    match remaining {
        None => send(stream, LAST_CHUNK, stall_timeout).await,
        Some(0) => Ok(()),
        Some(_) => Err(SendError::BrokenOff),
    }
}

fn chunk(data: &[u8]) -> Vec<u8> {
    let size_line = format!("{:X}\r\n", data.len());
    [size_line.as_bytes(), data, b"\r\n"].concat()
}

/// Writes all the bytes. The time starts anew whenever the client takes some.
async fn send<S: AsyncWrite + Unpin>(
    stream: &mut S,
    mut bytes: &[u8],
    stall_timeout: Duration,
) -> Result<(), SendError> {
    while !bytes.is_empty() {
        match timeout(stall_timeout, stream.write(bytes)).await {
            Ok(Ok(0) | Err(_)) => return Err(SendError::BrokenOff),
            Ok(Ok(count)) => bytes = &bytes[count..],
            Err(_) => return Err(SendError::Stalled),
        }
    }
    Ok(())
}
