//! What one handset remembers. There may be millions, so all that they share is kept elsewhere.

use std::sync::Arc;

use anyhow::{Context, Result};
use simgate_proto::{
    UnixTime,
    aka::{Rand, Sqn},
    digest::{Challenge, Ha1},
    identity::{Btid, Fqdn, NafId, UaProtocol},
    kdf::{KeyType, Ks, KsNaf},
    sip_digest::Inputs,
};

use super::Plan;
use simgate_common::clock;

pub(super) struct Key {
    pub btid: Btid,
    pub ks: Ks,
    pub rand: Rand,
    pub kind: KeyType,
    /// Somewhat before it expires, so that no request is under way when it does.
    pub renewal: UnixTime,
}

pub(super) struct Handset {
    /// Which SIM it has.
    pub index: usize,
    /// The highest that it has accepted.
    pub sqn: Sqn,
    pub key: Option<Key>,
    /// The NAF's latest; empty before the first challenge.
    pub nonce: Box<str>,
    /// The rest of that challenge, shared with other handsets where it is the same.
    pub terms: Option<Arc<Challenge<'static>>>,
    pub count: u32,
    /// With the Ua protocol for which it was made.
    pub ha1: Option<(UaProtocol, Ha1)>,
}

impl Handset {
    pub(super) fn new(index: usize) -> Self {
        Self {
            index,
            sqn: Sqn::default(),
            key: None,
            nonce: Box::default(),
            terms: None,
            count: 0,
            ha1: None,
        }
    }

    pub(super) fn has_live_key(&self) -> bool {
        self.key
            .as_ref()
            .is_some_and(|key| key.renewal > clock::now())
    }

    pub(super) fn key(&self) -> Result<&Key> {
        self.key.as_ref().context("the handset has no key")
    }

    /// Forgets all that went with the old key.
    pub(super) fn set_key(&mut self, key: Option<Key>) {
        *self = Self {
            sqn: self.sqn,
            key,
            ..Self::new(self.index)
        };
    }

    pub(super) fn naf_key(&self, plan: &Plan, host: &Fqdn, protocol: UaProtocol) -> Result<KsNaf> {
        let (key, mut impi) = (self.key()?, String::new());
        plan.sims.write_impi(self.index, &mut impi);
        let salt = if key.kind == KeyType::Digest {
            Inputs::default().salt(&key.rand)
        } else {
            key.rand.0.into()
        };
        Ok(key.ks.derive(
            key.kind,
            &salt,
            &impi.parse()?,
            &NafId {
                fqdn: host.clone(),
                protocol,
            }
            .to_bytes(),
        ))
    }
}
