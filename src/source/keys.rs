//! Where the NAF gets keys: the job of Zn (TS 33.220 4.4.6).

use simgate_proto::{
    UnixTime,
    guss::{ServiceId, Uss},
    identity::{Btid, Impi, NafId},
    kdf::{Ks, KsNaf},
};

use simgate_common::BoxFuture;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct KeyRequest {
    pub btid: Btid,
    pub naf: NafId,
    pub service: Option<ServiceId>,
    /// Declares the NAF aware of GBA_U.
    pub wants_uicc_key: bool,
}

/// How a bootstrap was run. The store holds the numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scheme {
    GbaMe = 0,
    Gsm = 1,
    Digest = 2,
    GbaU = 3,
}

impl Scheme {
    /// GBA-Type on Zn, which does not tell GBA_U from GBA_ME.
    pub(crate) fn gba_type(self) -> u32 {
        self as u32 % 3
    }

    pub(crate) fn numbered(number: u32) -> Option<Self> {
        [Self::GbaMe, Self::Gsm, Self::Digest, Self::GbaU]
            .get(number as usize)
            .copied()
    }
}

#[derive(Debug)]
pub(crate) struct KeyAnswer {
    pub scheme: Scheme,
    /// Ks_NAF of whichever scheme, or Ks_ext_NAF.
    pub key: Option<KsNaf>,
    pub uicc_key: Option<KsNaf>,
    /// A BSF may keep this from a NAF.
    pub impi: Option<Impi>,
    pub created: Option<UnixTime>,
    pub expires: UnixTime,
    pub uss: Vec<Uss>,
}

impl KeyAnswer {
    /// A BSF need not say when a key expires. It is then asked again after five minutes.
    pub(crate) fn expiry(stated: Option<UnixTime>) -> UnixTime {
        stated.unwrap_or_else(|| {
            simgate_common::clock::now().plus(std::time::Duration::from_secs(300))
        })
    }
}

#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum KeyError {
    #[error("the B-TID is unknown or has expired")]
    Unknown,
    #[error("no key from the BSF: {0}")]
    Unavailable(String),
    #[error("no key is allowed: {0}")]
    Refused(String),
}

impl KeyError {
    pub(crate) fn label(&self) -> &'static str {
        match self {
            Self::Unknown => "unknown_btid",
            Self::Refused(_) => "key_refused",
            Self::Unavailable(_) => "key_unavailable",
        }
    }

    pub(crate) fn unknown_scheme() -> Self {
        Self::Refused("it is of a kind of GBA that this NAF does not know".into())
    }
}

/// All that a bootstrap's keys are derived from.
pub(crate) struct KeyMaterial {
    pub ks: Ks,
    pub salt: Vec<u8>,
    pub impi: Impi,
}

pub(crate) trait KeySource: Send + Sync {
    /// For diagnosis alone. It never leaves the BSF's process.
    fn material<'a>(&'a self, _: &'a Btid) -> BoxFuture<'a, Option<KeyMaterial>> {
        Box::pin(async { None })
    }

    fn key<'a>(&'a self, request: &'a KeyRequest) -> BoxFuture<'a, Result<KeyAnswer, KeyError>>;

    /// An answer may be reused for as long as this stays what it was before the asking.
    /// `None` for a BSF on another node, which cannot tell.
    fn revision(&self, _: &Btid) -> Option<u64> {
        None
    }
}
