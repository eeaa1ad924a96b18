//! A server's handshake with a pre-shared key from GBA (TS 33.222 5.4).
//!
//! OpenSSL asks for the key in a synchronous callback, while the key may be a round trip away at
//! the BSF. Waiting in the callback would block a thread of the runtime, with every connection on
//! it. But the client's identity travels in plaintext. So it is read here first, the key is awaited
//! like anything else, and only then does OpenSSL get the bytes that make it ask. By then the key
//! is pinned to the connection, and the callback in `psk_context` merely copies it.
//!
//! # TLS 1.3
//!
//! The identities are in the ClientHello, so the key is fetched before OpenSSL sees anything. If
//! none of them has a key, the handshake can still go on with the certificate.
//!
//! # TLS 1.2
//!
//! The identity comes only in the client's second flight, after the server has committed to a PSK
//! suite. So OpenSSL is stopped halfway:
//!
//! ```text
//! client                         this module                         OpenSSL
//!   |-- ClientHello ---------------->| chooses the suite                |
//!   |                                |-- the ClientHello, no more ----->|
//!   |<------------------------------------ ServerHello, identity hint --|
//!   |-- ClientKeyExchange, Finished >| reads the identity               | wants to read
//!   |                                | awaits the key, and pins it      |
//!   |                                |-- all that was held back ------->| calls back
//!   |<------------------------------------------------------ Finished --|
//! ```
//!
//! A resumed session has no ClientKeyExchange, and OpenSSL would resume it without asking whether
//! its key still holds. So the claim behind each session is remembered by the session's id, and its
//! key is looked up again before OpenSSL may resume.

use std::{future::poll_fn, io, pin::Pin, task::Poll, time::Instant};

use openssl::{
    error::ErrorStack,
    ssl::{self, Ssl, SslRef},
};
use simgate_common::table::Table;
use simgate_proto::{identity::UaProtocol, kdf::KsNaf};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio_openssl::SslStream;

use super::{
    contexts::{ContextError, ContextPurpose, SESSION_LIFETIME, ServerContexts},
    hello::ClientHello,
    info::Psk,
    peek::{AcceptedStream, PeekError, PeekableSocket},
    policy::{HostsAndClient, PskClaim},
    profile::{self, ServerProof, Suite},
    psk_context::{self, PinnedKey, Resumption, TLS13_SUITE_CODES},
    reason::reason,
    wire::{ALERT, CLIENT_KEY_EXCHANGE, TLS_1_3, WireReader},
};

/// How the identities of GBA begin. Any other in a ClientHello, such as a ticket, is passed over.
const GBA_IDENTITY_PREFIX: &str = "3GPP-";

/// How many of a ClientHello's identities are tried. Each may cost a question to the BSF.
const MOST_IDENTITIES: usize = 4;

/// The claim behind each TLS 1.2 session, by the session's id.
pub(super) type PskSessions = Table<Vec<u8>, PskClaim>;

/// Why a handshake with a pre-shared key failed.
#[derive(Debug, thiserror::Error)]
pub(crate) enum PskError {
    #[error("{}", reason(.0))]
    Protocol(ssl::Error),
    #[error("the ClientKeyExchange is malformed")]
    MalformedKeyExchange,
    #[error("there is no key for the PSK identity")]
    NoKey,
    #[error("the pre-shared key was not used")]
    KeyNotUsed,
    #[error("the session is not one of ours")]
    UnknownSession,
    #[error("no place for the key")]
    NoKeySlot,
    #[error(transparent)]
    Peek(#[from] PeekError),
    #[error(transparent)]
    Alert(io::Error),
    #[error(transparent)]
    Context(#[from] ContextError),
    #[error(transparent)]
    OpenSsl(#[from] ErrorStack),
}

/// How a handshake with a pre-shared key will go.
pub(super) enum PskPlan<'a> {
    /// The key is at hand.
    Tls13(FetchedKey),
    /// The client has yet to say who it is.
    Tls12(Tls12Plan<'a>),
}

/// What is settled about a TLS 1.2 handshake by its ClientHello.
pub(super) struct Tls12Plan<'a> {
    host: &'a str,
    hint: &'a str,
    suite: &'static Suite,
}

impl Tls12Plan<'_> {
    /// Up to TLS 1.2, a key is derived for one cipher suite.
    fn protocol(&self) -> UaProtocol {
        UaProtocol::tls(self.suite.code.to_be_bytes())
    }
}

/// The key for a claim. `psk` is true of the client only once the handshake has finished.
pub(super) struct FetchedKey {
    psk: Psk,
    key: KsNaf,
}

impl FetchedKey {
    /// Makes this the one key that can finish the connection's handshake.
    fn pin_to(self, ssl: &SslRef) -> Result<Psk, PskError> {
        let slot = psk_context::key_slot(ssl).ok_or(PskError::NoKeySlot)?;
        let _ = slot.set(PinnedKey {
            identity: self.psk.claim.identity.clone(),
            key: self.key,
        });
        Ok(self.psk)
    }
}

/// One client's handshake, from when its ClientHello has been peeked at.
pub(super) struct PskHandshake<'a> {
    pub contexts: &'a ServerContexts,
    pub sessions: &'a PskSessions,
    pub parties: HostsAndClient<'a>,
    pub hello: &'a ClientHello,
    /// The length of the records that hold the ClientHello.
    pub hello_length: usize,
}

