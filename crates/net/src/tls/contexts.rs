//! Makes a server's OpenSSL contexts, one for each purpose, and renews them daily.
//!
//! A context holds the session cache and the ticket keys. So a session can resume only for the
//! purpose that it began with, and only until its context is replaced.

use std::{
    fs::File,
    io::Write,
    sync::Arc,
    time::{Duration, Instant},
};

use openssl::{
    error::ErrorStack,
    ssl::{
        AlpnError, SslContext, SslContextBuilder, SslMethod, SslMode, SslOptions, SslVerifyMode,
        select_next_proto,
    },
    x509::{X509, verify::X509VerifyFlags},
};
use parking_lot::Mutex;

use super::{
    policy::ClientCertificates,
    profile::{self, ServerProof},
    psk_context::{self, HintError, Resumption},
};
use crate::{
    certificate::{self, CertifiedKey, CertifiedNames},
    pki,
    settings::TlsProfile,
};

/// TS 33.222 5.3.1.5 ends a session after 24 hours. Tickets could renew one for ever, so new
/// contexts, with new ticket keys and an empty cache, take over this often.
pub(super) const SESSION_LIFETIME: Duration = Duration::from_secs(24 * 3600);

const KEY_EXCHANGE_GROUPS: &str = "X25519:P-256:P-384";

/// HTTP/2 and then HTTP/1.1, each after its length.
const ALPN_PROTOCOLS: &[u8] = b"\x02h2\x08http/1.1";

/// Why an OpenSSL context could not be made.
#[derive(Debug, thiserror::Error)]
pub enum ContextError {
    /// The server has no certificate.
    #[error("there is no certificate")]
    NoCertificate,
    /// A host's PSK identity hint cannot be used.
    #[error(transparent)]
    Hint(#[from] HintError),
    /// OpenSSL refused a setting, a certificate or a key.
    #[error(transparent)]
    OpenSsl(#[from] ErrorStack),
}

/// The kind of handshake that a context is for.
#[derive(PartialEq, Eq)]
pub(super) enum ContextPurpose {
    /// By the server certificate at `index`, and by the client's too if its host asks for one.
    Certificate {
        index: usize,
        clients: Option<ClientCertificates>,
    },
    /// By a pre-shared key, up to TLS 1.2. Each host has its own, so that a session cannot resume
    /// at another.
    Psk12 {
        host: String,
        hint: String,
        resumption: Resumption,
    },
    /// By a pre-shared key, under TLS 1.3.
    Psk13,
}

/// One of the certificates that a server can show.
pub(super) struct ServerCertificate {
    pub names: Arc<CertifiedNames>,
    pub identity: CertifiedKey,
}

/// A server's settings, and the contexts that have been made from them so far.
pub(super) struct ServerContexts {
    pub profile: TlsProfile,
    pub certificates: Vec<ServerCertificate>,
    /// If there are any, each client must show a certificate from one of them.
    client_roots: Vec<X509>,
    pub key_log: Option<Arc<File>>,
    cache: Mutex<Vec<CachedContext>>,
}

struct CachedContext {
    purpose: ContextPurpose,
    expires: Instant,
    context: SslContext,
}

impl ServerContexts {
    pub(super) fn new(
        profile: TlsProfile,
        identities: Vec<CertifiedKey>,
        client_roots: Vec<X509>,
    ) -> Self {
        let certificates = identities.into_iter().map(|identity| ServerCertificate {
            names: Arc::new(identity.names()),
            identity,
        });
        Self {
            profile,
            certificates: certificates.collect(),
            client_roots,
            key_log: None,
            cache: Mutex::default(),
        }
    }

    /// The index of the first certificate that covers a host.
    pub(super) fn certificate_for(&self, host: &str) -> Option<usize> {
        self.certificates
            .iter()
            .position(|certificate| certificate.names.cover(host))
    }

    /// The context for a purpose, which is made if there is none or the last has expired.
    pub(super) fn get(
        &self,
        purpose: ContextPurpose,
        now: Instant,
    ) -> Result<SslContext, ContextError> {
        let mut cache = self.cache.lock();
        cache.retain(|cached| now < cached.expires);
        if let Some(cached) = cache.iter().find(|cached| cached.purpose == purpose) {
            return Ok(cached.context.clone());
        }
        let context = self.build(&purpose)?;
        cache.push(CachedContext {
            purpose,
            expires: now + SESSION_LIFETIME,
            context: context.clone(),
        });
        Ok(context)
    }

    /// Makes a context without keeping it.
    pub(super) fn build(&self, purpose: &ContextPurpose) -> Result<SslContext, ContextError> {
        let mut context = self.common_settings()?;
        match purpose {
            ContextPurpose::Certificate { index, clients } => {
                self.use_certificate(*index, &mut context)?;
                if let Some(clients) = clients {
                    ask_for_subscriber_certificate(clients, &mut context)?;
                }
            }
            ContextPurpose::Psk12 {
                hint, resumption, ..
            } => {
                psk_context::configure_tls12(&mut context, self.profile, *resumption)?;
                psk_context::set_hint(&mut context, hint)?;
            }
            ContextPurpose::Psk13 => psk_context::configure_tls13(&mut context, self.profile)?,
        }
        Ok(context.build())
    }

    fn common_settings(&self) -> Result<SslContextBuilder, ErrorStack> {
        let mut context = SslContext::builder(SslMethod::tls_server())?;
        context.set_groups_list(KEY_EXCHANGE_GROUPS)?;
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
            select_next_proto(ALPN_PROTOCOLS, offered).ok_or(AlpnError::NOACK)
        });
        if let Some(file) = self.key_log.clone() {
            context.set_keylog_callback(move |_, line| {
                let _ = file.as_ref().write_all(format!("{line}\n").as_bytes());
            });
        }
        Ok(context)
    }

