//! The server's side of TLS: the profile, and the choice of certificate by SNI.

use std::{
    pin::Pin,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use openssl::ssl::{
    self, AlpnError, NameType, SniError, Ssl, SslContext, SslContextBuilder, SslMethod, SslMode, SslOptions,
    SslRef, SslVersion,
};
use openssl::{ssl::SslVerifyMode, x509::X509};
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_openssl::SslStream;

use super::{
    TlsLink,
    certificate::{self, Identity, Mutual, Names},
};
use crate::config::{self, Profile};

/// TS 33.222 5.3.1.5 ends a session after 24 hours. Tickets could renew one for ever, so new contexts,
/// with new ticket keys and an empty cache, take over this often.
const ROTATION: Duration = Duration::from_secs(24 * 3600);

/// Keys are bound to the suite and some handsets cache them by host alone, so our order decides. AES-128-GCM
/// leads because every handset's table of suites has it.
const TLS12_SUITES: &str = "ECDHE-ECDSA-AES128-GCM-SHA256:ECDHE-RSA-AES128-GCM-SHA256:\
    ECDHE-ECDSA-AES256-GCM-SHA384:ECDHE-RSA-AES256-GCM-SHA384:\
    ECDHE-ECDSA-CHACHA20-POLY1305:ECDHE-RSA-CHACHA20-POLY1305";
const TLS13_SUITES: &str = "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256";

pub(crate) struct Acceptor {
    profile: Profile,
    identities: Vec<Identity>,
    names: Vec<Arc<Names>>,
    /// If there are any, each client must show a certificate from one of them.
    client_roots: Vec<X509>,
    current: Mutex<Option<(Instant, SslContext)>>,
}

/// The first certificate that covers the name; without one, the first of all.
fn choose(names: &[Arc<Names>], ssl: &SslRef) -> usize {
    ssl.servername(NameType::HOST_NAME)
        .and_then(|host| names.iter().position(|names| names.cover(host)))
        .unwrap_or(0)
}

impl Acceptor {
    pub(crate) fn load(certificates: &[config::Certificate], profile: Profile) -> Result<Self> {
        let mut acceptor = Self {
            profile,
            identities: Vec::new(),
            names: Vec::new(),
            client_roots: Vec::new(),
            current: None.into(),
        };
        for config::Certificate { chain, key } in certificates {
            let identity = Identity::load(chain, key)?;
            acceptor.builder(&identity).with_context(|| format!("TLS cannot use {}", chain.display()))?;
            if identity.has_expired() {
                tracing::warn!("the certificate {} has expired", chain.display());
            }
            acceptor.names.push(Arc::new(identity.names()));
            acceptor.identities.push(identity);
        }
        Ok(acceptor)
    }

    pub(crate) fn mutual(Mutual { identity, roots }: Mutual) -> Self {
        let names = vec![Arc::new(identity.names())];
        Self {
            profile: Profile::Modern,
            identities: vec![identity],
            names,
            client_roots: roots,
            current: None.into(),
        }
    }

    pub(crate) fn covers(&self, host: &str) -> bool {
        self.names.iter().any(|names| names.cover(host))
    }

    fn builder(&self, identity: &Identity) -> Result<SslContextBuilder> {
        let mut context = SslContext::builder(SslMethod::tls_server())?;
        match self.profile {
            Profile::Modern => {
                context.set_min_proto_version(Some(SslVersion::TLS1_2))?;
                context.set_cipher_list(TLS12_SUITES)?;
            }
        }
        context.set_ciphersuites(TLS13_SUITES)?;
        context.set_groups_list("X25519:P-256:P-384")?;
        // Renegotiation could change the suite under a key that is bound to it.
        context.set_options(SslOptions::CIPHER_SERVER_PREFERENCE | SslOptions::NO_RENEGOTIATION);
        context.set_mode(
            SslMode::RELEASE_BUFFERS | SslMode::ENABLE_PARTIAL_WRITE | SslMode::ACCEPT_MOVING_WRITE_BUFFER,
        );
        context.set_read_ahead(true);
        context.set_num_tickets(1)?;
        context.set_session_id_context(b"simgate")?;
        context.set_alpn_select_callback(|_, offered| {
            ssl::select_next_proto(b"\x02h2\x08http/1.1", offered).ok_or(AlpnError::NOACK)
        });
        if !self.client_roots.is_empty() {
            context.set_verify_cert_store(certificate::store(&self.client_roots)?)?;
            self.client_roots.iter().try_for_each(|root| context.add_client_ca(root))?;
            context.set_verify(SslVerifyMode::PEER | SslVerifyMode::FAIL_IF_NO_PEER_CERT);
        }
        identity.install(&mut context)?;
        Ok(context)
    }

    fn context(&self, now: Instant) -> Result<SslContext> {
        let mut current = self.current.lock();
        if let Some((_, context)) = current.as_ref().filter(|(made, _)| now < *made + ROTATION) {
            return Ok(context.clone());
        }
        let built = self.identities.iter().map(|identity| Ok(self.builder(identity)?.build()));
        let (contexts, names) = (built.collect::<Result<Vec<_>>>()?, self.names.clone());
        let mut first = self.builder(self.identities.first().context("there is no certificate")?)?;
        first.set_servername_callback(move |ssl, _| match choose(&names, ssl) {
            0 => Ok(()),
            other => ssl.set_ssl_context(&contexts[other]).map_err(|_| SniError::ALERT_FATAL),
        });
        Ok(current.insert((now, first.build())).1.clone())
    }

    pub(super) async fn accept<S: AsyncRead + AsyncWrite + Unpin>(
        &self,
        socket: S,
    ) -> Result<(SslStream<S>, TlsLink)> {
        let mut stream = SslStream::new(Ssl::new(&*self.context(Instant::now())?)?, socket)?;
        Pin::new(&mut stream).accept().await.map_err(|error| anyhow::anyhow!(reason(&error)))?;
        let suite = stream.ssl().current_cipher().context("no cipher suite")?.protocol_id();
        let names = self.names[choose(&self.names, stream.ssl())].clone();
        let client = stream.ssl().peer_certificate().as_ref().map(Names::of);
        Ok((stream, TlsLink { suite, names, client }))
    }
}

/// OpenSSL's reason, without its file names and codes.
pub(super) fn reason(error: &ssl::Error) -> String {
    let reason = error.ssl_error().and_then(|stack| stack.errors().first()?.reason());
    reason.map_or_else(|| error.to_string(), String::from)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticket_keys_and_the_session_cache_are_replaced_after_a_day() {
        let (_, identity) = Identity::for_lab(&["a.example"]).unwrap();
        let acceptor = Acceptor::mutual(Mutual { identity, roots: Vec::new() });
        let start = Instant::now();
        let contexts =
            [0, 23, 24].map(|hours| acceptor.context(start + Duration::from_secs(hours * 3600)).unwrap());
        assert!(std::ptr::eq(&*contexts[0], &*contexts[1]) && !std::ptr::eq(&*contexts[0], &*contexts[2]));
    }
}
