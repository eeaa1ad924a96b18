//! Ways into the private parsers, for fuzz targets. Only `cargo fuzz` compiles this.

use std::net::IpAddr;

use bytes::Bytes;
use http::Request;

pub use crate::proxy_protocol::ProxyHeaderError;
pub use crate::tls::fuzz::{Peeked, peek_at_handshake};
use crate::{body::Body, http1, proxy_protocol};

/// Takes a PROXY header off the start of `bytes`, and gives the client that it names.
pub async fn proxy_header(bytes: &mut &[u8]) -> Result<Option<IpAddr>, ProxyHeaderError> {
    proxy_protocol::read(bytes).await
}

/// Takes a request off the start of `unread`, if it is one for the short path.
pub fn short_request(unread: &mut Bytes, longest_head: usize) -> Option<Request<Body>> {
    http1::read::request(unread, longest_head)
}
