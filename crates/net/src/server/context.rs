//! What both ways of serving a connection are given, and the faults that they return.

use std::time::Duration;

use tokio::time::Instant;

use crate::admission::{Admission, Permit};

/// The limits that a connection is served under, and its place in the count of connections.
pub(crate) struct ServeContext<'a> {
    pub admission: &'a Admission,
    /// The longest that the handler may keep the client waiting.
    pub response_timeout: Duration,
    /// When the wait for the next request's head began.
    pub head_since: Instant,
    pub permit: Permit,
}

/// The version of HTTP that a connection speaks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum HttpVersion {
    /// HTTP/1.1, or HTTP/1.0.
    Http1,
    Http2,
}

/// What a client did to lose its connection. It goes to the log. Merely going away is no fault.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ClientFault {
    #[error("no whole request came within limits.header_timeout")]
    SlowHead,
    #[error("the client stopped reading")]
    StoppedReading,
    #[error(transparent)]
    Malformed(hyper::Error),
}