impl<'a> PskHandshake<'a> {
    /// Decides whether the handshake is by a pre-shared key. With `None` it goes on with the
    /// certificate (TS 33.222 5.3).
    pub(super) async fn plan(&self) -> Option<PskPlan<'a>> {
        let host = self.hello.server_name.as_deref()?;
        let hint = self.parties.hosts.hint(host)?;
        if self.hello.version >= TLS_1_3 {
            return self.fetch_offered_key(host).await.map(PskPlan::Tls13);
        }
        let suite = profile::choose(self.contexts.profile, ServerProof::PreSharedKey, self.hello)?;
        Some(PskPlan::Tls12(Tls12Plan { host, hint, suite }))
    }

    /// Runs the handshake to its end, and gives the key that the client proved.
    pub(super) async fn run<S: AsyncRead + AsyncWrite + Unpin>(
        &self,
        plan: PskPlan<'_>,
        socket: PeekableSocket<S>,
    ) -> Result<(AcceptedStream<S>, Psk), PskError> {
        match plan {
            PskPlan::Tls13(key) => self.run_tls13(key, socket).await,
            PskPlan::Tls12(plan) => self.run_tls12(&plan, socket).await,
        }
    }

    async fn fetch(&self, claim: PskClaim) -> Option<FetchedKey> {
        let HostsAndClient { hosts, client } = self.parties;
        let (key, expires) = hosts.key(&claim, client).await?;
        let psk = Psk { claim, expires };
        Some(FetchedKey { psk, key })
    }

    /// The key for the first identity in a TLS 1.3 ClientHello that has one.
    async fn fetch_offered_key(&self, host: &str) -> Option<FetchedKey> {
        let has_suite = TLS13_SUITE_CODES
            .iter()
            .any(|code| self.hello.suites.contains(code));
        if !self.hello.has_psk_dhe || !has_suite {
            return None;
        }
        let identities = self
            .hello
            .psk_identities
            .iter()
            .filter_map(|identity| str::from_utf8(identity).ok())
            .filter(|identity| identity.starts_with(GBA_IDENTITY_PREFIX));
        for identity in identities.take(MOST_IDENTITIES) {
            let claim = PskClaim {
                host: host.into(),
                identity: identity.into(),
                protocol: UaProtocol::TLS13_PSK,
            };
            if let Some(key) = self.fetch(claim).await {
                return Some(key);
            }
        }
        None
    }

    fn new_ssl(&self, purpose: ContextPurpose) -> Result<Ssl, PskError> {
        let context = self.contexts.get(purpose, Instant::now())?;
        let mut ssl = Ssl::new(&context)?;
        psk_context::add_key_slot(&mut ssl)?;
        Ok(ssl)
    }

    async fn run_tls13<S: AsyncRead + AsyncWrite + Unpin>(
        &self,
        key: FetchedKey,
        socket: PeekableSocket<S>,
    ) -> Result<(AcceptedStream<S>, Psk), PskError> {
        let ssl = self.new_ssl(ContextPurpose::Psk13)?;
        let psk = key.pin_to(&ssl)?;
        let mut stream = SslStream::new(ssl, socket)?;
        finish(&mut stream).await?;
        // That is how OpenSSL reports that a pre-shared key was used.
        if !stream.ssl().session_reused() {
            return Err(PskError::KeyNotUsed);
        }
        Ok((stream, psk))
    }

    async fn run_tls12<S: AsyncRead + AsyncWrite + Unpin>(
        &self,
        plan: &Tls12Plan<'_>,
        socket: PeekableSocket<S>,
    ) -> Result<(AcceptedStream<S>, Psk), PskError> {
        let resumable = self.resumable_psk(plan).await;
        // A session whose key has ended meets a context that cannot resume it.
        let resumption = if resumable.is_some() || self.hello.session_id.is_empty() {
            Resumption::Allowed
        } else {
            Resumption::Refused
        };
        let mut ssl = self.new_ssl(ContextPurpose::Psk12 {
            host: plan.host.into(),
            hint: plan.hint.into(),
            resumption,
        })?;
        ssl.set_cipher_list(plan.suite.name)?;
        let mut stream = SslStream::new(ssl, socket)?;

        stream.get_mut().limit_reads(self.hello_length);
        answer_hello(&mut stream).await?;
        let expected = if stream.ssl().session_reused() {
            resumable
        } else {
            self.pin_named_key(plan, &mut stream).await?
        };
        stream.get_mut().lift_limit();
        finish(&mut stream).await?;

        // OpenSSL and this module each read the identity. They must have found the same.
        let proved_identity = stream.ssl().psk_identity();
        let psk = expected
            .filter(|psk| proved_identity == Some(psk.claim.identity.as_bytes()))
            .ok_or(PskError::UnknownSession)?;
        self.remember_session(stream.ssl(), &psk.claim);
        Ok((stream, psk))
    }

    /// The key behind the session that the client wants to resume, if that session was for the same
    /// host and suite and its key still holds.
    async fn resumable_psk(&self, plan: &Tls12Plan<'_>) -> Option<Psk> {
        let id = &self.hello.session_id;
        let claim = self.sessions.lock(id).get(id, Instant::now()).cloned()?;
        if claim.host != plan.host || claim.protocol != plan.protocol() {
            return None;
        }
        Some(self.fetch(claim).await?.psk)
    }

    /// Reads the identity in the ClientKeyExchange, awaits its key, and pins that. `None` if the
    /// client sent something else, which is left for OpenSSL to refuse.
    async fn pin_named_key<S: AsyncRead + AsyncWrite + Unpin>(
        &self,
        plan: &Tls12Plan<'_>,
        stream: &mut AcceptedStream<S>,
    ) -> Result<Option<Psk>, PskError> {
        let Some(key_exchange) = stream.get_mut().peek(CLIENT_KEY_EXCHANGE).await? else {
            return Ok(None);
        };
        let identity = WireReader::new(&key_exchange.body)
            .vector16()
            .ok_or(PskError::MalformedKeyExchange)?;
        let claim = PskClaim {
            host: plan.host.into(),
            identity: String::from_utf8_lossy(identity.rest()).into(),
            protocol: plan.protocol(),
        };
        let Some(key) = self.fetch(claim).await else {
            let alert = handshake_failure(self.hello.version);
            let socket = stream.get_mut();
            socket.write_all(&alert).await.map_err(PskError::Alert)?;
            return Err(PskError::NoKey);
        };
        key.pin_to(stream.ssl()).map(Some)
    }

    fn remember_session(&self, ssl: &SslRef, claim: &PskClaim) {
        let Some(session) = ssl.session() else {
            return;
        };
        let id = session.id().to_vec();
        if !id.is_empty() {
            let now = Instant::now();
            let mut sessions = self.sessions.lock(&id);
            sessions.force(id, claim.clone(), now + SESSION_LIFETIME, now);
        }
    }
}

