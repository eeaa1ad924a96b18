//! One bootstrap on Ub (TS 33.220 4.5.2), as a state machine that is given the BSF's replies.
//!
//! ```text
//! UE                                              BSF
//!  │── GET, naming the subscriber ────────────────▶│   Credentials::opening
//!  │◀─ 401 with a challenge ───────────────────────│   receive: Challenged
//!  │── GET with the card's answer, or with AUTS ──▶│   answer
//!  │◀─ 200 with the B-TID and rspauth ─────────────│   receive: Finished
//! ```
//!
//! In place of the 200 there may be another challenge, as there is after AUTS. The caller takes
//! each challenge to the card itself, since a real card must be spoken to and a software SIM may
//! have to save its sequence numbers before the answer leaves.

use http::StatusCode;
use simgate_common::credential::Credential;
use simgate_proto::{
    ParseError, UnixTime,
    aka::Rand,
    digest::{Algorithm, Challenge, Ha1},
    identity::{Btid, Impi},
    kdf::{KeyType, Ks},
    sip_digest::Inputs,
    ub::{self, BootstrappingInfo},
};

use super::{
    digest::{DigestSession, ProofError, Rspauth, Signature},
    reply::HttpReply,
    sim::{PendingKs, SimAnswer, SimVerdict},
};

/// Enough for a resynchronisation and one challenge that the BSF lost.
const MAX_CHALLENGES: usize = 3;

/// The way in which a card bootstraps.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum UbScheme {
    /// GBA_ME or GBA_U, which look alike on Ub.
    Aka,
    /// 2G GBA.
    Gsm,
    /// GBA_Digest.
    Digest(Inputs),
}

impl UbScheme {
    /// The scheme that goes with a credential.
    pub fn of(credential: &Credential, digest_inputs: Inputs) -> Self {
        match credential {
            Credential::Aka(_) => Self::Aka,
            Credential::Gsm(_) => Self::Gsm,
            Credential::Sip(_) => Self::Digest(digest_inputs),
        }
    }

    pub(crate) fn is_digest(self) -> bool {
        matches!(self, Self::Digest(_))
    }

    /// Neither 2G GBA nor GBA_Digest authenticates the BSF, or hides enough, without TLS.
    pub fn needs_tls(self) -> bool {
        self != Self::Aka
    }

    /// The token in `User-Agent` that asks the BSF for this scheme, if it takes one.
    pub fn product_token(self) -> Option<&'static str> {
        self.is_digest().then_some(ub::DIGEST_TOKEN)
    }

    /// The realm to name in the opening request.
    pub fn opening_realm<'a>(self, impi: &'a Impi, bsf_name: &'a str) -> &'a str {
        if self.is_digest() {
            impi.domain()
        } else {
            bsf_name
        }
    }

    /// The kind of key that an application on the handset gets.
    pub fn usual_key_type(self) -> KeyType {
        if self.is_digest() {
            KeyType::Digest
        } else {
            KeyType::Me
        }
    }

    /// What enters the derivation of each key from Ks: RAND, or what stands in for it.
    pub fn salt(self, rand: &Rand) -> Vec<u8> {
        match self {
            Self::Aka | Self::Gsm => rand.0.into(),
            Self::Digest(inputs) => inputs.salt(rand),
        }
    }

    fn can_answer(self, challenge: &Challenge<'_>) -> bool {
        let is_aka = challenge.algorithm == Algorithm::AkaV1Md5;
        match self {
            Self::Aka | Self::Gsm => is_aka,
            Self::Digest(_) => !is_aka,
        }
    }
}

/// One bootstrap, from the reply to its opening request until it has a key.
pub struct UbRun<'a> {
    scheme: UbScheme,
    username: &'a str,
    uri: &'a str,
    challenges_answered: usize,
    /// `None` before the first answer and after AUTS, when only a challenge can follow.
    awaiting_key: Option<AwaitingKey<'a>>,
}

/// What is needed to check the BSF's 200, and to take its key into use.
struct AwaitingKey<'a> {
    session: DigestSession,
    ha1: Ha1,
    signature: Signature<'a>,
    rand: Rand,
    ks: PendingKs,
}

/// What a reply from the BSF calls for.
pub enum UbStep<'r> {
    /// The card must answer this challenge, and its answer goes to [`UbRun::answer`].
    Challenged(Challenge<'r>),
    /// The BSF has proved itself and named the key.
    Finished(AgreedKey),
}

