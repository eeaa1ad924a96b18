//! Where the NAF gets keys: the job of Zn (TS 33.220 4.4.6).
//!
//! The BSF in the same process implements [`KeySource`], and so do the NAF's clients for Zn and
//! Nbsp.

use std::time::Duration;

use simgate_common::{BoxFuture, clock};
use simgate_proto::{
    UnixTime,
    guss::{ServiceId, Uss},
    identity::{Btid, Impi, NafId},
    kdf::{KeyType, Ks, KsNaf},
};

/// How long a key is used if the BSF does not say when it expires. The BSF is then asked again.
const UNSTATED_LIFETIME: Duration = Duration::from_secs(5 * 60);

/// A BSF, as the NAF sees it.
pub(crate) trait KeySource: Send + Sync {
    /// Gives the key that a bootstrap yields for one NAF.
    fn key<'a>(&'a self, request: &'a KeyRequest) -> BoxFuture<'a, Result<KeyAnswer, KeyError>>;

    /// Gives what a bootstrap's keys are derived from, so that diagnosis can try the derivations
    /// that handsets get wrong. It never leaves the BSF's process, so a remote source has none.
    fn material<'a>(&'a self, _: &'a Btid) -> BoxFuture<'a, Option<KeyMaterial>> {
        Box::pin(async { None })
    }

    /// A number that changes whenever the answer for this B-TID may have. Read it before asking
    /// for the key, and reuse the answer for as long as it stays the same.
    ///
    /// It is `None` for a BSF on another node, which cannot tell us of changes.
    fn revision(&self, _: &Btid) -> Option<u64> {
        None
    }
}

/// A NAF's request for the key of one bootstrap.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct KeyRequest {
    pub btid: Btid,
    pub naf: NafId,
    /// The service whose USS should come with the key.
    pub service: Option<ServiceId>,
    /// Asks for Ks_int_NAF too. Zn calls that declaring the NAF aware of GBA_U.
    pub wants_uicc_key: bool,
}

/// What a BSF answers: the keys for one NAF, and what that NAF may know of the subscriber.
#[derive(Debug)]
pub(crate) struct KeyAnswer {
    pub scheme: Scheme,
    /// Ks_NAF of whichever scheme, or Ks_ext_NAF under GBA_U.
    pub key: Option<KsNaf>,
    /// Ks_int_NAF, which only GBA_U has.
    pub uicc_key: Option<KsNaf>,
    /// A BSF may keep this from a NAF.
    pub impi: Option<Impi>,
    /// When the bootstrap was run.
    pub created: Option<UnixTime>,
    pub expires: UnixTime,
    pub uss: Vec<Uss>,
}

impl KeyAnswer {
    /// When to stop using a key, given the expiry that the BSF stated. It need not state one.
    pub(crate) fn expiry(stated: Option<UnixTime>) -> UnixTime {
        stated.unwrap_or_else(|| clock::now().plus(UNSTATED_LIFETIME))
    }
}

/// How a bootstrap was run.
///
/// The numbers are written to the store and to Redis, so they must never change.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scheme {
    /// AKA, with Ks in the handset.
    GbaMe = 0,
    /// 2G GBA, with a SIM (TS 33.220 Annex I).
    Gsm = 1,
    /// GBA_Digest, with SIP Digest credentials and no card (TS 33.220 Annex M).
    Digest = 2,
    /// AKA, with Ks kept inside the card.
    GbaU = 3,
}

impl Scheme {
    /// The type of the key that it leaves in the handset, as opposed to the card.
    pub(crate) fn handset_key_type(self) -> KeyType {
        match self {
            Self::GbaMe | Self::GbaU | Self::Gsm => KeyType::Me,
            Self::Digest => KeyType::Digest,
        }
    }

    /// The scheme that is stored as this number.
    pub(crate) fn numbered(number: u32) -> Option<Self> {
        match number {
            0 => Some(Self::GbaMe),
            1 => Some(Self::Gsm),
            2 => Some(Self::Digest),
            3 => Some(Self::GbaU),
            _ => None,
        }
    }

    /// The value of GBA-Type on Zn, which does not tell GBA_U from GBA_ME.
    pub(crate) fn gba_type(self) -> u32 {
        match self {
            Self::GbaMe | Self::GbaU => 0,
            Self::Gsm => 1,
            Self::Digest => 2,
        }
    }
}

/// Why a BSF gave no key.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum KeyError {
    /// The handset must bootstrap again.
    #[error("the B-TID is unknown or has expired")]
    Unknown,
    /// Asking again later may help.
    #[error("no key from the BSF: {0}")]
    Unavailable(String),
    /// This NAF may not have the key, or cannot use it.
    #[error("no key is allowed: {0}")]
    Refused(String),
}

impl KeyError {
    /// A failure that may pass, with all its causes.
    pub(crate) fn unavailable(error: anyhow::Error) -> Self {
        Self::Unavailable(format!("{error:#}"))
    }

    /// The `cause` label in logs and metrics.
    pub(crate) fn label(&self) -> &'static str {
        match self {
            Self::Unknown => "unknown_btid",
            Self::Refused(_) => "key_refused",
            Self::Unavailable(_) => "key_unavailable",
        }
    }

    /// The refusal of an answer whose GBA-Type is none of ours.
    pub(crate) fn unknown_scheme() -> Self {
        Self::Refused("it is of a kind of GBA that this NAF does not know".into())
    }
}

/// All that a bootstrap's keys are derived from.
pub(crate) struct KeyMaterial {
    pub ks: Ks,
    /// RAND, or what stands in for it under GBA_Digest.
    pub salt: Vec<u8>,
    pub impi: Impi,
}
