//! Header names as handsets need them: Samsung finds `WWW-Authenticate` and `ETag` in no other
//! spelling.
//!
//! hyper can write names as a map spells them, but keeps the map's type private. It does put such
//! a map in the extensions of a message that it has parsed. So one template is parsed over an
//! in-memory pipe, and its extensions are attached to outgoing messages.

use std::{io, mem};

use http::{Extensions, HeaderName, Request};
use hyper::{client::conn::http1, ext::ReasonPhrase};
use hyper_util::rt::TokioIo;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, duplex},
    sync::OnceCell,
};

use crate::body::Body;

/// The names whose spelling is fixed. All others get a capital at the start of each word.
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

/// More than the template needs, so that no write to the pipe has to wait.
const PIPE_CAPACITY: usize = 4096;

/// The parsed template. It is a constant, but a static holds it, because working it out takes an
/// async runtime.
static TEMPLATE: OnceCell<Extensions> = OnceCell::const_new();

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

/// Parses the template, unless that has been done. Until then, [`apply`] does nothing.
pub async fn prepare() -> Result<(), TemplateError> {
    TEMPLATE.get_or_try_init(parse_template).await?;
    Ok(())
}

/// Plays the server to a hyper client, and answers it with one header of each name.
async fn parse_template() -> Result<Extensions, TemplateError> {
    let (client_end, mut server_end) = duplex(PIPE_CAPACITY);
    let (mut sender, connection) = http1::Builder::new()
        .preserve_header_case(true)
        .handshake(TokioIo::new(client_end))
        .await?;
    tokio::spawn(connection);
    let response = sender.send_request(Request::new(Body::empty()));

    // hyper takes no response until it has begun to send the request.
    server_end.read_u8().await?;
    let template = format!("HTTP/1.1 204 \r\n{}: x\r\n\r\n", NAMES.join(": x\r\n"));
    server_end.write_all(template.as_bytes()).await?;

    let mut extensions = mem::take(response.await?.extensions_mut());
    extensions.remove::<ReasonPhrase>();
    Ok(extensions)
}

/// Makes hyper spell the headers of the message that has these extensions.
pub fn apply(extensions: &mut Extensions) {
    let Some(template) = TEMPLATE.get() else {
        return;
    };
    if extensions.is_empty() {
        extensions.clone_from(template);
    } else {
        extensions.extend(template.clone());
    }
}

/// Appends a name in its spelling, for messages that do not go through hyper.
pub(crate) fn write(name: &HeaderName, out: &mut Vec<u8>) {
    let name = name.as_str();
    if let Some(fixed) = NAMES.iter().find(|fixed| fixed.eq_ignore_ascii_case(name)) {
        out.extend_from_slice(fixed.as_bytes());
        return;
    }
    let start = out.len();
    out.extend_from_slice(name.as_bytes());
    let mut starts_word = true;
    for byte in &mut out[start..] {
        if starts_word {
            byte.make_ascii_uppercase();
        }
        starts_word = *byte == b'-';
    }
}
