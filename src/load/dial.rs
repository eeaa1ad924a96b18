//! Opens connections. No session is ever resumed, so each costs the server a full handshake.

use std::{net::SocketAddr, pin::Pin};

use anyhow::{Context, Result, bail, ensure};
use openssl::{
    error::ErrorStack,
    ex_data::Index,
    ssl::{Ssl, SslConnector, SslMode, SslVersion},
    x509::{X509, X509VerifyResult},
};
use simgate_proto::{identity::UaProtocol, kdf::KsNaf};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
};
use tokio_openssl::SslStream;

use super::Target;
use simgate_net::{
    certificate::CertifiedKey,
    client,
    tls::{self, ChannelBinding},
};

/// Only one PSK suite is offered for TLS 1.2, so its key can be derived before the handshake.
const PSK_SUITE: &str = "ECDHE-PSK-CHACHA20-POLY1305";
pub(super) const TLS12_PSK: UaProtocol = UaProtocol::tls([0xcc, 0xac]);

pub(super) trait Socket: AsyncRead + AsyncWrite + Unpin + Send {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send> Socket for T {}

pub(super) struct PskOffer {
    pub identity: String,
    pub tls12: KsNaf,
    pub tls13: KsNaf,
}

/// What a handshake is to do besides the usual.
pub(super) enum Extra {
    Nothing,
    Http2,
    Psk(PskOffer),
    /// Gives the secret that GBA_Digest needs.
    Export,
    /// Gives a [`ChannelBinding`].
    Bind,
}

pub(super) type Exported = zeroize::Zeroizing<[u8; 48]>;

pub(super) struct Opened {
    pub socket: Box<dyn Socket>,
    /// The IANA code of the cipher suite, under TLS.
    pub suite: Option<[u8; 2]>,
    pub binding: Option<Box<ChannelBinding>>,
    pub exported: Option<Exported>,
}

pub(crate) struct Dialer {
    certified: SslConnector,
    with_psk: SslConnector,
    offer: Index<Ssl, PskOffer>,
}

pub(super) async fn tcp(address: SocketAddr) -> Result<TcpStream> {
    let socket = TcpStream::connect(address)
        .await
        .with_context(|| format!("cannot connect to {address}"))?;
    socket.set_nodelay(true)?;
    Ok(socket)
}

impl Dialer {
    pub(crate) fn new(roots: &[X509], identity: Option<&CertifiedKey>) -> Result<Self> {
        let builder = || -> Result<_> {
            let mut builder = client::builder(roots, identity)?;
            // What handsets offer. OpenSSL's own first choice, ML-KEM, would burden only the servers that have it.
            builder.set_groups_list("X25519:P-256:P-384")?;
            builder.set_ciphersuites(
                "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256",
            )?;
            builder.set_read_ahead(true);
            builder.set_mode(SslMode::RELEASE_BUFFERS);
            Ok(builder)
        };
        let (mut with_psk, offer) = (builder()?, Ssl::new_ex_index::<PskOffer>()?);
        with_psk.set_cipher_list(PSK_SUITE)?;
        with_psk.set_psk_client_callback(move |ssl, _, identity_out, key_out| {
            let PskOffer {
                identity,
                tls12,
                tls13,
            } = ssl.ex_data(offer).ok_or_else(ErrorStack::get)?;
            let places = identity_out
                .get_mut(..=identity.len())
                .zip(key_out.first_chunk_mut());
            let (identity_out, key_out) = places.ok_or_else(ErrorStack::get)?;
            identity_out.copy_from_slice(&[identity.as_bytes(), b"\0"].concat());
            *key_out = *if ssl.version2() == Some(SslVersion::TLS1_2) {
                tls12
            } else {
                tls13
            }
            .expose();
            Ok(key_out.len())
        });
        Ok(Self {
            certified: builder()?.build(),
            with_psk: with_psk.build(),
            offer,
        })
    }

    pub(super) async fn open(&self, target: &Target, extra: Extra) -> Result<Opened> {
        let (socket, host) = (tcp(target.address).await?, &target.origin.host);
        if !target.origin.tls {
            return Ok(Opened {
                socket: Box::new(socket),
                suite: None,
                binding: None,
                exported: None,
            });
        }
        let (is_psk, is_http2) = (
            matches!(extra, Extra::Psk(_)),
            matches!(extra, Extra::Http2),
        );
        let mut ssl = if is_psk {
            &self.with_psk
        } else {
            &self.certified
        }
        .configure()?
        .into_ssl(host)?;
        let (mut binds, mut exports) = (false, false);
        match extra {
            Extra::Nothing => {}
            Extra::Http2 => ssl.set_alpn_protos(b"\x02h2")?,
            Extra::Psk(offer) => ssl.set_ex_data(self.offer, offer),
            Extra::Export => exports = true,
            Extra::Bind => binds = true,
        }
        let mut stream = SslStream::new(ssl, socket)?;
        match (
            Pin::new(&mut stream).connect().await,
            stream.ssl().verify_result(),
        ) {
            (Ok(()), _) => {}
            (Err(error), X509VerifyResult::OK) => {
                bail!(
                    "the TLS handshake with {host} failed: {}",
                    tls::reason(&error)
                )
            }
            (Err(_), verdict) => bail!("the certificate of {host} is not trusted: {verdict}"),
        }
        let (ssl, certificate) = (stream.ssl(), stream.ssl().peer_certificate());
        ensure!(
            !is_psk || certificate.is_none(),
            "the server did not take the pre-shared key"
        );
        ensure!(
            !is_http2 || ssl.selected_alpn_protocol() == Some(b"h2"),
            "the server does not offer HTTP/2"
        );
        let binding = ChannelBinding::of(ssl, certificate.as_deref().filter(|_| binds));
        let suite = ssl.current_cipher().map(|suite| suite.protocol_id());
        let exported = exports.then(|| tls::export(ssl)).transpose()?;
        Ok(Opened {
            socket: Box::new(stream),
            suite,
            binding,
            exported,
        })
    }
}
