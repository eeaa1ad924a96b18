//! The crate's private parsers, for the targets in `fuzz/`. Only `cargo fuzz` compiles this.

use std::net::IpAddr;

use bytes::Bytes;
use futures_executor::block_on;
use http::{Request, Response};
use simgate_proto::identity::Impi;
use tokio::io::AsyncReadExt;

use crate::proxy;
use simgate_ue;

/// Whether a path is under `prefix`, and its XCAP users unless it is no one's. `None` if it is refused.
pub fn path(is_write: bool, text: &str, prefix: &[String]) -> Option<(bool, Option<Vec<String>>)> {
    proxy::fuzz(
        if is_write {
            &http::Method::PUT
        } else {
            &http::Method::GET
        },
        text,
        prefix,
    )
}

/// Peeks at bytes that come in two pieces. Gives the message, its parsed size, and what OpenSSL then gets.
pub fn handshake(first: &[u8], second: &[u8], kind: u8) -> (Option<Vec<u8>>, usize, Vec<u8>) {
    block_on(simgate_net::tls::fuzz(first.chain(second), kind))
}

/// Takes a PROXY header off the front of `bytes`. `None` if it is refused.
pub fn proxy_header(bytes: &mut &[u8]) -> Option<Option<IpAddr>> {
    block_on(simgate_net::fuzz(bytes)).ok()
}

/// Takes a request off the front of `unread`. `None` if it is left to hyper.
pub fn short_request(unread: &mut Bytes) -> Option<Request<Option<Bytes>>> {
    Some(simgate_net::http1::fuzz(unread, 1 << 16)?.map(|body| body.bytes().cloned()))
}

/// `None` if it is unfinished or left to hyper.
pub fn short_response(unread: &Bytes) -> Option<Response<Option<Bytes>>> {
    let simgate_net::http1::Parsed::Whole(response) = simgate_net::http1::response(unread) else {
        return None;
    };
    Some(response.map(|body| body.bytes().cloned()))
}

/// Runs every command that the client has against a card that answers by `transmit`.
pub fn card(
    transmit: impl FnMut(&[u8]) -> Option<Vec<u8>> + Send + Sync + 'static,
    options: &ue::UiccOptions,
) -> Result<Impi, String> {
    ue::fuzz(transmit, options).map_err(|error| format!("{error:#}"))
}