    fn use_certificate(
        &self,
        index: usize,
        context: &mut SslContextBuilder,
    ) -> Result<(), ContextError> {
        profile::apply(self.profile, ServerProof::Certificate, context)?;
        context.set_ciphersuites(profile::TLS13_SUITES)?;
        context.set_num_tickets(1)?;
        if !self.client_roots.is_empty() {
            require_peer_certificate(&self.client_roots, context)?;
        }
        let certificate = self
            .certificates
            .get(index)
            .ok_or(ContextError::NoCertificate)?;
        certificate.identity.install(context)?;
        Ok(())
    }
}

/// For TLS between nodes, where every client must have a certificate that leads up to a root.
fn require_peer_certificate(
    roots: &[X509],
    context: &mut SslContextBuilder,
) -> Result<(), ErrorStack> {
    context.set_verify_cert_store(certificate::store(roots)?)?;
    for root in roots {
        context.add_client_ca(root)?;
    }
    context.set_verify(SslVerifyMode::PEER | SslVerifyMode::FAIL_IF_NO_PEER_CERT);
    Ok(())
}

/// For a host that signs subscribers in by certificate. Its authorities need not be roots.
fn ask_for_subscriber_certificate(
    clients: &ClientCertificates,
    context: &mut SslContextBuilder,
) -> Result<(), ErrorStack> {
    context.set_verify_cert_store(pki::anchors(&clients.roots)?.build())?;
    // The store's own flags do not reach a handshake.
    context
        .verify_param_mut()
        .set_flags(X509VerifyFlags::PARTIAL_CHAIN)?;
    for root in &clients.roots {
        context.add_client_ca(root)?;
    }
    let mut mode = SslVerifyMode::PEER;
    mode.set(SslVerifyMode::FAIL_IF_NO_PEER_CERT, clients.required);
    context.set_verify(mode);
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::ptr;

    use super::*;

    #[test]
    fn ticket_keys_and_the_session_cache_are_replaced_after_a_day() {
        let (_, identity) = CertifiedKey::for_lab(&["a.example"]).unwrap();
        let contexts = ServerContexts::new(TlsProfile::Modern, vec![identity], Vec::new());
        let start = Instant::now();
        let context_after = |hours: u64| {
            let purpose = ContextPurpose::Certificate {
                index: 0,
                clients: None,
            };
            let now = start + Duration::from_secs(hours * 3600);
            contexts.get(purpose, now).unwrap()
        };

        let first = context_after(0);
        assert!(ptr::eq(&*first, &*context_after(23)));
        assert!(!ptr::eq(&*first, &*context_after(24)));
    }
}
