//! The server's side of TLS: a certificate chosen by SNI, or a pre-shared key.

mod hello;
mod mutual;
mod profile;
mod psk;

use std::{
    fs::{File, OpenOptions},
    io::Write,
    net::IpAddr,
    os::unix::fs::OpenOptionsExt,
    path::Path,
    pin::Pin,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow};
#[cfg(fuzzing)]
pub use hello::fuzz;
use hello::{Feed, Hello};
pub use mutual::MutualTlsContext;
use openssl::{
    ssl::{
        self, AlpnError, Ssl, SslContext, SslContextBuilder, SslMethod, SslMode, SslOptions,
        SslRef, SslVerifyMode,
    },
    x509::{X509, X509Ref, X509VerifyResult},
};
use parking_lot::Mutex;
pub use profile::suite_codes;
pub use psk::{Psk, PskClaim};
use simgate_proto::{UnixTime, kdf::KsNaf, sip_digest::EXPORTER_LABEL};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_openssl::SslStream;
use zeroize::Zeroizing;

use super::{
    TlsInfo,
    certificate::{self, CertifiedKey, CertifiedNames, Mutual},
};
use crate::{
    pki,
    settings::{CertificateFiles, TlsProfile},
};
use simgate_common::{BoxFuture, table::Table};

/// TS 33.222 5.3.1.5 ends a session after 24 hours. Tickets could renew one for ever, so new contexts,
/// with new ticket keys and an empty cache, take over this often.
const ROTATION: Duration = Duration::from_secs(24 * 3600);

const CLIENT_HELLO: u8 = 1;

/// What the hosts behind a listener want of a handshake.
pub trait HandshakePolicy: Send + Sync {
    /// The identity hint, if the host takes pre-shared keys at all.
    fn hint(&self, host: &str) -> Option<&str>;

    /// The key and its expiry. The source logs why there is none.
    fn key<'a>(
        &'a self,
        claim: &'a PskClaim,
        client: IpAddr,
    ) -> BoxFuture<'a, Option<(KsNaf, UnixTime)>>;

    fn client_certificates(&self, host: &str) -> Option<ClientCertificates>;

    /// Whether a host of this certificate takes tokens from browsers.
    fn takes_tokens(&self, names: &CertifiedNames) -> bool;
}

#[derive(Clone, PartialEq, Eq)]
pub struct ClientCertificates {
    pub required: bool,
    pub roots: Vec<X509>,
}

/// A certificate whose key the client has proved to hold, and the others that it sent.
pub struct ClientChain {
    pub leaf: X509,
    pub others: Vec<X509>,
}

impl ClientChain {
    pub fn names(&self) -> CertifiedNames {
        CertifiedNames::of(&self.leaf)
    }
}

/// Each has a context of its own, so a session of one can never resume in another.
#[derive(PartialEq, Eq)]
enum Purpose {
    Certificate(usize),
    Mutual(usize, ClientCertificates),
    Psk12 {
        host: String,
        hint: String,
        resumable: bool,
    },
    Psk13,
}

