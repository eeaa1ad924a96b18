//! Where the BSF gets vectors: the job of Zh (TS 33.220 4.4.5).

use simgate_proto::{
    aka::{Auts, Rand, Vector},
    gsm::Triplet,
    guss::Guss,
    identity::Impi,
    sip_digest::SipHa1,
};

use simgate_common::BoxFuture;

pub(crate) struct SubscriberProfile {
    /// Changes when the subscriber's K does, or when they are removed and added again. Keys end with it.
    pub generation: i64,
    pub guss: Guss,
    /// Whether a GBA_U card masks with SHA-256.
    pub sha256: bool,
    pub barred: bool,
}

/// The HSS decides which, by the kind of card.
pub(crate) enum VectorMaterial {
    Aka(Vector),
    Gsm(Triplet),
}

/// A SIP Digest realm, with H(A1).
pub(crate) type SipDigest = (String, SipHa1);

#[derive(Debug, thiserror::Error, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum VectorError {
    #[error("the HSS has no subscriber with this IMPI")]
    UnknownSubscriber,
    #[error("the subscriber is barred")]
    Barred,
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
    ) -> BoxFuture<'a, Result<(VectorMaterial, SubscriberProfile), VectorError>>;

    /// A vector whose SQN no card accepts, for labs.
    fn stale_vector<'a>(
        &'a self,
        _: &'a Impi,
    ) -> BoxFuture<'a, Result<(VectorMaterial, SubscriberProfile), VectorError>> {
        Box::pin(async {
            Err(VectorError::Refused(
                "only the built-in HSS can make a stale vector".into(),
            ))
        })
    }

    fn sip_digest<'a>(
        &'a self,
        _: &'a Impi,
    ) -> BoxFuture<'a, Result<(SipDigest, SubscriberProfile), VectorError>> {
        Box::pin(async {
            Err(VectorError::Refused(
                "this source has no SIP Digest credentials".into(),
            ))
        })
    }

    /// The subscriber as they stand now.
    fn profile<'a>(
        &'a self,
        impi: &'a Impi,
    ) -> BoxFuture<'a, anyhow::Result<Option<SubscriberProfile>>>;

    /// Rises whenever any profile may have changed.
    fn revision(&self) -> u64;
}