/// Runs OpenSSL until it has answered the ClientHello, and wants to read past the socket's limit.
async fn answer_hello<S: AsyncRead + AsyncWrite + Unpin>(
    stream: &mut AcceptedStream<S>,
) -> Result<(), PskError> {
    let first_flight = poll_fn(
        |context| match Pin::new(&mut *stream).poll_accept(context) {
            Poll::Pending if stream.get_ref().has_hit_limit() => Poll::Ready(Ok(())),
            other => other,
        },
    );
    first_flight.await.map_err(PskError::Protocol)
}

async fn finish<S: AsyncRead + AsyncWrite + Unpin>(
    stream: &mut AcceptedStream<S>,
) -> Result<(), PskError> {
    Pin::new(stream).accept().await.map_err(PskError::Protocol)
}

/// The record of the alert that tells a handset to bootstrap again (TS 24.109 5.3.3.4). It is
/// written here because OpenSSL would send another.
fn handshake_failure(version: u16) -> [u8; 7] {
    const LENGTH: u8 = 2;
    const FATAL: u8 = 2;
    const HANDSHAKE_FAILURE: u8 = 40;

    let [major, minor] = version.to_be_bytes();
    [ALERT, major, minor, 0, LENGTH, FATAL, HANDSHAKE_FAILURE]
}