/// Why an [`Acceptor`] could not be set up.
#[derive(Debug, thiserror::Error)]
pub enum AcceptorError {
    /// A certificate or its key cannot be loaded.
    #[error(transparent)]
    Load(#[from] certificate::LoadError),
    /// OpenSSL will not serve with the certificate in this file.
    #[error("TLS cannot use {0}")]
    Unusable(
        std::path::PathBuf,
        #[source] Box<dyn std::error::Error + Send + Sync>,
    ),
    /// The key log cannot be written.
    #[error("cannot open the key log {0}")]
    KeyLog(std::path::PathBuf, #[source] std::io::Error),
}

pub struct Acceptor {
    profile: TlsProfile,
    identities: Vec<(Arc<CertifiedNames>, CertifiedKey)>,
    /// If there are any, each client must show a certificate from one of them.
    client_roots: Vec<X509>,
    key_log: Option<Arc<File>>,
    contexts: Mutex<Vec<(Purpose, Instant, SslContext)>>,
    /// What came with each client's certificate, by its hash, since a ticket keeps only the certificate itself.
    chains: Table<Vec<u8>, Vec<X509>>,
    /// Who is behind each TLS 1.2 session with a pre-shared key, by its id.
    sessions: Table<Vec<u8>, PskClaim>,
}

impl Acceptor {
    fn new(profile: TlsProfile, identities: Vec<CertifiedKey>, client_roots: Vec<X509>) -> Self {
        let identities = identities
            .into_iter()
            .map(|identity| (Arc::new(identity.names()), identity))
            .collect();
        Self {
            profile,
            identities,
            client_roots,
            key_log: None,
            contexts: Mutex::default(),
            chains: Table::new(4096),
            sessions: Table::new(65_536),
        }
    }

    pub fn load(
        certificates: &[CertificateFiles],
        profile: TlsProfile,
    ) -> Result<Self, AcceptorError> {
        let identities = certificates
            .iter()
            .map(|files| CertifiedKey::load(&files.chain, &files.key));
        let acceptor = Self::new(profile, identities.collect::<Result<_, _>>()?, Vec::new());
        for (index, CertificateFiles { chain, .. }) in certificates.iter().enumerate() {
            acceptor
                .build(&Purpose::Certificate(index))
                .map_err(|error| AcceptorError::Unusable(chain.clone(), error.into()))?;
            if acceptor.identities[index].1.has_expired() {
                tracing::warn!("the certificate {} has expired", chain.display());
            }
        }
        Ok(acceptor)
    }

    pub fn mutual(Mutual { identity, roots }: Mutual) -> Self {
        Self::new(TlsProfile::Modern, vec![identity], roots)
    }

    /// Appends each connection's secrets to a file, for Wireshark.
    pub fn log_keys(&mut self, path: &Path) -> Result<(), AcceptorError> {
        let file = OpenOptions::new()
            .append(true)
            .create(true)
            .mode(0o600)
            .open(path);
        self.key_log =
            Some(Arc::new(file.map_err(|error| {
                AcceptorError::KeyLog(path.into(), error)
            })?));
        Ok(())
    }

    pub fn covers(&self, host: &str) -> bool {
        self.identities.iter().any(|(names, _)| names.cover(host))
    }

    fn certify(&self, index: usize, context: &mut SslContextBuilder) -> Result<()> {
        profile::apply(self.profile, false, context)?;
        context.set_ciphersuites(profile::TLS13_SUITES)?;
        context.set_num_tickets(1)?;
        if !self.client_roots.is_empty() {
            context.set_verify_cert_store(certificate::store(&self.client_roots)?)?;
            self.client_roots
                .iter()
                .try_for_each(|root| context.add_client_ca(root))?;
            context.set_verify(SslVerifyMode::PEER | SslVerifyMode::FAIL_IF_NO_PEER_CERT);
        }
        Ok(self
            .identities
            .get(index)
            .context("there is no certificate")?
            .1
            .install(context)?)
    }

    fn build(&self, purpose: &Purpose) -> Result<SslContext> {
        let mut context = SslContext::builder(SslMethod::tls_server())?;
        context.set_groups_list("X25519:P-256:P-384")?;
        // Renegotiation could change the suite under a key that is bound to it.
        context.set_options(SslOptions::CIPHER_SERVER_PREFERENCE | SslOptions::NO_RENEGOTIATION);
        context.set_mode(
            SslMode::RELEASE_BUFFERS
                | SslMode::ENABLE_PARTIAL_WRITE
                | SslMode::ACCEPT_MOVING_WRITE_BUFFER,
        );
        context.set_read_ahead(true);
        context.set_session_id_context(b"simgate")?;
        context.set_alpn_select_callback(|_, offered| {
            ssl::select_next_proto(b"\x02h2\x08http/1.1", offered).ok_or(AlpnError::NOACK)
        });
        if let Some(file) = self.key_log.clone() {
            context.set_keylog_callback(move |_, line| {
                _ = (&*file).write_all(format!("{line}\n").as_bytes())
            });
        }
        match purpose {
            Purpose::Certificate(index) => self.certify(*index, &mut context)?,
            Purpose::Mutual(index, ClientCertificates { required, roots }) => {
                self.certify(*index, &mut context)?;
                context.set_verify_cert_store(pki::anchors(roots)?.build())?;
                // The store's own flags do not reach a handshake.
                context
                    .verify_param_mut()
                    .set_flags(openssl::x509::verify::X509VerifyFlags::PARTIAL_CHAIN)?;
                roots
                    .iter()
                    .try_for_each(|root| context.add_client_ca(root))?;
                let mut mode = SslVerifyMode::PEER;
                mode.set(SslVerifyMode::FAIL_IF_NO_PEER_CERT, *required);
                context.set_verify(mode);
            }
            Purpose::Psk12 {
                hint, resumable, ..
            } => psk::configure(&mut context, self.profile, Some(hint), *resumable)?,
            Purpose::Psk13 => psk::configure(&mut context, self.profile, None, false)?,
        }
        Ok(context.build())
    }

    fn context(&self, purpose: Purpose, now: Instant) -> Result<SslContext> {
        let mut contexts = self.contexts.lock();
        contexts.retain(|(_, made, _)| now < *made + ROTATION);
        if let Some((.., context)) = contexts.iter().find(|(other, ..)| *other == purpose) {
            return Ok(context.clone());
        }
        let context = self.build(&purpose)?;
        contexts.push((purpose, now, context.clone()));
        Ok(context)
    }

    fn presented(&self, ssl: &SslRef) -> Result<Option<Arc<ClientChain>>> {
        let Some(leaf) = ssl.peer_certificate() else {
            return Ok(None);
        };
        let (key, now) = (pki::fingerprint(&leaf)?.into_bytes(), Instant::now());
        // Only those that led to an anchor, so that a client cannot make us hold others.
        let mut others: Vec<X509> = ssl
            .verified_chain()
            .into_iter()
            .flatten()
            .skip(1)
            .map(ToOwned::to_owned)
            .collect();
        let mut chains = self.chains.lock(&key);
        if ssl.session_reused() {
            others = chains.get(&key, now).cloned().unwrap_or_default();
        } else if others.len() > 1 {
            chains.force(key, others.clone(), now + ROTATION, now);
        }
        Ok(Some(Arc::new(ClientChain { leaf, others })))
    }

    /// `psk` gives the hosts behind the listener, if it has any, and the client's address.
    pub(super) async fn accept<S: AsyncRead + AsyncWrite + Unpin>(
        &self,
        socket: S,
        psk: Option<(&dyn HandshakePolicy, IpAddr)>,
    ) -> Result<(SslStream<Feed<S>>, TlsInfo)> {
        let mut feed = Feed::new(socket);
        let (body, length) = feed
            .peek(CLIENT_HELLO)
            .await?
            .context("the client does not speak TLS")?;
        let hello = Hello::parse(&body).context("the ClientHello is malformed")?;
        let handshake = psk.map(|(source, client)| psk::Handshake {
            acceptor: self,
            source,
            hello: &hello,
            client,
        });
        let outcome = async {
            if let Some(handshake) = &handshake
                && let Some(plan) = handshake.plan().await
            {
                let (stream, psk) = handshake.run(plan, feed, length).await?;
                return Ok((
                    stream,
                    Arc::new(CertifiedNames::only(&psk.claim.host)),
                    Some(psk),
                ));
            }
            // The first certificate that covers the name; without one, the first of all.
            let covers = |host: &str| {
                self.identities
                    .iter()
                    .position(|(names, _)| names.cover(host))
            };
            let index = hello.name.as_deref().and_then(covers).unwrap_or(0);
            let clients = psk
                .zip(hello.name.as_deref())
                .and_then(|((hosts, _), name)| hosts.client_certificates(name));
            let purpose = clients.map_or(Purpose::Certificate(index), |clients| {
                Purpose::Mutual(index, clients)
            });
            let mut stream =
                SslStream::new(Ssl::new(&*self.context(purpose, Instant::now())?)?, feed)?;
            if let Err(error) = Pin::new(&mut stream).accept().await {
                return Err(match stream.ssl().verify_result() {
                    X509VerifyResult::OK => anyhow!(reason(&error)),
                    verdict => anyhow!("the client's certificate is refused: {verdict}"),
                });
            }
            anyhow::Ok((stream, self.identities[index].0.clone(), None))
        };
        let hosts = psk.map(|(hosts, _)| hosts);
        let (stream, names, psk) = outcome
            .await
            .map_err(|error| anyhow!("{error:#}; {}", profile::advice(self.profile, &hello)))?;
        let cipher = stream.ssl().current_cipher().context("no cipher suite")?;
        let (suite, is_encrypted) = (cipher.protocol_id(), cipher.bits().secret > 0);
        let (client, asked_for_certificate) = (
            self.presented(stream.ssl())?,
            stream.ssl().verify_mode() != SslVerifyMode::NONE,
        );
        let is_for_browsers =
            psk.is_none() && hosts.is_some_and(|hosts| hosts.takes_tokens(&names));
        let binding = ChannelBinding::of(
            stream.ssl(),
            stream.ssl().certificate().filter(|_| is_for_browsers),
        );
        Ok((
            stream,
            TlsInfo {
                suite,
                is_encrypted,
                names,
                asked_for_certificate,
                client,
                psk,
                exported: None,
                binding,
            },
        ))
    }
}

/// What ties a browser's token to one connection and one server (TS 33.222 D.1.3.2).
pub struct ChannelBinding {
    exported: Zeroizing<[u8; 48]>,
    end_point: Vec<u8>,
}

impl ChannelBinding {
    /// Before TLS 1.3, two connections can be given the same secrets unless they have the extended master secret
    /// (RFC 7627), so such a one has nothing to bind a token to.
    pub fn of(ssl: &SslRef, server: Option<&X509Ref>) -> Option<Box<Self>> {
        let is_unique =
            || ssl.version2() == Some(ssl::SslVersion::TLS1_3) || ssl.extms_support() == Some(true);
        let (end_point, mut exported) = (
            pki::end_point(server.filter(|_| is_unique())?).ok()?,
            Zeroizing::new([0; 48]),
        );
        ssl.export_keying_material(&mut *exported, "TLS_MK_Extr", None)
            .ok()?;
        Some(Box::new(Self {
            exported,
            end_point,
        }))
    }

    pub fn token(&self, key: &KsNaf) -> KsNaf {
        key.browser_token(&self.exported, &self.end_point)
    }
}

/// The secret that binds GBA_Digest to its connection.
pub fn export(ssl: &SslRef) -> Result<Zeroizing<[u8; 48]>, openssl::error::ErrorStack> {
    let mut secret = Zeroizing::new([0; 48]);
    ssl.export_keying_material(&mut *secret, EXPORTER_LABEL, None)?;
    Ok(secret)
}

/// OpenSSL's reason, without its file names and codes.
pub fn reason(error: &ssl::Error) -> String {
    let reason = error
        .ssl_error()
        .and_then(|stack| stack.errors().first()?.reason());
    reason.map_or_else(|| error.to_string(), String::from)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticket_keys_and_the_session_cache_are_replaced_after_a_day() {
        let (_, identity) = CertifiedKey::for_lab(&["a.example"]).unwrap();
        let (acceptor, start) = (
            Acceptor::mutual(Mutual {
                identity,
                roots: Vec::new(),
            }),
            Instant::now(),
        );
        let contexts = [0, 23, 24].map(|hours| {
            acceptor
                .context(
                    Purpose::Certificate(0),
                    start + Duration::from_secs(hours * 3600),
                )
                .unwrap()
        });
        assert!(
            std::ptr::eq(&*contexts[0], &*contexts[1])
                && !std::ptr::eq(&*contexts[0], &*contexts[2])
        );
    }
}
