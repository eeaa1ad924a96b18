//! Header names as handsets need them: Samsung finds `WWW-Authenticate` and `ETag` in no other spelling.
//!
//! hyper keeps its spelling map private, but the map travels in a parsed message's extensions. So one
//! template is parsed over an in-memory pipe, and its extensions are attached to outgoing messages.

use std::io;

use http::{Extensions, Request};
use hyper_util::rt::TokioIo;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    sync::OnceCell,
};

use super::Body;

/// All others have a capital at the start of each word.
const NAMES: [&str; 10] = [
    "Authentication-Info",
    "Content-Length",
    "WWW-Authenticate",
    "ETag",
    "X-3GPP-Asserted-Identity",
    "X-3GPP-Authorization-Flags",
    "X-3GPP-Intended-Identity",
    "Sec-WebSocket-Accept",
    "Sec-WebSocket-Key",
    "Sec-WebSocket-Version",
];

static SPELLING: OnceCell<Extensions> = OnceCell::const_new();

/// Why the template could not be parsed.
#[derive(Debug, thiserror::Error)]
pub enum TemplateError {
    /// The pipe to hyper failed.
    #[error(transparent)]
    Pipe(#[from] io::Error),
    /// hyper refused the template.
    #[error(transparent)]
    Http(#[from] hyper::Error),
}

pub async fn prepare() -> Result<(), TemplateError> {
    SPELLING.get_or_try_init(parse_template).await.map(drop)
}

async fn parse_template() -> Result<Extensions, TemplateError> {
    let (ours, mut theirs) = tokio::io::duplex(4096);
    let mut builder = hyper::client::conn::http1::Builder::new();
    let (mut sender, connection) = builder
        .preserve_header_case(true)
        .handshake(TokioIo::new(ours))
        .await?;
    tokio::spawn(connection);
    let response = sender.send_request(Request::new(Body::empty()));
    theirs.read_u8().await?;
    theirs
        .write_all(format!("HTTP/1.1 204 \r\n{}: x\r\n\r\n", NAMES.join(": x\r\n")).as_bytes())
        .await?;
    let mut extensions = std::mem::take(response.await?.extensions_mut());
    extensions.remove::<hyper::ext::ReasonPhrase>();
    Ok(extensions)
}

pub fn apply(extensions: &mut Extensions) {
    match SPELLING.get() {
        Some(spelling) if extensions.is_empty() => extensions.clone_from(spelling),
        Some(spelling) => extensions.extend(spelling.clone()),
        None => {}
    }
}

/// For messages that do not go through hyper.
pub(super) fn write(name: &http::HeaderName, out: &mut Vec<u8>) {
    let (name, start) = (name.as_str(), out.len());
    if let Some(known) = NAMES.iter().find(|known| known.eq_ignore_ascii_case(name)) {
        return out.extend_from_slice(known.as_bytes());
    }
    out.extend_from_slice(name.as_bytes());
    let mut starts_word = true;
    for byte in &mut out[start..] {
        if starts_word {
            byte.make_ascii_uppercase();
        }
        starts_word = *byte == b'-';
    }
}
