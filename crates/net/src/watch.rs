//! Watches one connection's bytes and requests, to tell an idle client from one that trickles or stalls.

use std::{
    io::{self, IoSlice},
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use parking_lot::Mutex;
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    time::{Instant, Sleep, sleep},
};

use super::listener::Permit;
use crate::settings::Limits;

/// Closing with unread input resets the connection, which can destroy a reply on its way.
const LINGER: Duration = Duration::from_secs(2);

pub(super) struct Activity {
    http2: bool,
    /// When its pre-shared key expires.
    ends: Option<Instant>,
    requests: usize,
    /// When the head now awaited began. A new connection awaits one from the start.
    head_since: Option<Instant>,
    idle_since: Instant,
    /// When each HTTP/2 reply under way last moved. Flow control can stall one while the socket stays lively.
    replies: Vec<(u64, Instant)>,
    pub served: u64,
    blocked_since: Option<Instant>,
    scanner: LengthScanner,
    pub upgraded: bool,
    /// Set to end an HTTP/2 connection, which has no header for that.
    pub must_close: bool,
}

pub(super) type Shared = Arc<Mutex<Activity>>;

impl Activity {
    pub(super) fn new(http2: bool, head_since: Instant, ends: Option<Instant>) -> Shared {
        Arc::new(Mutex::new(Self {
            http2,
            ends,
            requests: 0,
            head_since: Some(head_since),
            idle_since: head_since,
            replies: Vec::new(),
            served: 0,
            blocked_since: None,
            scanner: LengthScanner::default(),
            upgraded: false,
            must_close: false,
        }))
    }

    /// When to give up on the connection, and the fault if it is one.
    pub(super) fn deadline(
        &self,
        limits: &Limits,
        response_timeout: Duration,
    ) -> (Instant, Option<&'static str>) {
        let due = self.due(limits, response_timeout);
        self.ends
            .filter(|ends| *ends < due.0)
            .map_or(due, |ends| (ends, None))
    }

    fn due(&self, limits: &Limits, response_timeout: Duration) -> (Instant, Option<&'static str>) {
        match (self.blocked_since, self.head_since) {
            (Some(since), _) => (
                since + limits.stall_timeout,
                Some("the client stopped reading"),
            ),
            (_, Some(since)) => (
                since + limits.header_timeout,
                Some("no whole request came within limits.header_timeout"),
            ),
            _ if self.requests == 0 => (self.idle_since + limits.idle_timeout, None),
            _ => {
                // Until a reply begins, its handler's own time-outs apply.
                let moved = self
                    .replies
                    .iter()
                    .map(|(_, moved)| *moved)
                    .min()
                    .unwrap_or_else(Instant::now);
                (
                    moved + limits.stall_timeout + response_timeout,
                    Some("the client stopped reading"),
                )
            }
        }
    }
}

/// A request, from its head to the end of its reply.
pub(super) struct InFlight {
    pub activity: Shared,
    /// Whether the head was seen to have no `Content-Length`, which hyper hides behind a `Transfer-Encoding`.
    /// A pipelined head is not seen.
    pub lacks_length: bool,
    number: u64,
}

impl InFlight {
    pub(super) fn begin(activity: &Shared) -> Self {
        let state = &mut *activity.lock();
        state.requests += 1;
        state.served += 1;
        state.head_since = None;
        let scanner = std::mem::take(&mut state.scanner);
        Self {
            activity: activity.clone(),
            lacks_length: scanner.ended && !scanner.found,
            number: state.served,
        }
    }

    pub(super) fn moved(&self) {
        let state = &mut *self.activity.lock();
        if state.http2 {
            state.replies.retain(|(number, _)| *number != self.number);
            state.replies.push((self.number, Instant::now()));
        }
    }
}

impl Drop for InFlight {
    fn drop(&mut self) {
        let state = &mut *self.activity.lock();
        state.requests -= 1;
        state.replies.retain(|(number, _)| *number != self.number);
        state.idle_since = Instant::now();
    }
}

