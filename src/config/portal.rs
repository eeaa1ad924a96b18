//! `[portal]` and `[[proxy.trust]]`.

use std::{num::NonZeroU32, path::PathBuf, time::Duration};

use serde::Deserialize;
use simgate_net::Origin;
use simgate_proto::{guss::ServiceId, identity::Fqdn, kdf::KeyType};

use super::{
    Auth, app,
    values::{duration, host_name, key_types, seconds, services, some_text, text},
};

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Portal {
    #[serde(deserialize_with = "host_name")]
    pub host: Fqdn,
    /// Where others fetch CRLs and pointers.
    #[serde(default, deserialize_with = "some_text")]
    pub url: Option<Origin>,
    #[serde(default = "app::digest")]
    pub auth: Vec<Auth>,
    #[serde(default = "app::me", deserialize_with = "key_types")]
    pub keys: Vec<KeyType>,
    #[serde(default)]
    pub allow_2g: bool,
    #[serde(default = "seconds::<86_400>", deserialize_with = "duration")]
    pub lifetime: Duration,
    #[serde(default = "seconds::<3600>", deserialize_with = "duration")]
    pub crl_lifetime: Duration,
    #[serde(default = "seconds::<{ 400 * 86_400 }>", deserialize_with = "duration")]
    pub keep_records: Duration,
    #[serde(default = "quota")]
    pub quota: NonZeroU32,
    #[serde(default)]
    pub anonymous: bool,
    pub ca: Option<super::Certificate>,
    pub cmp: Option<Cmp>,
    pub key_origin: Option<KeyOrigin>,
}

fn quota() -> NonZeroU32 {
    NonZeroU32::MIN.saturating_add(19)
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Cmp {
    #[serde(deserialize_with = "text")]
    pub url: http::Uri,
    pub ca: PathBuf,
    pub reference: Option<String>,
    pub secret: Option<PathBuf>,
    pub chain: Option<PathBuf>,
    pub key: Option<PathBuf>,
    pub signer: Option<PathBuf>,
    pub tls_ca: Option<PathBuf>,
    #[serde(default = "seconds::<5>", deserialize_with = "duration")]
    pub timeout: Duration,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct KeyOrigin {
    pub anchors: PathBuf,
    #[serde(default)]
    pub required: bool,
    pub wim_key: Option<PathBuf>,
}

/// Another operator's CA.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Trust {
    pub ca: PathBuf,
    pub crl: Option<PathBuf>,
    pub identities: Vec<String>,
    #[serde(default, deserialize_with = "services")]
    pub services: Vec<ServiceId>,
}

impl Portal {
    pub(super) fn paths(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let own = self
            .ca
            .iter_mut()
            .flat_map(|ca| [&mut ca.chain, &mut ca.key]);
        let cmp = self.cmp.iter_mut().flat_map(|cmp| {
            let optional = [
                &mut cmp.secret,
                &mut cmp.chain,
                &mut cmp.key,
                &mut cmp.signer,
                &mut cmp.tls_ca,
            ];
            optional.into_iter().flatten().chain([&mut cmp.ca])
        });
        let origin = self
            .key_origin
            .iter_mut()
            .flat_map(|origin| origin.wim_key.iter_mut().chain([&mut origin.anchors]));
        own.chain(cmp).chain(origin)
    }
}
