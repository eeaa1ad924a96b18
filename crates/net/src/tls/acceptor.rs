//! Runs a server's handshake.
//!
//! It peeks at the ClientHello, and lets `psk` have the handshake if the host and the client can
//! agree on a pre-shared key. Otherwise it shows the certificate that covers the host, and asks for
//! the client's if the host takes them.

use std::{
    fs::OpenOptions,
    io,
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
    pin::Pin,
    sync::Arc,
    time::Instant,
};

use openssl::{
    error::ErrorStack,
    ssl::{self, Ssl, SslRef, SslVerifyMode},
    x509::{X509, X509Ref, X509VerifyResult},
};
use simgate_common::table::Table;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_openssl::SslStream;

use super::{
    contexts::{ContextError, ContextPurpose, SESSION_LIFETIME, ServerContexts},
    exporter::ChannelBinding,
    hello::ClientHello,
    info::{ClientChain, Psk, TlsInfo},
    peek::{AcceptedStream, PeekError, PeekableSocket},
    policy::{HandshakePolicy, HostsAndClient},
    profile,
    psk::{PskError, PskHandshake, PskSessions},
    reason::reason,
    wire::CLIENT_HELLO,
};
use crate::{
    certificate::{CertifiedKey, CertifiedNames, LoadError},
    observer::LOG_TARGET,
    pki,
    settings::{CertificateFiles, TlsProfile},
};

const MOST_CLIENT_CHAINS: usize = 4096;
const MOST_PSK_SESSIONS: usize = 65_536;

/// The key log holds secrets, so only its owner may read it.
const KEY_LOG_MODE: u32 = 0o600;

