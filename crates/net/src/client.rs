//! Opens connections: TCP with [`dial`], TLS on that with [`secure`], and HTTP/1.1 on either with
//! [`start`]. [`connect`] does all three. None has a time limit, so the caller sets one.

use std::{io, pin::Pin};

use hyper::client::conn::http1::{Builder, SendRequest};
use hyper_util::rt::TokioIo;
use openssl::{error::ErrorStack, ssl::SslConnector, x509::X509VerifyResult};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
};
use tokio_openssl::SslStream;

pub use crate::tls::connector::{builder, connector};
use crate::{
    body::Body,
    tls::{self, ChannelBinding, ExportedSecret},
};

/// For [`secure`], to offer no protocol by ALPN.
pub const NO_ALPN: &[u8] = b"";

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

/// An open HTTP/1.1 connection to a server, with what its TLS handshake established.
pub struct ClientConnection {
    /// Sends requests on it.
    pub sender: SendRequest<Body>,
    /// The IANA code of the cipher suite, under TLS.
    pub suite: Option<[u8; 2]>,
    /// Whether the server showed a certificate, and so took no pre-shared key.
    pub is_certified: bool,
    /// What ties a browser's token to the connection, if anything can.
    pub binding: Option<Box<ChannelBinding>>,
    /// The secret for GBA_Digest, under TLS.
    pub exported: Option<ExportedSecret>,
}

/// Opens an HTTP/1.1 connection. `tls` gives the connector, and the name that the server's
/// certificate must have.
pub async fn connect(
    host: &str,
    port: u16,
    tls: Option<(&SslConnector, &str)>,
) -> Result<ClientConnection, ConnectError> {
    let socket = dial(host, port).await?;
    let Some((connector, name)) = tls else {
        return start(socket).await;
    };
    let stream = secure(socket, connector, name, NO_ALPN).await?;

    let ssl = stream.ssl();
    let suite = ssl
        .current_cipher()
        .ok_or(ConnectError::NoSuite)?
        .protocol_id();
    let exported = tls::export(ssl).ok();
    let is_certified = ssl.peer_certificate().is_some();
    let binding = ChannelBinding::of(ssl, ssl.peer_certificate().as_deref());

    let connection = start(stream).await?;
    Ok(ClientConnection {
        suite: Some(suite),
        is_certified,
        binding,
        exported,
        ..connection
    })
}

/// Opens a TCP connection that sends each write at once.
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

/// Does a TLS handshake with a server whose certificate must have `name`.
///
/// `alpn` lists the protocols to offer, each after an octet with its length.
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
    let Err(error) = Pin::new(&mut stream).connect().await else {
        return Ok(stream);
    };
    let name = name.into();
    Err(match stream.ssl().verify_result() {
        X509VerifyResult::OK => ConnectError::Handshake {
            name,
            reason: tls::reason(&error),
        },
        verdict => ConnectError::Untrusted { name, verdict },
    })
}

/// Starts HTTP/1.1 on a stream, which a task of its own then drives.
pub async fn start<S>(stream: S) -> Result<ClientConnection, ConnectError>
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
        suite: None,
        exported: None,
        binding: None,
        is_certified: false,
    })
}
