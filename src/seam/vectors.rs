//! Where the BSF gets vectors: the job of Zh (TS 33.220 4.4.5).

use simgate_proto::{
    aka::{Auts, Rand, Vector},
    guss::Guss,
    identity::Impi,
};

use super::Pending;

pub(crate) struct Profile {
    /// Changes when the subscriber's K does, or when they are removed and added again. Keys end with it.
    pub generation: i64,
    pub guss: Guss,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum VectorError {
    #[error("the HSS has no subscriber with this IMPI")]
    UnknownSubscriber,
    #[error("AUTS has a wrong MAC-S: the card and the HSS most likely differ in K or OP/OPc")]
    WrongAuts,
    #[error("no vector is allowed: {0}")]
    Refused(String),
    #[error("the HSS gave no vector: {0:#}")]
    Unavailable(#[from] anyhow::Error),
}

pub(crate) trait VectorSource: Send + Sync {
    /// A fresh vector, after resynchronising if a refused challenge and its AUTS are given.
    fn vector<'a>(
        &'a self,
        impi: &'a Impi,
        resync: Option<(Rand, Auts)>,
    ) -> Pending<'a, Result<(Vector, Profile), VectorError>>;

    /// The subscriber as they stand now.
    fn profile<'a>(&'a self, impi: &'a Impi) -> Pending<'a, anyhow::Result<Option<Profile>>>;

    /// Rises whenever any profile may have changed.
    fn revision(&self) -> u64;
}