/// The key that a bootstrap has given both sides.
pub struct AgreedKey {
    /// Its name.
    pub btid: Btid,
    /// When the BSF says that it expires.
    pub expires: UnixTime,
    /// The challenge that it came from; see [`UbScheme::salt`].
    pub rand: Rand,
    /// `None` if a real card keeps it.
    pub ks: Option<Ks>,
}

/// Why a bootstrap failed.
#[derive(Debug, thiserror::Error)]
pub enum UbError {
    /// The URL does not fit the scheme; see [`UbScheme::needs_tls`].
    #[error("2G GBA and GBA_Digest need an https URL for the BSF")]
    NeedsTls,
    /// The reply has this status, and is neither a challenge nor a key.
    #[error("the BSF answered {0}")]
    Refused(u16),
    /// The challenges are all for another scheme.
    #[error("the BSF sent no challenge that this card can answer")]
    NoChallenge,
    /// The BSF goes on challenging.
    #[error("the BSF gave no key after {MAX_CHALLENGES} challenges")]
    TooManyChallenges,
    /// `Authentication-Info` cannot be read.
    #[error("{0}")]
    UnreadableProof(ProofError),
    /// The BSF has not proved that it knows the card's answer.
    #[error("the BSF's rspauth is wrong or missing")]
    WrongRspauth,
    /// The body of the 200 cannot be read.
    #[error("the BSF's reply: {0}")]
    MalformedBody(ParseError),
}

impl<'a> UbRun<'a> {
    /// `username` and `uri` are those of the opening request.
    pub fn new(scheme: UbScheme, username: &'a str, uri: &'a str) -> Self {
        Self {
            scheme,
            username,
            uri,
            challenges_answered: 0,
            awaiting_key: None,
        }
    }

    /// Takes the BSF's reply to the latest request.
    pub fn receive<'r>(&mut self, reply: &'r impl HttpReply) -> Result<UbStep<'r>, UbError> {
        let status = reply.status_code();
        if let Some(awaiting) = self.awaiting_key.take()
            && status == StatusCode::OK
        {
            return awaiting.finish(reply).map(UbStep::Finished);
        }
        if self.challenges_answered == MAX_CHALLENGES {
            return Err(UbError::TooManyChallenges);
        }
        if status != StatusCode::UNAUTHORIZED {
            return Err(UbError::Refused(status));
        }
        reply
            .challenges()
            .find(|challenge| self.scheme.can_answer(challenge))
            .map(UbStep::Challenged)
            .ok_or(UbError::NoChallenge)
    }

    /// Gives the `Authorization` value that carries the card's answer to a challenge.
    pub fn answer(&mut self, challenge: &Challenge<'_>, answer: SimAnswer) -> String {
        self.challenges_answered += 1;
        let password: &[u8] = match &answer.verdict {
            SimVerdict::Accepted { password, .. } => password,
            // AUTS is sent with a digest of the empty password (RFC 3310 3.4).
            SimVerdict::OutOfStep(_) => b"",
        };
        let mut session = DigestSession::new(challenge);
        let ha1 = session.ha1(self.username, password);
        let signature = session.sign(&ha1, "GET", self.uri, b"");
        let mut credentials = session.credentials(self.username, &signature);

        match answer.verdict {
            SimVerdict::OutOfStep(auts) => {
                credentials.auts = Some(ub::auts(&auts).into());
                credentials.to_string()
            }
            SimVerdict::Accepted { ks, .. } => {
                let authorization = credentials.to_string();
                self.awaiting_key = Some(AwaitingKey {
                    session,
                    ha1,
                    signature,
                    rand: answer.rand,
                    ks,
                });
                authorization
            }
        }
    }
}

impl AwaitingKey<'_> {
    fn finish(mut self, reply: &impl HttpReply) -> Result<AgreedKey, UbError> {
        self.session
            .verify(&self.ha1, &self.signature, reply, Rspauth::Required)
            .map_err(|error| match error {
                ProofError::WrongRspauth => UbError::WrongRspauth,
                unreadable => UbError::UnreadableProof(unreadable),
            })?;
        let body = String::from_utf8_lossy(reply.content());
        let info = BootstrappingInfo::parse(&body).map_err(UbError::MalformedBody)?;
        Ok(AgreedKey {
            btid: info.btid,
            expires: info.expires,
            rand: self.rand,
            ks: self.ks.resolve(self.signature.response()),
        })
    }
}