/// Looks for a `Content-Length` line in a head that may come in pieces.
#[derive(Default)]
struct LengthScanner {
    column: usize,
    differs: bool,
    started: bool,
    ended: bool,
    found: bool,
}

impl LengthScanner {
    fn scan(&mut self, bytes: &[u8]) {
        const NAME: &[u8] = b"content-length:";
        for piece in bytes.split_inclusive(|byte| *byte == b'\n') {
            if self.ended {
                return;
            }
            let text = piece.strip_suffix(b"\n").unwrap_or(piece);
            let text = text.strip_suffix(b"\r").unwrap_or(text);
            let wanted = NAME.get(self.column..).unwrap_or_default();
            self.differs |= text
                .iter()
                .zip(wanted)
                .any(|(byte, wanted)| byte.to_ascii_lowercase() != *wanted);
            self.column += text.len();
            self.started |= self.column > 0;
            if piece.ends_with(b"\n") {
                self.found |= !self.differs && self.column >= NAME.len();
                self.ended = self.started && self.column == 0;
                (self.column, self.differs) = (0, false);
            }
        }
    }
}

pub(super) struct Watched<S> {
    stream: S,
    activity: Shared,
    linger: Option<Pin<Box<Sleep>>>,
    _permit: Permit,
}

impl<S> Watched<S> {
    pub(super) fn new(stream: S, activity: Shared, permit: Permit) -> Self {
        Self {
            stream,
            activity,
            linger: None,
            _permit: permit,
        }
    }

    fn wrote<T>(&self, outcome: Poll<T>) -> Poll<T> {
        let since = &mut self.activity.lock().blocked_since;
        *since = outcome
            .is_pending()
            .then(|| since.unwrap_or_else(Instant::now));
        outcome
    }
}

/// Says goodbye, and lingers.
pub(super) async fn close<S: AsyncRead + AsyncWrite + Unpin>(stream: S, permit: Permit) {
    let mut stream = Watched::new(stream, Activity::new(false, Instant::now(), None), permit);
    let _ = tokio::time::timeout(LINGER, tokio::io::AsyncWriteExt::shutdown(&mut stream)).await;
}

impl<S: AsyncRead + Unpin> AsyncRead for Watched<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(context, buffer))?;
        let (state, bytes) = (&mut *self.activity.lock(), &buffer.filled()[before..]);

        if state.requests == 0 && !state.http2 && !state.upgraded && !bytes.is_empty() {
            state.head_since.get_or_insert_with(Instant::now);
            state.scanner.scan(bytes);
        }
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> AsyncWrite for Watched<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let outcome = Pin::new(&mut self.stream).poll_write(context, bytes);
        self.wrote(outcome)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let outcome = Pin::new(&mut self.stream).poll_write_vectored(context, slices);
        self.wrote(outcome)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let this = &mut *self;
        if this.linger.is_none() {
            ready!(Pin::new(&mut this.stream).poll_shutdown(context))?;
            if this.activity.lock().upgraded {
                return Poll::Ready(Ok(()));
            }
        }
        let timer = this.linger.get_or_insert_with(|| Box::pin(sleep(LINGER)));
        let mut scrap = [0; 8192];
        while timer.as_mut().poll(context).is_pending() {
            let mut buffer = ReadBuf::new(&mut scrap);
            if ready!(Pin::new(&mut this.stream).poll_read(context, &mut buffer)).is_err()
                || buffer.filled().is_empty()
            {
                break;
            }
        }
        Poll::Ready(Ok(()))
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_length_is_found_however_the_head_is_cut_and_never_in_the_body() {
        for (head, expected) in [
            ("\r\nPUT / HTTP/1.1\r\nCONTENT-length: 1\r\n\r\n", true),
            (
                "PUT / HTTP/1.1\r\nX-Content-Length: 1\r\nContent: 1\r\n\r\nContent-Length: 1\r\n",
                false,
            ),
        ] {
            for size in 1..head.len() {
                let mut scanner = super::LengthScanner::default();
                head.as_bytes()
                    .chunks(size)
                    .for_each(|piece| scanner.scan(piece));
                assert_eq!(scanner.found, expected, "{size}");
            }
        }
    }
}
