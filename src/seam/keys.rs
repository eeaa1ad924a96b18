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
    pub created: UnixTime,
    pub expires: UnixTime,
    pub uss: Option<Uss>,
}

#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum KeyError {
    #[error("the B-TID is unknown or has expired")]
    Unknown,
    #[error("no key from the BSF: {0}")]
    Unavailable(String),
}

pub(crate) trait KeySource: Send + Sync {
    fn key<'a>(&'a self, request: &'a KeyRequest) -> Pending<'a, Result<KeyAnswer, KeyError>>;

    /// An answer may be reused for as long as this stays what it was before the asking.
    fn revision(&self, btid: &Btid) -> u64;
}
