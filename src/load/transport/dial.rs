//! Opens connections. No TLS session is ever resumed, so each costs the server a full handshake.

use std::net::SocketAddr;

use anyhow::{Context, Result, ensure};
use openssl::{
    error::ErrorStack,
    ssl::{SslConnector, SslConnectorBuilder, SslMode},
    x509::X509,
};
use simgate_net::{
    certificate::CertifiedKey,
    client,
    tls::{self, ChannelBinding},
};
use simgate_ue::internal::{
    psk::{self, PskOffer},
    sim::ExportedSecret,
};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
};
use tokio_openssl::SslStream;

use crate::load::target::HttpTarget;

/// What handsets offer. OpenSSL's own first choice, ML-KEM, would burden only the servers that have
/// it.
const GROUPS: &str = "X25519:P-256:P-384";
const TLS13_SUITES: &str =
    "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256";

// Lists of protocols for ALPN, in which each name follows its length.
const NO_ALPN: &[u8] = b"";
const ALPN_HTTP2: &[u8] = b"\x02h2";

tokio::task_local! {
    /// The offer for the handshake that this task is making. All handsets share one TLS context,
    /// and this is how its callback learns whose turn it is.
    static PSK_OFFER: PskOffer;
}

/// A connection, with TLS or without.
pub(crate) trait ByteStream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> ByteStream for T {}

/// What a TLS handshake is to do besides the usual. Only what will be used is computed.
pub(crate) enum HandshakeKind {
    Plain,
    /// Insists on HTTP/2.
    Http2,
    /// Insists on this pre-shared key.
    Psk(PskOffer),
    /// Exports the secret that GBA_Digest needs.
    ForUb,
    /// Gives the [`ChannelBinding`] that a browser's token needs.
    ForToken,
}

/// A new connection, and what its handshake has yielded.
pub(crate) struct DialledStream {
    pub socket: Box<dyn ByteStream>,
    /// The IANA code of the cipher suite, under TLS.
    pub suite: Option<[u8; 2]>,
    pub binding: Option<Box<ChannelBinding>>,
    pub exported: Option<ExportedSecret>,
}

/// The TLS settings of a run.
pub(crate) struct Dialer {
    with_certificates: SslConnector,
    with_psk: SslConnector,
}

impl Dialer {
    /// Trusts `roots`, or the system's authorities if there are none, and shows `identity` to a
    /// server that asks for a certificate.
    pub(crate) fn new(roots: &[X509], identity: Option<&CertifiedKey>) -> Result<Self> {
        let mut with_psk = handset_settings(roots, identity)?;
        with_psk.set_cipher_list(psk::TLS12_SUITE)?;
        with_psk.set_psk_client_callback(|ssl, _hint, identity_out, key_out| {
            PSK_OFFER
                .try_with(|offer| offer.write(ssl, identity_out, key_out))
                .unwrap_or_else(|_| Err(ErrorStack::get()))
        });
        Ok(Self {
            with_certificates: handset_settings(roots, identity)?.build(),
            with_psk: with_psk.build(),
        })
    }

    /// Connects to a target. `handshake` matters only if that has TLS.
    pub(crate) async fn open(
        &self,
        target: &HttpTarget,
        handshake: HandshakeKind,
    ) -> Result<DialledStream> {
        let socket = tcp(target.address).await?;
        let host = &target.origin.host;
        match handshake {
            _ if !target.origin.tls => Ok(DialledStream {
                socket: Box::new(socket),
                suite: None,
                binding: None,
                exported: None,
            }),
            HandshakeKind::Psk(offer) => self.secure_by_psk(socket, host, offer).await,
            other => self.secure_by_certificate(socket, host, &other).await,
        }
    }

    async fn secure_by_psk(
        &self,
        socket: TcpStream,
        host: &str,
        offer: PskOffer,
    ) -> Result<DialledStream> {
        let handshake = client::secure(socket, &self.with_psk, host, NO_ALPN);
        let stream = PSK_OFFER.scope(offer, handshake).await?;
        ensure!(
            stream.ssl().peer_certificate().is_none(),
            "the server did not take the pre-shared key"
        );
        Ok(DialledStream::of_tls(stream))
    }

    async fn secure_by_certificate(
        &self,
        socket: TcpStream,
        host: &str,
        handshake: &HandshakeKind,
    ) -> Result<DialledStream> {
        let alpn = match handshake {
            HandshakeKind::Http2 => ALPN_HTTP2,
            _ => NO_ALPN,
        };
        let stream = client::secure(socket, &self.with_certificates, host, alpn).await?;

        let ssl = stream.ssl();
        let mut binding = None;
        let mut exported = None;
        match handshake {
            HandshakeKind::Plain | HandshakeKind::Psk(_) => {}
            HandshakeKind::Http2 => ensure!(
                ssl.selected_alpn_protocol() == Some(b"h2"),
                "the server does not offer HTTP/2"
            ),
            HandshakeKind::ForUb => exported = Some(tls::export(ssl)?),
            HandshakeKind::ForToken => {
                binding = ChannelBinding::of(ssl, ssl.peer_certificate().as_deref());
            }
        }
        Ok(DialledStream {
            binding,
            exported,
            ..DialledStream::of_tls(stream)
        })
    }
}

impl DialledStream {
    fn of_tls(stream: SslStream<TcpStream>) -> Self {
        let cipher = stream.ssl().current_cipher();
        Self {
            suite: cipher.map(|cipher| cipher.protocol_id()),
            socket: Box::new(stream),
            binding: None,
            exported: None,
        }
    }
}

fn handset_settings(
    roots: &[X509],
    identity: Option<&CertifiedKey>,
) -> Result<SslConnectorBuilder> {
    let mut builder = client::builder(roots, identity)?;
    builder.set_groups_list(GROUPS)?;
    builder.set_ciphersuites(TLS13_SUITES)?;
    builder.set_read_ahead(true);
    builder.set_mode(SslMode::RELEASE_BUFFERS);
    Ok(builder)
}

/// Connects to an address that was looked up before the run.
pub(super) async fn tcp(address: SocketAddr) -> Result<TcpStream> {
    let socket = TcpStream::connect(address)
        .await
        .with_context(|| format!("cannot connect to {address}"))?;
    socket.set_nodelay(true)?;
    Ok(socket)
}
