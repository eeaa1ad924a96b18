//! The three kinds of CA that can issue the portal's certificates.

use std::path::Path;

use anyhow::{Result, anyhow};
use simgate_net::{certificate::CertifiedKey, pki};
use simgate_proto::identity::Fqdn;

use super::{authority, cmp::CmpClient};
use crate::{
    config,
    store::{Authority, AuthorityOrigin},
};

/// Where the CA that issues comes from.
pub(super) enum CaSource {
    /// The portal makes one, which lives only in the store.
    Generated,
    /// `[portal.ca]`: the operator gives the portal a CA's chain and key.
    Operator(Authority),
    /// `[portal.cmp]`: an outside CA keeps its key, and is asked for each certificate.
    Cmp(Box<CmpClient>),
}

impl CaSource {
    pub(super) fn load(config: &config::Portal) -> Result<Self> {
        if let Some(files) = &config.ca {
            return Ok(Self::Operator(read_with_key(&files.chain, &files.key)?));
        }
        if let Some(cmp) = &config.cmp {
            return Ok(Self::Cmp(Box::new(CmpClient::load(cmp)?)));
        }
        Ok(Self::Generated)
    }

    /// The CA that issues now: the configured one, or else the latest generated one in the store.
    pub(super) fn current<'a>(&'a self, stored: &'a [Authority]) -> Option<&'a Authority> {
        match self {
            Self::Generated => stored
                .iter()
                .rfind(|authority| authority.origin == AuthorityOrigin::Generated),
            Self::Operator(authority) => Some(authority),
            Self::Cmp(client) => Some(&client.authority),
        }
    }

    /// What a start should put in the store, if anything. Every CA is stored, so that its
    /// certificates and its CRL outlive a change to another.
    pub(super) fn authority_to_store(
        &self,
        stored: &[Authority],
        host: &Fqdn,
    ) -> Result<Option<Authority>> {
        let current = self.current(stored);
        match self {
            Self::Generated if current.is_some() => Ok(None),
            Self::Generated => Ok(Some(authority::generate(host)?)),
            Self::Operator(_) | Self::Cmp(_) => Ok(current.cloned()),
        }
    }
}

fn read_with_key(chain_path: &Path, key_path: &Path) -> Result<Authority> {
    let key = CertifiedKey::load(chain_path, key_path)?.key;
    if let Some(weakness) = pki::weakness(&key)? {
        return Err(anyhow!(weakness).context("[portal.ca]"));
    }
    let mut authority = authority::read(chain_path, AuthorityOrigin::Operator)?;
    authority.key = Some(key);
    Ok(authority)
}