/// Why an [`Acceptor`] could not be set up.
#[derive(Debug, thiserror::Error)]
pub enum AcceptorError {
    /// A certificate or its key cannot be loaded.
    #[error(transparent)]
    Load(#[from] LoadError),
    /// OpenSSL will not serve with the certificate in this file.
    #[error("TLS cannot use {0}")]
    Unusable(PathBuf, #[source] ContextError),
    /// The key log cannot be written.
    #[error("cannot open the key log {0}")]
    KeyLog(PathBuf, #[source] io::Error),
}

/// Why a client's handshake failed.
#[derive(Debug, thiserror::Error)]
pub(crate) enum HandshakeError {
    #[error(transparent)]
    Peek(#[from] PeekError),
    #[error("the client does not speak TLS")]
    NotTls,
    #[error("the ClientHello is malformed")]
    MalformedHello,
    /// `advice` says what the client offered, and which profile would take that.
    #[error("{cause}; {advice}")]
    Negotiation {
        cause: NegotiationError,
        advice: String,
    },
    #[error("no cipher suite")]
    NoSuite,
    #[error(transparent)]
    OpenSsl(#[from] ErrorStack),
}

/// Why a handshake failed after a well-formed ClientHello.
#[derive(Debug, thiserror::Error)]
pub(crate) enum NegotiationError {
    #[error("{}", reason(.0))]
    Protocol(ssl::Error),
    #[error("the client's certificate is refused: {0}")]
    ClientCertificate(X509VerifyResult),
    #[error(transparent)]
    Psk(#[from] PskError),
    #[error(transparent)]
    Context(#[from] ContextError),
    #[error(transparent)]
    OpenSsl(#[from] ErrorStack),
}

/// The server's side of TLS: its certificates, its profile, and the sessions that may resume.
pub struct Acceptor {
    contexts: ServerContexts,
    /// What came with each client's certificate, by its fingerprint, since a ticket keeps only the
    /// certificate itself.
    client_chains: Table<Vec<u8>, Vec<X509>>,
    psk_sessions: PskSessions,
}

/// A handshake that has finished.
struct Negotiated<S> {
    stream: AcceptedStream<S>,
    /// The hosts that the connection is good for.
    names: Arc<CertifiedNames>,
    psk: Option<Psk>,
}

impl Acceptor {
    fn new(profile: TlsProfile, identities: Vec<CertifiedKey>, client_roots: Vec<X509>) -> Self {
        Self {
            contexts: ServerContexts::new(profile, identities, client_roots),
            client_chains: Table::new(MOST_CLIENT_CHAINS),
            psk_sessions: Table::new(MOST_PSK_SESSIONS),
        }
    }

    /// An acceptor with these certificates, of which the first serves clients that name no host or
    /// an unknown one. Each is tried out now, so that a bad one shows before any handshake.
    pub fn load(
        certificates: &[CertificateFiles],
        profile: TlsProfile,
    ) -> Result<Self, AcceptorError> {
        let mut identities = Vec::new();
        for files in certificates {
            identities.push(CertifiedKey::load(&files.chain, &files.key)?);
        }
        let acceptor = Self::new(profile, identities, Vec::new());

        let contexts = &acceptor.contexts;
        for (index, files) in certificates.iter().enumerate() {
            let purpose = ContextPurpose::Certificate {
                index,
                clients: None,
            };
            if let Err(error) = contexts.build(&purpose) {
                return Err(AcceptorError::Unusable(files.chain.clone(), error));
            }
            if contexts.certificates[index].identity.has_expired() {
                tracing::warn!(
                    target: LOG_TARGET,
                    "the certificate {} has expired",
                    files.chain.display()
                );
            }
        }
        Ok(acceptor)
    }

    /// An acceptor for other nodes, each of which must show a certificate from one of `roots`.
    pub(super) fn mutual(identity: CertifiedKey, roots: Vec<X509>) -> Self {
        Self::new(TlsProfile::Modern, vec![identity], roots)
    }

    /// Appends each connection's secrets to a file, for Wireshark.
    pub fn log_keys(&mut self, path: &Path) -> Result<(), AcceptorError> {
        let file = OpenOptions::new()
            .append(true)
            .create(true)
            .mode(KEY_LOG_MODE)
            .open(path)
            .map_err(|error| AcceptorError::KeyLog(path.into(), error))?;
        self.contexts.key_log = Some(Arc::new(file));
        Ok(())
    }

    /// Whether any of its certificates is good for this host.
    pub fn covers(&self, host: &str) -> bool {
        self.contexts.certificate_for(host).is_some()
    }

    /// Runs a client's handshake. Without `parties`, no host has a say in it.
    pub(crate) async fn accept<S: AsyncRead + AsyncWrite + Unpin>(
        &self,
        socket: S,
        parties: Option<HostsAndClient<'_>>,
    ) -> Result<(AcceptedStream<S>, TlsInfo), HandshakeError> {
        let mut socket = PeekableSocket::new(socket);
        let message = socket
            .peek(CLIENT_HELLO)
            .await?
            .ok_or(HandshakeError::NotTls)?;
        let hello = ClientHello::parse(&message.body).ok_or(HandshakeError::MalformedHello)?;

        let negotiated = self
            .negotiate(socket, &hello, message.records_length, parties)
            .await
            .map_err(|cause| HandshakeError::Negotiation {
                cause,
                advice: profile::advice(self.contexts.profile, &hello),
            })?;
        self.describe(negotiated, parties.map(|parties| parties.hosts))
    }

    async fn negotiate<S: AsyncRead + AsyncWrite + Unpin>(
        &self,
        socket: PeekableSocket<S>,
        hello: &ClientHello,
        hello_length: usize,
        parties: Option<HostsAndClient<'_>>,
    ) -> Result<Negotiated<S>, NegotiationError> {
        let Some(parties) = parties else {
            return self.negotiate_by_certificate(socket, hello, None).await;
        };
        let handshake = PskHandshake {
            contexts: &self.contexts,
            sessions: &self.psk_sessions,
            parties,
            hello,
            hello_length,
        };
        let Some(plan) = handshake.plan().await else {
            let hosts = Some(parties.hosts);
            return self.negotiate_by_certificate(socket, hello, hosts).await;
        };
        let (stream, psk) = handshake.run(plan, socket).await?;
        Ok(Negotiated {
            stream,
            names: Arc::new(CertifiedNames::only(&psk.claim.host)),
            psk: Some(psk),
        })
    }

    async fn negotiate_by_certificate<S: AsyncRead + AsyncWrite + Unpin>(
        &self,
        socket: PeekableSocket<S>,
        hello: &ClientHello,
        hosts: Option<&dyn HandshakePolicy>,
    ) -> Result<Negotiated<S>, NegotiationError> {
        let host = hello.server_name.as_deref();
        // The first certificate that covers the name; without one, the first of all.
        let covering = host.and_then(|host| self.contexts.certificate_for(host));
        let index = covering.unwrap_or(0);
        let clients = host.and_then(|host| hosts?.client_certificates(host));

        let purpose = ContextPurpose::Certificate { index, clients };
        let context = self.contexts.get(purpose, Instant::now())?;
        let mut stream = SslStream::new(Ssl::new(&context)?, socket)?;
        if let Err(error) = Pin::new(&mut stream).accept().await {
            return Err(match stream.ssl().verify_result() {
                X509VerifyResult::OK => NegotiationError::Protocol(error),
                verdict => NegotiationError::ClientCertificate(verdict),
            });
        }
        Ok(Negotiated {
            stream,
            names: self.contexts.certificates[index].names.clone(),
            psk: None,
        })
    }

    /// Gathers what handlers will want to know about a finished handshake.
    fn describe<S>(
        &self,
        negotiated: Negotiated<S>,
        hosts: Option<&dyn HandshakePolicy>,
    ) -> Result<(AcceptedStream<S>, TlsInfo), HandshakeError> {
        let Negotiated { stream, names, psk } = negotiated;
        let ssl = stream.ssl();
        let cipher = ssl.current_cipher().ok_or(HandshakeError::NoSuite)?;
        let client = self.client_chain(ssl)?;

        let takes_tokens = psk.is_none() && hosts.is_some_and(|hosts| hosts.takes_tokens(&names));
        let binding = if takes_tokens {
            ChannelBinding::of(ssl, ssl.certificate())
        } else {
            None
        };
        let info = TlsInfo {
            suite: cipher.protocol_id(),
            is_encrypted: cipher.bits().secret > 0,
            psk,
            binding,
            exported: None,
            names,
            asked_for_certificate: ssl.verify_mode() != SslVerifyMode::NONE,
            client,
        };
        Ok((stream, info))
    }

    /// The client's certificates, from this handshake or from the one that it resumes.
    fn client_chain(&self, ssl: &SslRef) -> Result<Option<Arc<ClientChain>>, ErrorStack> {
        let Some(leaf) = ssl.peer_certificate() else {
            return Ok(None);
        };
        let fingerprint = pki::fingerprint(&leaf)?.into_bytes();
        let now = Instant::now();
        let others = if ssl.session_reused() {
            let mut chains = self.client_chains.lock(&fingerprint);
            chains.get(&fingerprint, now).cloned().unwrap_or_default()
        } else {
            let issuers = verified_issuers(ssl);
            // A lone issuer is the anchor itself, which needs no remembering.
            if issuers.len() > 1 {
                let mut chains = self.client_chains.lock(&fingerprint);
                chains.force(fingerprint, issuers.clone(), now + SESSION_LIFETIME, now);
            }
            issuers
        };
        Ok(Some(Arc::new(ClientChain { leaf, others })))
    }
}

/// Only the certificates that led to an anchor, so that a client cannot make us hold others.
fn verified_issuers(ssl: &SslRef) -> Vec<X509> {
    let Some(path) = ssl.verified_chain() else {
        return Vec::new();
    };
    path.iter().skip(1).map(X509Ref::to_owned).collect()
}
