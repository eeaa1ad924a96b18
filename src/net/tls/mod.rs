//! The server's side of TLS: a certificate chosen by SNI, or a pre-shared key.

mod hello;
mod profile;
mod psk;

use std::{
    collections::HashMap,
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
pub(crate) use hello::fuzz;
use hello::{Feed, Hello};
use openssl::{
    ssl::{
        self, AlpnError, Ssl, SslContext, SslContextBuilder, SslMethod, SslMode, SslOptions, SslRef,
        SslVerifyMode,
    },
    x509::X509,
};
use parking_lot::Mutex;
pub(crate) use psk::{Claim, Psk, PskSource};
use simgate_proto::sip_digest::EXPORTER_LABEL;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_openssl::SslStream;
use zeroize::Zeroizing;

use super::{
    TlsLink,
    certificate::{self, Identity, Mutual, Names},
};
use crate::{
    config::{self, Profile},
    table::Table,
};

/// TS 33.222 5.3.1.5 ends a session after 24 hours. Tickets could renew one for ever, so new contexts,
/// with new ticket keys and an empty cache, take over this often.
const ROTATION: Duration = Duration::from_secs(24 * 3600);

const CLIENT_HELLO: u8 = 1;

/// Each has a context of its own, so a session of one can never resume in another.
#[derive(PartialEq, Eq, Hash)]
enum Purpose {
    Certificate(usize),
    Psk12 { host: String, hint: String, resumable: bool },
    Psk13,
}

pub(crate) struct Acceptor {
    profile: Profile,
    identities: Vec<(Arc<Names>, Identity)>,
    /// If there are any, each client must show a certificate from one of them.
    client_roots: Vec<X509>,
    key_log: Option<Arc<File>>,
    contexts: Mutex<HashMap<Purpose, (Instant, SslContext)>>,
    /// Who is behind each TLS 1.2 session with a pre-shared key, by its id.
    sessions: Table<Vec<u8>, Claim>,
}

impl Acceptor {
    fn new(profile: Profile, identities: Vec<Identity>, client_roots: Vec<X509>) -> Self {
        let identities =
            identities.into_iter().map(|identity| (Arc::new(identity.names()), identity)).collect();
        Self {
            profile,
            identities,
            client_roots,
            key_log: None,
            contexts: Mutex::default(),
            sessions: Table::new(65_536),
        }
    }

    pub(crate) fn load(certificates: &[config::Certificate], profile: Profile) -> Result<Self> {
        let identities = certificates.iter().map(|files| Identity::load(&files.chain, &files.key));
        let acceptor = Self::new(profile, identities.collect::<Result<_>>()?, Vec::new());
        for (index, config::Certificate { chain, .. }) in certificates.iter().enumerate() {
            acceptor
                .build(&Purpose::Certificate(index))
                .with_context(|| format!("TLS cannot use {}", chain.display()))?;
            if acceptor.identities[index].1.has_expired() {
                tracing::warn!("the certificate {} has expired", chain.display());
            }
        }
        Ok(acceptor)
    }

    pub(crate) fn mutual(Mutual { identity, roots }: Mutual) -> Self {
        Self::new(Profile::Modern, vec![identity], roots)
    }

    /// Appends each connection's secrets to a file, for Wireshark.
    pub(crate) fn log_keys(&mut self, path: &Path) -> Result<()> {
        let file = OpenOptions::new().append(true).create(true).mode(0o600).open(path);
        self.key_log =
            Some(Arc::new(file.with_context(|| format!("cannot open the key log {}", path.display()))?));
        Ok(())
    }

    pub(crate) fn covers(&self, host: &str) -> bool {
        self.identities.iter().any(|(names, _)| names.cover(host))
    }

    fn certify(&self, index: usize, context: &mut SslContextBuilder) -> Result<()> {
        profile::apply(self.profile, false, context)?;
        context.set_ciphersuites(profile::TLS13_SUITES)?;
        context.set_num_tickets(1)?;
        if !self.client_roots.is_empty() {
            context.set_verify_cert_store(certificate::store(&self.client_roots)?)?;
            self.client_roots.iter().try_for_each(|root| context.add_client_ca(root))?;
            context.set_verify(SslVerifyMode::PEER | SslVerifyMode::FAIL_IF_NO_PEER_CERT);
        }
        Ok(self.identities.get(index).context("there is no certificate")?.1.install(context)?)
    }

    fn build(&self, purpose: &Purpose) -> Result<SslContext> {
        let mut context = SslContext::builder(SslMethod::tls_server())?;
        context.set_groups_list("X25519:P-256:P-384")?;
        // Renegotiation could change the suite under a key that is bound to it.
        context.set_options(SslOptions::CIPHER_SERVER_PREFERENCE | SslOptions::NO_RENEGOTIATION);
        context.set_mode(
            SslMode::RELEASE_BUFFERS | SslMode::ENABLE_PARTIAL_WRITE | SslMode::ACCEPT_MOVING_WRITE_BUFFER,
        );
        context.set_read_ahead(true);
        context.set_session_id_context(b"simgate")?;
        context.set_alpn_select_callback(|_, offered| {
            ssl::select_next_proto(b"\x02h2\x08http/1.1", offered).ok_or(AlpnError::NOACK)
        });
        if let Some(file) = self.key_log.clone() {
            context
                .set_keylog_callback(move |_, line| _ = (&*file).write_all(format!("{line}\n").as_bytes()));
        }
        match purpose {
            Purpose::Certificate(index) => self.certify(*index, &mut context)?,
            Purpose::Psk12 { hint, resumable, .. } => {
                psk::configure(&mut context, self.profile, Some(hint), *resumable)?
            }
            Purpose::Psk13 => psk::configure(&mut context, self.profile, None, false)?,
        }
        Ok(context.build())
    }

    fn context(&self, purpose: Purpose, now: Instant) -> Result<SslContext> {
        let mut contexts = self.contexts.lock();
        if let Some((_, context)) = contexts.get(&purpose).filter(|(made, _)| now < *made + ROTATION) {
            return Ok(context.clone());
        }
        let context = self.build(&purpose)?;
        contexts.insert(purpose, (now, context.clone()));
        Ok(context)
    }

    /// `psk` gives the source of pre-shared keys, if the listener takes any, and the client's address.
    pub(super) async fn accept<S: AsyncRead + AsyncWrite + Unpin>(
        &self,
        socket: S,
        psk: Option<(&dyn PskSource, IpAddr)>,
    ) -> Result<(SslStream<Feed<S>>, TlsLink)> {
        let mut feed = Feed::new(socket);
        let (body, length) = feed.peek(CLIENT_HELLO).await?.context("the client does not speak TLS")?;
        let hello = Hello::parse(&body).context("the ClientHello is malformed")?;
        let handshake =
            psk.map(|(source, client)| psk::Handshake { acceptor: self, source, hello: &hello, client });
        let outcome = async {
            if let Some(handshake) = &handshake
                && let Some(plan) = handshake.plan().await
            {
                let (stream, psk) = handshake.run(plan, feed, length).await?;
                return Ok((stream, Arc::new(Names::only(&psk.claim.host)), Some(psk)));
            }
            // The first certificate that covers the name; without one, the first of all.
            let covers = |host: &str| self.identities.iter().position(|(names, _)| names.cover(host));
            let index = hello.name.as_deref().and_then(covers).unwrap_or(0);
            let mut stream = SslStream::new(
                Ssl::new(&*self.context(Purpose::Certificate(index), Instant::now())?)?,
                feed,
            )?;
            Pin::new(&mut stream).accept().await.map_err(|error| anyhow!(reason(&error)))?;
            anyhow::Ok((stream, self.identities[index].0.clone(), None))
        };
        let (stream, names, psk) =
            outcome.await.map_err(|error| anyhow!("{error:#}; {}", profile::advice(self.profile, &hello)))?;
        let cipher = stream.ssl().current_cipher().context("no cipher suite")?;
        let (suite, is_encrypted) = (cipher.protocol_id(), cipher.bits().secret > 0);
        let client = stream.ssl().peer_certificate().as_ref().map(Names::of);
        Ok((stream, TlsLink { suite, is_encrypted, names, client, psk, exported: None }))
    }
}

/// The secret that binds GBA_Digest to its connection.
pub(super) fn export(ssl: &SslRef) -> Result<Zeroizing<[u8; 48]>> {
    let mut secret = Zeroizing::new([0; 48]);
    ssl.export_keying_material(&mut *secret, EXPORTER_LABEL, None)?;
    Ok(secret)
}

/// OpenSSL's reason, without its file names and codes.
pub(crate) fn reason(error: &ssl::Error) -> String {
    let reason = error.ssl_error().and_then(|stack| stack.errors().first()?.reason());
    reason.map_or_else(|| error.to_string(), String::from)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticket_keys_and_the_session_cache_are_replaced_after_a_day() {
        let (_, identity) = Identity::for_lab(&["a.example"]).unwrap();
        let (acceptor, start) = (Acceptor::mutual(Mutual { identity, roots: Vec::new() }), Instant::now());
        let contexts = [0, 23, 24].map(|hours| {
            acceptor.context(Purpose::Certificate(0), start + Duration::from_secs(hours * 3600)).unwrap()
        });
        assert!(std::ptr::eq(&*contexts[0], &*contexts[1]) && !std::ptr::eq(&*contexts[0], &*contexts[2]));
    }
}
