//! Writes the messages that take the short path, each into one buffer for one system call.

use std::{cell::RefCell, io::Write, time::SystemTime};

use bytes::Bytes;
use http::{HeaderMap, StatusCode, header, request::Parts};
use httpdate::fmt_http_date;

use crate::{message, spelling};

// Room for a usual head, so that its buffer need not grow.
const REQUEST_HEAD_CAPACITY: usize = 1024;
const RESPONSE_HEAD_CAPACITY: usize = 768;

/// Before a write, lets the other ready connections get as far as theirs.
///
/// Under load, requests then pass each stage together: its code stays in the processor's caches,
/// and a peer is woken once for many. That saves a fifth of the CPU. With nothing else to do, it
/// costs one `epoll_wait`.
pub async fn let_others_catch_up() {
    tokio::task::yield_now().await;
}

/// A request as it goes on the wire. The head must already state the body's length.
pub fn request(head: &Parts, body: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(REQUEST_HEAD_CAPACITY + body.len());
    let target = message::target(&head.uri);
    for part in [head.method.as_str(), " ", target, " HTTP/1.1\r\n"] {
        out.extend_from_slice(part.as_bytes());
    }
    append_headers(&mut out, &head.headers);
    out.extend_from_slice(b"\r\n");
    out.extend_from_slice(body);
    out
}

/// A response as it goes on the wire, with a `Date` if it has none. The headers must already state
/// the framing. There is no `body` if it is to be streamed afterwards.
pub(crate) fn response(status: StatusCode, headers: &HeaderMap, body: Option<&Bytes>) -> Vec<u8> {
    let body = body.map(Bytes::as_ref).unwrap_or_default();
    let mut out = Vec::with_capacity(RESPONSE_HEAD_CAPACITY + body.len());
    let reason = status.canonical_reason().unwrap_or_default();
    for part in ["HTTP/1.1 ", status.as_str(), " ", reason, "\r\n"] {
        out.extend_from_slice(part.as_bytes());
    }
    append_headers(&mut out, headers);
    if !headers.contains_key(header::DATE) {
        DATE_LINE.with_borrow_mut(|line| out.extend_from_slice(line.current()));
    }
    out.extend_from_slice(b"\r\n");
    out.extend_from_slice(body);
    out
}

fn append_headers(out: &mut Vec<u8>, headers: &HeaderMap) {
    for (name, value) in headers {
        spelling::write(name, out);
        out.extend_from_slice(b": ");
        out.extend_from_slice(value.as_bytes());
        out.extend_from_slice(b"\r\n");
    }
}

thread_local! {
    /// The time is the same for every listener. One for each thread needs no lock.
    static DATE_LINE: RefCell<DateLine> = RefCell::default();
}

/// The `Date` header, printed at most once a second.
#[derive(Default)]
struct DateLine {
    /// When it was printed, in seconds since 1970.
    second: u64,
    text: Vec<u8>,
}

impl DateLine {
    fn current(&mut self) -> &[u8] {
        let since_epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        if self.second != since_epoch.as_secs() {
            self.second = since_epoch.as_secs();
            self.text.clear();
            let _ = write!(self.text, "Date: {}\r\n", fmt_http_date(SystemTime::now()));
        }
        &self.text
    }
}
