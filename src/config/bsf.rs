//! `[bsf]`, with its `[[bsf.naf]]` and `[[bsf.fault]]` tables: the bootstrapping server.

use std::time::Duration;

use ipnet::IpNet;
use serde::Deserialize;
use simgate_proto::{
    digest::Qop,
    guss::ServiceId,
    identity::{Fqdn, Impi},
    kdf::KeyType,
    sip_digest,
};
use toml::Spanned;

use super::{
    listen::Listen,
    values::{duration, host_names, hours, key_types, networks, parsed, parsed_list, services},
};

/// The `[bsf]` table.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Bsf {
    /// The host names that handsets use. The first ends every B-TID.
    #[serde(deserialize_with = "host_names")]
    pub names: Vec<Fqdn>,
    /// The listeners for Ub.
    #[serde(deserialize_with = "parsed_list")]
    pub listen: Vec<Listen>,
    /// How long a key lasts, unless the GUSS gives a lifetime.
    #[serde(default = "hours::<1>", deserialize_with = "duration")]
    pub key_lifetime: Duration,
    /// Where authentication vectors come from.
    #[serde(default)]
    pub vectors: Vectors,
    /// The quality of protection that a challenge asks for.
    #[serde(default = "default_qop", deserialize_with = "parsed")]
    pub qop: Qop,
    /// Over Zh, whether a subscriber for whom the HSS sends no GUSS gets the stored or default one.
    #[serde(default)]
    pub default_uss: bool,
    /// Over Cx, the S-CSCF to name when the HSS has none on record.
    pub server_name: Option<String>,
    /// The ways to bootstrap besides AKA, which is always on.
    #[serde(default)]
    pub schemes: Vec<OptionalScheme>,
    /// Switches for the inputs of GBA_Digest's derivations.
    #[serde(default, deserialize_with = "parsed")]
    pub digest_inputs: sip_digest::Inputs,
    /// For labs: deliberate faults, each for one subscriber.
    #[serde(default)]
    pub fault: Vec<LabFault>,
    /// The networks whose connections must open with the PROXY protocol.
    #[serde(default, deserialize_with = "networks")]
    pub proxy_protocol_from: Vec<IpNet>,
    /// What each remote NAF may ask.
    #[serde(default)]
    pub(super) naf: Vec<Spanned<NafPolicy>>,
}

fn default_qop() -> Qop {
    Qop::AuthInt
}

impl Bsf {
    /// The `[[bsf.naf]]` tables, in the order of the file.
    pub(crate) fn nafs(&self) -> impl Iterator<Item = &NafPolicy> {
        self.naf.iter().map(Spanned::get_ref)
    }
}

/// The source of a BSF's vectors: the built-in HSS, or another over one of three interfaces.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Vectors {
    #[default]
    Builtin,
    Zh,
    Cx,
    Swx,
}

/// A way to bootstrap that is off unless the operator asks for it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum OptionalScheme {
    /// 2G GBA.
    #[serde(rename = "2g")]
    Gsm,
    /// GBA_Digest.
    Digest,
}

/// One `[[bsf.naf]]` table: what a remote NAF may ask, over Zn or Nbsp.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct NafPolicy {
    /// Its Origin-Host on Zn, or a name in its certificate on Nbsp.
    #[serde(deserialize_with = "parsed")]
    pub peer: Fqdn,
    /// The host names for which it may have keys.
    #[serde(deserialize_with = "parsed_list")]
    pub hosts: Vec<Fqdn>,
    /// The USSs that it may ask for.
    #[serde(default, deserialize_with = "services")]
    pub services: Vec<ServiceId>,
    /// Its NAF group.
    pub group: Option<String>,
    /// The kinds of key that it may have.
    #[serde(default = "default_naf_keys", deserialize_with = "key_types")]
    pub keys: Vec<KeyType>,
    /// Whether it gets keys from 2G GBA.
    #[serde(default)]
    pub allow_2g: bool,
    /// Whether it learns the IMPI.
    #[serde(default)]
    pub impi: bool,
    /// Whether it gets no key for a subscriber who lacks a USS that it asks for. If it asks for
    /// none, the subscriber must hold a USS for one of `services`.
    #[serde(default)]
    pub require_uss: bool,
}

fn default_naf_keys() -> Vec<KeyType> {
    vec![KeyType::Me, KeyType::Uicc]
}

/// One `[[bsf.fault]]` table: a deliberate fault for a test subscriber.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LabFault {
    /// The subscriber who gets it.
    #[serde(deserialize_with = "parsed")]
    pub impi: Impi,
    /// What the BSF gets wrong.
    pub send: FaultKind,
}

/// What the BSF can get wrong on purpose, to show how a handset reacts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum FaultKind {
    BadMac,
    StaleSqn,
    WrongRspauth,
}
