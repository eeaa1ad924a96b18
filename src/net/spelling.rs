//! Header names as handsets need them: Samsung finds `WWW-Authenticate` and `ETag` in no other spelling.
//!
//! hyper keeps its spelling map private, but the map travels in a parsed message's extensions. So one
//! template is parsed over an in-memory pipe, and its extensions are attached to outgoing messages.

use anyhow::Result;
use http::{Extensions, Request};
use hyper_util::rt::TokioIo;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    sync::OnceCell,
};

use super::Body;

const TEMPLATE: &[u8] =
    b"HTTP/1.1 204 \r\nWWW-Authenticate: x\r\nAuthentication-Info: x\r\nETag: x\r\nContent-Length: 0\r\n\
    X-3GPP-Asserted-Identity: x\r\nX-3GPP-Authorization-Flags: x\r\nX-3GPP-Intended-Identity: x\r\n\
    Sec-WebSocket-Accept: x\r\nSec-WebSocket-Key: x\r\nSec-WebSocket-Version: x\r\n\r\n";

static SPELLING: OnceCell<Extensions> = OnceCell::const_new();

pub(crate) async fn prepare() -> Result<()> {
    SPELLING.get_or_try_init(parse_template).await.map(drop)
}

async fn parse_template() -> Result<Extensions> {
    let (ours, mut theirs) = tokio::io::duplex(4096);
    let mut builder = hyper::client::conn::http1::Builder::new();
    let (mut sender, connection) = builder.preserve_header_case(true).handshake(TokioIo::new(ours)).await?;
    tokio::spawn(connection);
    let response = sender.send_request(Request::new(Body::empty()));
    theirs.read_u8().await?;
    theirs.write_all(TEMPLATE).await?;
    let mut extensions = std::mem::take(response.await?.extensions_mut());
    extensions.remove::<hyper::ext::ReasonPhrase>();
    Ok(extensions)
}

pub(crate) fn apply(extensions: &mut Extensions) {
    match SPELLING.get() {
        Some(spelling) if extensions.is_empty() => extensions.clone_from(spelling),
        Some(spelling) => extensions.extend(spelling.clone()),
        None => {}
    }
}
