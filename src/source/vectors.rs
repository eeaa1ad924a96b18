//! Where the BSF gets vectors: the job of Zh (TS 33.220 4.4.5).
//!
//! The built-in HSS implements [`VectorSource`], and so do the BSF's clients for Zh, Cx and SWx.

use simgate_common::BoxFuture;
use simgate_proto::{
    aka::{Auts, Rand, Vector},
    gsm::Triplet,
    guss::Guss,
    identity::Impi,
    sip_digest::SipHa1,
};

/// An HSS, as the BSF sees it.
pub(crate) trait VectorSource: Send + Sync {
    /// Gives a fresh vector for the subscriber's card, after resynchronising if the card asked to.
    fn vector<'a>(
        &'a self,
        impi: &'a Impi,
        resync: Option<Resynchronisation>,
    ) -> BoxFuture<'a, VectorResult<VectorMaterial>>;

    /// Gives a vector whose SQN no card accepts, so that a lab can provoke a resynchronisation.
    fn stale_vector<'a>(&'a self, _: &'a Impi) -> BoxFuture<'a, VectorResult<VectorMaterial>> {
        Box::pin(async {
            Err(VectorError::Refused(
                "only the built-in HSS can make a stale vector".into(),
            ))
        })
    }

    /// Gives the credentials from which a subscriber without a card runs GBA_Digest.
    fn sip_digest<'a>(&'a self, _: &'a Impi) -> BoxFuture<'a, VectorResult<SipDigest>> {
        Box::pin(async {
            Err(VectorError::Refused(
                "this source has no SIP Digest credentials".into(),
            ))
        })
    }

    /// Gives the subscriber's profile as it stands now, without spending a vector.
    fn profile<'a>(
        &'a self,
        impi: &'a Impi,
    ) -> BoxFuture<'a, anyhow::Result<Option<SubscriberProfile>>>;

    /// A number that rises whenever any profile may have changed.
    fn revision(&self) -> u64;
}

/// The outcome of asking for a vector of the kind `V`.
pub(crate) type VectorResult<V> = Result<VectorAnswer<V>, VectorError>;

/// What an HSS answers: one vector, and the profile of the subscriber whom it is for.
pub(crate) struct VectorAnswer<V> {
    pub vector: V,
    pub profile: SubscriberProfile,
}

/// A vector for a card. The HSS decides which kind, by the kind of card.
pub(crate) enum VectorMaterial {
    /// For a USIM or an ISIM.
    Aka(Vector),
    /// For a SIM.
    Gsm(Triplet),
}

/// A subscriber's SIP Digest credentials, which stand in for a vector in GBA_Digest.
pub(crate) struct SipDigest {
    pub realm: String,
    pub ha1: SipHa1,
}

/// What the BSF needs to know of a subscriber, apart from their secrets.
pub(crate) struct SubscriberProfile {
    /// Changes when the subscriber's K does, or when they are removed and added again. A key is
    /// valid only while this is what it was at the key's bootstrap.
    pub generation: i64,
    pub guss: Guss,
    /// Whether a GBA_U card masks with SHA-256.
    pub sha256: bool,
    pub barred: bool,
}

/// A card's report that a challenge's SQN was out of range (TS 33.102 6.3.5).
#[derive(Clone, Copy)]
pub(crate) struct Resynchronisation {
    /// The RAND of the challenge that the card refused.
    pub rand: Rand,
    pub auts: Auts,
}

impl Resynchronisation {
    const LENGTH: usize = size_of::<Rand>() + size_of::<Auts>();

    /// RAND and then AUTS, as Diameter carries them (TS 29.229 6.3.11).
    pub(crate) fn to_octets(self) -> Vec<u8> {
        [&self.rand.0[..], &self.auts.0].concat()
    }

    /// The reverse of [`Self::to_octets`].
    pub(crate) fn from_octets(octets: [u8; Self::LENGTH]) -> Self {
        let (rand, auts) = octets.split_at(size_of::<Rand>());
        Self {
            rand: Rand(std::array::from_fn(|i| rand[i])),
            auts: Auts(std::array::from_fn(|i| auts[i])),
        }
    }
}

/// Why an HSS gave no vector. A variant's name is the `cause` label of the refusal on Ub.
#[derive(Debug, thiserror::Error, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum VectorError {
    #[error("the HSS has no subscriber with this IMPI")]
    UnknownSubscriber,
    #[error("the subscriber is barred")]
    Barred,
    #[error("AUTS has a wrong MAC-S: the card and the HSS most likely differ in K or OP/OPc")]
    WrongAuts,
    /// Asking again would not help.
    #[error("no vector is allowed: {0}")]
    Refused(String),
    /// Asking again later may help.
    #[error("the HSS gave no vector: {0:#}")]
    Unavailable(#[from] anyhow::Error),
}
