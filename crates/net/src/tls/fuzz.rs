//! A way into the parsers that run before OpenSSL, for a fuzz target.

use tokio::io::{AsyncRead, AsyncReadExt};

use super::{hello::ClientHello, peek::PeekableSocket, profile, wire::TLS_1_3};
use crate::settings::TlsProfile;

/// No ClientHello may put as much as this into the log.
const ADVICE_BOUND: usize = 400;

/// What came of peeking at a client's bytes.
pub struct Peeked {
    /// The body of the handshake message, if there was one of the wanted type.
    pub message: Option<Vec<u8>>,
    /// How many octets were kept from it, if it parsed as a ClientHello.
    pub parsed_size: usize,
    /// What OpenSSL would have read afterwards.
    pub passed_on: Vec<u8>,
}

/// Peeks for a message of this type, and then reads to the end as OpenSSL would.
pub async fn peek_at_handshake(socket: impl AsyncRead + Unpin, message_type: u8) -> Peeked {
    let mut socket = PeekableSocket::new(socket);
    let peeked = socket.peek(message_type).await.ok().flatten();
    let message = peeked.map(|peeked| peeked.body);

    let mut parsed_size = 0;
    if let Some(hello) = message.as_deref().and_then(ClientHello::parse) {
        assert!(hello.version <= TLS_1_3);
        assert!(profile::advice(TlsProfile::Modern, &hello).len() < ADVICE_BOUND);
        parsed_size = hello.session_id.len()
            + size_of_val(hello.suites.as_slice())
            + hello.server_name.as_ref().map_or(0, String::len)
            + hello.psk_identities.concat().len();
    }

    let mut passed_on = Vec::new();
    let _ = socket.read_to_end(&mut passed_on).await;
    Peeked {
        message,
        parsed_size,
        passed_on,
    }
}
