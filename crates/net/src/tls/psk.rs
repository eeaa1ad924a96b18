//! PSK-TLS for the server (TS 33.222 5.4).
//!
//! OpenSSL asks for the key in a synchronous callback, and the key may be a round trip away. So the identity is
//! read from the plaintext handshake first, and OpenSSL gets those bytes only once the key is at hand.

use std::{
    ffi::{CString, c_char, c_int, c_void},
    future::poll_fn,
    net::IpAddr,
    pin::Pin,
    sync::{LazyLock, OnceLock},
    task::Poll,
    time::Instant,
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use openssl::{
    error::ErrorStack,
    ex_data::Index,
    ssl::{Ssl, SslContextBuilder, SslOptions, SslSessionCacheMode, SslVersion},
};
use simgate_proto::{UnixTime, identity::UaProtocol, kdf::KsNaf};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio_openssl::SslStream;

use super::{
    Acceptor, HandshakePolicy, Purpose, ROTATION,
    hello::{Feed, Hello, Reader},
    profile, reason,
};
use crate::settings::TlsProfile;

const CLIENT_KEY_EXCHANGE: u8 = 16;

/// Each may cost a question to the BSF.
const MOST_IDENTITIES: usize = 4;

/// Who a client claims to be.
#[derive(Clone)]
pub struct PskClaim {
    /// From SNI.
    pub host: String,
    pub identity: String,
    pub protocol: UaProtocol,
}

/// A claim that the handshake proved.
pub struct Psk {
    pub claim: PskClaim,
    pub expires: UnixTime,
}

/// The one identity and key that can finish a handshake.
type Pinned = OnceLock<(String, KsNaf)>;

static PINNED: LazyLock<Result<Index<Ssl, Pinned>, ErrorStack>> = LazyLock::new(Ssl::new_ex_index);

#[allow(
    unsafe_code,
    reason = "the openssl crate has no binding for the identity hint"
)]
fn set_hint(context: &mut SslContextBuilder, hint: &str) -> Result<()> {
    unsafe extern "C" {
        fn SSL_CTX_use_psk_identity_hint(context: *mut c_void, hint: *const c_char) -> c_int;
    }
    let hint = CString::new(hint)?;
    // SAFETY: both pointers are live for the call, and OpenSSL copies the string.
    let status = unsafe { SSL_CTX_use_psk_identity_hint(context.as_ptr().cast(), hint.as_ptr()) };
    ensure!(status == 1, "cannot set the PSK hint");
    Ok(())
}

/// Makes a context with no certificate, in which nothing but the pinned key can finish a handshake.
pub(super) fn configure(
    context: &mut SslContextBuilder,
    profile: TlsProfile,
    hint: Option<&str>,
    resumable: bool,
) -> Result<()> {
    let pinned = PINNED.clone()?;
    context.set_psk_server_callback(move |ssl, offered, out| {
        let key = ssl
            .ex_data(pinned)
            .and_then(OnceLock::get)
            .filter(|(identity, _)| Some(identity.as_bytes()) == offered);
        Ok(key.zip(out.first_chunk_mut()).map_or(0, |((_, key), out)| {
            *out = *key.expose();
            out.len()
        }))
    });
    profile::apply(profile, true, context)?;
    // Sessions are found by id, so that their keys can be checked before they resume.
    context.set_options(SslOptions::NO_TICKET);
    context.set_num_tickets(0)?;
    if !resumable {
        context.set_session_cache_mode(SslSessionCacheMode::OFF);
    }
    match hint {
        Some(hint) => {
            context.set_max_proto_version(Some(SslVersion::TLS1_2))?;
            set_hint(context, hint)
        }
        None => {
            context.set_min_proto_version(Some(SslVersion::TLS1_3))?;
            // An external key goes with SHA-256 (RFC 8446 4.2.11).
            Ok(context.set_ciphersuites("TLS_AES_128_GCM_SHA256:TLS_CHACHA20_POLY1305_SHA256")?)
        }
    }
}

/// How a handshake with a pre-shared key will go.
pub(super) enum Plan<'a> {
    Tls13(Psk, KsNaf),
    Tls12 {
        host: &'a str,
        hint: &'a str,
        suite: (u16, &'static str),
    },
}

pub(super) struct Handshake<'a> {
    pub acceptor: &'a Acceptor,
    pub source: &'a dyn HandshakePolicy,
    pub hello: &'a Hello,
    pub client: IpAddr,
}

