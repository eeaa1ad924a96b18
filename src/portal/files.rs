//! The keys and certificates that the portal's configuration names.

use anyhow::Result;

use super::{ca_source::CaSource, key_origin::KeyOriginPolicy};
use crate::config;

/// All the files that the configuration names, read and checked. Loading them needs no store.
pub(crate) struct PortalFiles {
    pub(super) ca_source: CaSource,
    pub(super) key_origin: Option<KeyOriginPolicy>,
}

impl PortalFiles {
    pub(crate) fn load(config: &config::Portal) -> Result<Self> {
        let key_origin = match &config.key_origin {
            Some(settings) => Some(KeyOriginPolicy::load(settings)?),
            None => None,
        };
        Ok(Self {
            ca_source: CaSource::load(config)?,
            key_origin,
        })
    }
}
