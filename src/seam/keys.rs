//! Where the NAF gets keys: the job of Zn (TS 33.220 4.4.6).

use simgate_proto::{
    UnixTime,
    guss::{ServiceId, Uss},
    identity::{Btid, Impi, NafId},
    kdf::KsNaf,
};

use super::Pending;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct KeyRequest {
    pub btid: Btid,
    pub naf: NafId,
    pub service: Option<ServiceId>,
}

#[derive(Debug)]
pub(crate) struct KeyAnswer {
    pub key: KsNaf,
    /// A BSF may keep this from a NAF.
    pub impi: Option<Impi>,
    pub created: Option<UnixTime>,
    pub expires: UnixTime,
    pub uss: Vec<Uss>,
}

impl KeyAnswer {
    /// A BSF need not say when a key expires. It is then asked again after five minutes.
    pub(crate) fn expiry(stated: Option<UnixTime>) -> UnixTime {
        stated.unwrap_or_else(|| crate::clock::now().plus(std::time::Duration::from_secs(300)))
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
    pub(crate) fn not_3g() -> Self {
        Self::Refused("it is from 2G GBA or GBA_Digest, which this NAF does not take".into())
    }
}

pub(crate) trait KeySource: Send + Sync {
    fn key<'a>(&'a self, request: &'a KeyRequest) -> Pending<'a, Result<KeyAnswer, KeyError>>;

    /// An answer may be reused for as long as this stays what it was before the asking.
    /// `None` for a BSF on another node, which cannot tell.
    fn revision(&self, _: &Btid) -> Option<u64> {
        None
    }
}
