//! What one handset remembers. There may be millions, so all that they share is kept elsewhere.

use anyhow::{Context, Result};
use simgate_common::clock;
use simgate_proto::{
    UnixTime,
    aka::{Rand, Sqn},
    digest::Ha1,
    identity::{Btid, NafId, UaProtocol},
    kdf::{KeyType, Ks, KsNaf},
};
use simgate_ue::internal::{digest::DigestSession, sim::SqnHistory, ub::UbScheme};

use super::sims::SimSet;

/// One simulated handset.
pub(super) struct Handset {
    pub sim_index: usize,
    pub sqn: HighestSqn,
    pub key: Option<HandsetKey>,
    /// From the NAF's latest challenge.
    pub digest: Option<DigestSession>,
    pub ha1: Option<CachedHa1>,
}

/// The outcome of a handset's latest bootstrap.
pub(super) struct HandsetKey {
    pub btid: Btid,
    pub ks: Ks,
    pub rand: Rand,
    pub scheme: UbScheme,
    /// The kind of key that it signs in with.
    pub key_type: KeyType,
    /// Somewhat before it expires, so that no request is under way when it does.
    pub renew_at: UnixTime,
}

/// A handset's hashed Digest password, which spares a key derivation for each request.
pub(super) struct CachedHa1 {
    /// A connection with another cipher suite needs another key.
    pub protocol: UaProtocol,
    pub ha1: Ha1,
}

/// The highest sequence number that a handset has accepted. Only a higher one is fresh.
///
/// It takes the place of a real card's array, which would be most of a handset's memory.
#[derive(Default)]
pub(super) struct HighestSqn(Sqn);

impl HighestSqn {
    pub(super) fn raise_to(&mut self, sqn: Sqn) {
        self.0 = self.0.max(sqn);
    }
}

impl SqnHistory for HighestSqn {
    fn accept_if_fresh(&mut self, sqn: Sqn) -> bool {
        let is_fresh = sqn > self.0;
        self.raise_to(sqn);
        is_fresh
    }

    fn highest(&self) -> Sqn {
        self.0
    }
}

impl Handset {
    pub(super) fn new(sim_index: usize) -> Self {
        Self {
            sim_index,
            sqn: HighestSqn::default(),
            key: None,
            digest: None,
            ha1: None,
        }
    }

    pub(super) fn has_live_key(&self) -> bool {
        self.key
            .as_ref()
            .is_some_and(|key| key.renew_at > clock::now())
    }

    pub(super) fn key(&self) -> Result<&HandsetKey> {
        self.key.as_ref().context("the handset has no key")
    }

    /// Replaces the key, and forgets all that went with the old one.
    pub(super) fn set_key(&mut self, key: Option<HandsetKey>) {
        self.key = key;
        self.digest = None;
        self.ha1 = None;
    }

    /// Derives the handset's key for one NAF.
    pub(super) fn naf_key(&self, sims: &SimSet, naf: &NafId) -> Result<KsNaf> {
        let key = self.key()?;
        let mut impi = String::new();
        sims.write_impi(self.sim_index, &mut impi);
        let salt = key.scheme.salt(&key.rand);
        Ok(key
            .ks
            .derive(key.key_type, &salt, &impi.parse()?, &naf.to_bytes()))
    }
}
