//! Opens connections: TCP, TLS and HTTP/1.1.

use std::{io, pin::Pin};

use hyper::client::conn::http1::{Builder, SendRequest};
use hyper_util::rt::TokioIo;
use openssl::{
    error::ErrorStack,
    ssl::{SslConnector, SslConnectorBuilder, SslMethod, SslVersion},
    x509::{X509, X509VerifyResult},
};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
};
use tokio_openssl::SslStream;

use super::{
    Body,
    certificate::{self, CertifiedKey},
    tls,
};

/// Why a connection could not be opened.
#[derive(Debug, thiserror::Error)]
pub enum ConnectError {
    /// The name does not resolve, or TCP failed.
    #[error("cannot connect to {host}:{port}")]
    Unreachable {
        /// The name or address that was dialled.
        host: String,
        /// The port that was dialled.
        port: u16,
        /// What the system said.
        source: io::Error,
    },
    /// The server's certificate was refused.
    #[error("the certificate of {name} is not trusted: {verdict}")]
    Untrusted {
        /// The name that the certificate had to have.
        name: String,
        /// What is wrong with it.
        verdict: X509VerifyResult,
    },
    /// The TLS handshake failed in any other way.
    #[error("the TLS handshake with {name} failed: {reason}")]
    Handshake {
        /// The name that was asked for.
        name: String,
        /// What OpenSSL said.
        reason: String,
    },
    /// The handshake ended without a cipher suite.
    #[error("no cipher suite")]
    NoSuite,
    /// The socket could not be set up.
    #[error(transparent)]
    Socket(#[from] io::Error),
    /// TLS could not be set up.
    #[error(transparent)]
    OpenSsl(#[from] ErrorStack),
    /// HTTP could not be set up.
    #[error(transparent)]
    Http(#[from] hyper::Error),
}

pub struct ClientConnection {
    pub sender: SendRequest<Body>,
    /// The IANA code of the cipher suite, under TLS.
    pub suite: Option<[u8; 2]>,
    /// Whether the server showed a certificate, and so took no pre-shared key.
    pub is_certified: bool,
    pub binding: Option<Box<tls::ChannelBinding>>,
    /// For GBA_Digest, under TLS.
    pub exported: Option<zeroize::Zeroizing<[u8; 48]>>,
}

/// Trusts `roots` alone, or the system's authorities if there are none.
pub fn connector(
    roots: &[X509],
    identity: Option<&CertifiedKey>,
) -> Result<SslConnector, ErrorStack> {
    builder(roots, identity).map(SslConnectorBuilder::build)
}

pub fn builder(
    roots: &[X509],
    identity: Option<&CertifiedKey>,
) -> Result<SslConnectorBuilder, ErrorStack> {
    let mut builder = SslConnector::builder(SslMethod::tls_client())?;
    builder.set_min_proto_version(Some(SslVersion::TLS1_2))?;
    if !roots.is_empty() {
        builder.set_cert_store(certificate::store(roots)?);
    } else if let Some(file) = openssl_probe::probe().cert_file {
        // A vendored OpenSSL does not know where this system keeps them.
        builder.set_ca_file(file)?;
    }
    identity
        .map(|identity| identity.install(&mut builder))
        .transpose()?;
    Ok(builder)
}

pub async fn dial(host: &str, port: u16) -> Result<TcpStream, ConnectError> {
    let socket =
        TcpStream::connect((host, port))
            .await
            .map_err(|source| ConnectError::Unreachable {
                host: host.into(),
                port,
                source,
            })?;
    socket.set_nodelay(true)?;
    Ok(socket)
}

/// `name` is the one that the server's certificate must have.
pub async fn secure(
    socket: TcpStream,
    connector: &SslConnector,
    name: &str,
    alpn: &[u8],
) -> Result<SslStream<TcpStream>, ConnectError> {
    let mut ssl = connector.configure()?.into_ssl(name)?;
    if !alpn.is_empty() {
        ssl.set_alpn_protos(alpn)?;
    }
    let mut stream = SslStream::new(ssl, socket)?;
    match (
        Pin::new(&mut stream).connect().await,
        stream.ssl().verify_result(),
    ) {
        (Ok(()), _) => Ok(stream),
        (Err(error), X509VerifyResult::OK) => Err(ConnectError::Handshake {
            name: name.into(),
            reason: tls::reason(&error),
        }),
        (Err(_), verdict) => Err(ConnectError::Untrusted {
            name: name.into(),
            verdict,
        }),
    }
}

pub async fn connect(
    host: &str,
    port: u16,
    tls: Option<(&SslConnector, &str)>,
) -> Result<ClientConnection, ConnectError> {
    let socket = dial(host, port).await?;
    let Some((connector, name)) = tls else {
        return start(socket, None).await;
    };
    let stream = secure(socket, connector, name, b"").await?;
    let suite = stream
        .ssl()
        .current_cipher()
        .ok_or(ConnectError::NoSuite)?
        .protocol_id();
    let exported = tls::export(stream.ssl()).ok();
    let is_certified = stream.ssl().peer_certificate().is_some();
    let binding = tls::ChannelBinding::of(stream.ssl(), stream.ssl().peer_certificate().as_deref());
    Ok(ClientConnection {
        exported,
        binding,
        is_certified,
        ..start(stream, Some(suite)).await?
    })
}

pub async fn start<S>(stream: S, suite: Option<[u8; 2]>) -> Result<ClientConnection, ConnectError>
where
    S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
{
    let (sender, connection) = Builder::new()
        .title_case_headers(true)
        .handshake(TokioIo::new(stream))
        .await?;
    tokio::spawn(connection.with_upgrades());
    Ok(ClientConnection {
        sender,
        suite,
        exported: None,
        binding: None,
        is_certified: false,
    })
}
