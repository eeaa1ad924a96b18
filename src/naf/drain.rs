//! Reads the body of a request that is being refused.
//!
//! A server closes an HTTP/1.1 connection on which a body is left unread. The client's retry would
//! then need a new connection, which may have another cipher suite and so another key.

use std::time::Duration;

use http::{header, request::Parts};
use simgate_net::Body;

const MAX_LENGTH: usize = 64 * 1024;
const TIMEOUT: Duration = Duration::from_secs(2);

/// Buffers the body if it is small and comes soon, and else leaves it.
pub(super) async fn drain_body(head: &Parts, body: &mut Body) {
    // A client that sent `Expect` waits to be asked for its body, and reading would ask for it.
    if head.headers.contains_key(header::EXPECT) {
        return;
    }
    let _ = tokio::time::timeout(TIMEOUT, body.buffer(MAX_LENGTH)).await;
}