impl<'a> Handshake<'a> {
    /// `None` goes on with the certificate (TS 33.222 5.3).
    pub(super) async fn plan(&self) -> Option<Plan<'a>> {
        let host = self.hello.name.as_deref()?;
        let hint = self.source.hint(host)?;
        if self.hello.version < 0x0304 {
            let (code, name, _) = profile::choose(self.acceptor.profile, true, self.hello)?;
            return Some(Plan::Tls12 {
                host,
                hint,
                suite: (*code, name),
            });
        }
        if !self.hello.has_psk_dhe
            || ![0x1301, 0x1303]
                .iter()
                .any(|code| self.hello.suites.contains(code))
        {
            return None;
        }
        let ours = self
            .hello
            .identities
            .iter()
            .filter_map(|identity| str::from_utf8(identity).ok());
        for identity in ours
            .filter(|identity| identity.starts_with("3GPP-"))
            .take(MOST_IDENTITIES)
        {
            let claim = PskClaim {
                host: host.into(),
                identity: identity.into(),
                protocol: UaProtocol::TLS13_PSK,
            };
            if let Some((key, expires)) = self.source.key(&claim, self.client).await {
                return Some(Plan::Tls13(Psk { claim, expires }, key));
            }
        }
        None
    }

    pub(super) async fn run<S: AsyncRead + AsyncWrite + Unpin>(
        &self,
        plan: Plan<'_>,
        mut feed: Feed<S>,
        hello_length: usize,
    ) -> Result<(SslStream<Feed<S>>, Psk)> {
        let (host, hint, (code, name)) = match plan {
            Plan::Tls12 { host, hint, suite } => (host, hint, suite),
            Plan::Tls13(psk, key) => {
                let mut ssl = Ssl::new(&*self.acceptor.context(Purpose::Psk13, Instant::now())?)?;
                ssl.set_ex_data(PINNED.clone()?, (psk.claim.identity.clone(), key).into());
                let mut stream = SslStream::new(ssl, feed)?;
                Pin::new(&mut stream)
                    .accept()
                    .await
                    .map_err(|error| anyhow!(reason(&error)))?;
                // That is how OpenSSL reports that a pre-shared key was used.
                ensure!(
                    stream.ssl().session_reused(),
                    "the pre-shared key was not used"
                );
                return Ok((stream, psk));
            }
        };
        let protocol = UaProtocol::tls(code.to_be_bytes());
        let (sessions, id) = (&self.acceptor.sessions, &self.hello.session);
        let earlier = sessions
            .lock(id)
            .get(id, Instant::now())
            .filter(|claim| claim.host == host && claim.protocol == protocol)
            .cloned();
        let mut resumed = None;
        if let Some(claim) = earlier {
            resumed = self
                .source
                .key(&claim, self.client)
                .await
                .map(|(_, expires)| Psk { claim, expires });
        }
        // A session whose key has ended meets a context that cannot resume it.
        let purpose = Purpose::Psk12 {
            host: host.into(),
            hint: hint.into(),
            resumable: resumed.is_some() || id.is_empty(),
        };
        let mut ssl = Ssl::new(&*self.acceptor.context(purpose, Instant::now())?)?;
        ssl.set_cipher_list(name)?;
        ssl.set_ex_data(PINNED.clone()?, OnceLock::new());
        feed.ration = Some(hello_length);
        let mut stream = SslStream::new(ssl, feed)?;
        let first_flight = poll_fn(|context| match Pin::new(&mut stream).poll_accept(context) {
            Poll::Pending if stream.get_ref().is_starved => Poll::Ready(Ok(())),
            other => other,
        });
        first_flight
            .await
            .map_err(|error| anyhow!(reason(&error)))?;

        let mut psk = resumed.filter(|_| stream.ssl().session_reused());
        if !stream.ssl().session_reused()
            && let Some((body, _)) = stream.get_mut().peek(CLIENT_KEY_EXCHANGE).await?
        {
            let identity = Reader(&body)
                .vector(2)
                .context("the ClientKeyExchange is malformed")?
                .0;
            let claim = PskClaim {
                host: host.into(),
                identity: String::from_utf8_lossy(identity).into(),
                protocol,
            };
            let Some((key, expires)) = self.source.key(&claim, self.client).await else {
                // handshake_failure tells a handset to bootstrap again (TS 24.109 5.3.3.4); OpenSSL would send another.
                let [major, minor] = self.hello.version.to_be_bytes();
                stream
                    .get_mut()
                    .write_all(&[21, major, minor, 0, 2, 2, 40])
                    .await?;
                bail!("there is no key for the PSK identity");
            };
            let slot = stream
                .ssl()
                .ex_data(PINNED.clone()?)
                .context("no place for the key")?;
            let _ = slot.set((claim.identity.clone(), key));
            psk = Some(Psk { claim, expires });
        }
        stream.get_mut().ration = None;
        Pin::new(&mut stream)
            .accept()
            .await
            .map_err(|error| anyhow!(reason(&error)))?;
        let psk = psk
            .filter(|psk| stream.ssl().psk_identity() == Some(psk.claim.identity.as_bytes()))
            .context("the session is not one of ours")?;
        if let Some(id) = stream
            .ssl()
            .session()
            .map(|session| session.id().to_vec())
            .filter(|id| !id.is_empty())
        {
            let now = Instant::now();
            sessions
                .lock(&id)
                .force(id, psk.claim.clone(), now + ROTATION, now);
        }
        Ok((stream, psk))
    }
}
