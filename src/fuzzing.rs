//! The private parsers of simgate's crates, for the targets in `fuzz/`. Only `cargo fuzz` compiles
//! this.

use std::net::IpAddr;

use bytes::Bytes;
use futures_executor::block_on;
use http::{Method, Request, Response};
use simgate_net::{
    Body, fuzz,
    http1::{self, Parsed},
};
use simgate_proto::identity::Impi;
use simgate_ue::UiccOptions;
use tokio::io::AsyncReadExt;

use crate::proxy;

/// The limit on a request's head.
const LONGEST_HEAD: usize = 64 << 10;

/// Whether a path is under `prefix`, and its XCAP users unless it is no one's. `None` if it is
/// refused.
pub fn path(is_write: bool, text: &str, prefix: &[String]) -> Option<(bool, Option<Vec<String>>)> {
    let method = if is_write { Method::PUT } else { Method::GET };
    proxy::fuzz(&method, text, prefix)
}

/// Peeks for a TLS handshake message in bytes that come in two pieces. Gives the message, its
/// parsed size, and what OpenSSL then gets.
pub fn handshake(
    first: &[u8],
    second: &[u8],
    message_type: u8,
) -> (Option<Vec<u8>>, usize, Vec<u8>) {
    let peeked = block_on(fuzz::peek_at_handshake(first.chain(second), message_type));
    (peeked.message, peeked.parsed_size, peeked.passed_on)
}

/// Takes a PROXY header off the start of `bytes`, and gives any client that it names. `None` if it
/// is refused.
pub fn proxy_header(bytes: &mut &[u8]) -> Option<Option<IpAddr>> {
    block_on(fuzz::proxy_header(bytes)).ok()
}

/// Takes a request off the start of `unread`. `None` if it is left to hyper.
pub fn short_request(unread: &mut Bytes) -> Option<Request<Option<Bytes>>> {
    let request = fuzz::short_request(unread, LONGEST_HEAD)?;
    Some(request.map(content))
}

/// Parses a response. `None` if it is unfinished or left to hyper.
pub fn short_response(unread: &Bytes) -> Option<Response<Option<Bytes>>> {
    match http1::response(unread) {
        Parsed::Whole(response) => Some(response.map(content)),
        Parsed::Unfinished | Parsed::ForHyper => None,
    }
}

fn content(body: Body) -> Option<Bytes> {
    body.bytes().cloned()
}

/// Runs every command that the client has against a card that answers by `transmit`.
pub fn card(
    transmit: impl FnMut(&[u8]) -> Option<Vec<u8>> + Send + Sync + 'static,
    options: &UiccOptions,
) -> Result<Impi, String> {
    simgate_ue::fuzz(transmit, options).map_err(|error| format!("{error:#}"))
}
