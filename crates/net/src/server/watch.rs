//! Watches a connection that hyper serves, to tell an idle client from one that trickles or stalls.
//!
//! hyper does not say what a connection is waiting for, so that is worked out from both sides of
//! it. Below hyper, a `WatchedStream` reports the bytes that come and the writes that block. Above
//! it, an [`InFlight`] stands for each request. Both write to one [`Activity`], which gives the
//! connection's deadline by the first of these that holds:
//!
//! | The connection is | It has | Counted from |
//! |---|---|---|
//! | Unable to write | `stall_timeout` | The first write that blocked |
//! | Reading a head | `header_timeout` | The head's first byte, or the connection's start |
//! | Without requests | `idle_timeout` | The end of the last one |
//! | Answering | `stall_timeout` and the handler's time | The last move of the slowest reply |
//!
//! Running out of idle time is no fault of the client's. Nor is the expiry of its pre-shared key,
//! which cuts any of these short. A request's body is not watched here, since it has its own timer.

use std::{mem, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::time::Instant;

use super::{
    context::{ClientFault, HttpVersion},
    length_scanner::{ContentLength, LengthScanner},
};
use crate::settings::Limits;

/// One connection's [`Activity`]. Under HTTP/2 each request has a task of its own, hence the lock.
pub(super) type SharedActivity = Arc<Mutex<Activity>>;

/// What a connection is doing, and since when.
pub(super) struct Activity {
    version: HttpVersion,
    /// When its pre-shared key expires.
    key_expiry: Option<Instant>,
    requests_begun: u64,
    requests_in_flight: usize,
    /// When the head now awaited began. A new connection awaits one from the start.
    head_since: Option<Instant>,
    idle_since: Instant,
    blocked_since: Option<Instant>,
    /// The HTTP/2 replies under way. Flow control can stall one while the socket stays lively.
    replies: Vec<ReplyProgress>,
    scanner: LengthScanner,
    /// Set once a 101 has turned the connection into a tunnel, whose bytes are not HTTP.
    pub is_upgraded: bool,
    /// Set to end an HTTP/2 connection, which has no header for that.
    pub must_close: bool,
}

/// When the reply to one request last moved.
struct ReplyProgress {
    request_number: u64,
    moved: Instant,
}

/// When to give up on a connection.
pub(super) struct Deadline {
    pub at: Instant,
    /// What the client will have done wrong by then, if anything.
    pub fault: Option<ClientFault>,
}

impl Deadline {
    fn blameless(at: Instant) -> Self {
        Self { at, fault: None }
    }

    fn with_fault(at: Instant, fault: ClientFault) -> Self {
        Self {
            at,
            fault: Some(fault),
        }
    }
}

impl Activity {
    pub(super) fn shared(
        version: HttpVersion,
        head_since: Instant,
        key_expiry: Option<Instant>,
    ) -> SharedActivity {
        Arc::new(Mutex::new(Self {
            version,
            key_expiry,
            requests_begun: 0,
            requests_in_flight: 0,
            head_since: Some(head_since),
            idle_since: head_since,
            blocked_since: None,
            replies: Vec::new(),
            scanner: LengthScanner::default(),
            is_upgraded: false,
            must_close: false,
        }))
    }

    pub(super) fn has_had_request(&self) -> bool {
        self.requests_begun > 0
    }

    /// Notes bytes from the client. Under HTTP/1.1, those between requests belong to a head.
    pub(super) fn note_read(&mut self, bytes: &[u8]) {
        let expects_head =
            self.version == HttpVersion::Http1 && self.requests_in_flight == 0 && !self.is_upgraded;
        if expects_head && !bytes.is_empty() {
            self.head_since.get_or_insert_with(Instant::now);
            self.scanner.scan(bytes);
        }
    }

    pub(super) fn note_write_blocked(&mut self) {
        self.blocked_since.get_or_insert_with(Instant::now);
    }

    pub(super) fn note_write_done(&mut self) {
        self.blocked_since = None;
    }

    /// The deadline as things stand. It moves with each thing that is noted.
    pub(super) fn deadline(&self, limits: &Limits, response_timeout: Duration) -> Deadline {
        let deadline = self.deadline_by_limits(limits, response_timeout);
        match self.key_expiry {
            Some(expiry) if expiry < deadline.at => Deadline::blameless(expiry),
            _ => deadline,
        }
    }

    fn deadline_by_limits(&self, limits: &Limits, response_timeout: Duration) -> Deadline {
        if let Some(since) = self.blocked_since {
            return Deadline::with_fault(since + limits.stall_timeout, ClientFault::StoppedReading);
        }
        if let Some(since) = self.head_since {
            return Deadline::with_fault(since + limits.header_timeout, ClientFault::SlowHead);
        }
        if self.requests_in_flight == 0 {
            return Deadline::blameless(self.idle_since + limits.idle_timeout);
        }
        // Until a reply begins, its handler's own time-outs apply, so this deadline keeps receding.
        let slowest = self.replies.iter().map(|reply| reply.moved).min();
        let since = slowest.unwrap_or_else(Instant::now);
        let at = since + limits.stall_timeout + response_timeout;
        Deadline::with_fault(at, ClientFault::StoppedReading)
    }

    fn forget_reply(&mut self, request_number: u64) {
        self.replies
            .retain(|reply| reply.request_number != request_number);
    }
}

/// A request, from its head to the end of its reply.
pub(super) struct InFlight {
    pub activity: SharedActivity,
    /// What its raw head showed.
    pub content_length: ContentLength,
    number: u64,
}

impl InFlight {
    /// Notes that hyper has read a whole head.
    pub(super) fn begin(shared: &SharedActivity) -> Self {
        let mut activity = shared.lock();
        activity.requests_begun += 1;
        activity.requests_in_flight += 1;
        activity.head_since = None;
        let scanner = mem::take(&mut activity.scanner);
        Self {
            activity: shared.clone(),
            content_length: scanner.finish(),
            number: activity.requests_begun,
        }
    }

    /// Notes that hyper took a part of the reply. Under HTTP/1.1 the socket tells as much.
    pub(super) fn note_reply_moved(&self) {
        let mut activity = self.activity.lock();
        if activity.version == HttpVersion::Http2 {
            activity.forget_reply(self.number);
            activity.replies.push(ReplyProgress {
                request_number: self.number,
                moved: Instant::now(),
            });
        }
    }
}

impl Drop for InFlight {
    fn drop(&mut self) {
        let mut activity = self.activity.lock();
        activity.requests_in_flight -= 1;
        activity.forget_reply(self.number);
        activity.idle_since = Instant::now();
    }
}
