//! The tables that join this node to others: `[diameter]`, `[nbsp]` and `[[bsf.naf]]`.

use std::{path::PathBuf, time::Duration};

use ipnet::IpNet;
use serde::Deserialize;
use simgate_net::{Origin, diameter::Endpoint};
use simgate_proto::{guss::ServiceId, identity::Fqdn, kdf::KeyType};
use toml::Spanned;

use super::values::{Listen, duration, networks, seconds, services, some_text, text, texts};

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Diameter {
    #[serde(deserialize_with = "text")]
    pub host: Fqdn,
    #[serde(deserialize_with = "text")]
    pub realm: Fqdn,
    #[serde(default, deserialize_with = "texts")]
    pub listen: Vec<Endpoint>,
    #[serde(default = "seconds::<30>", deserialize_with = "duration")]
    pub watchdog: Duration,
    #[serde(default = "seconds::<3>", deserialize_with = "duration")]
    pub timeout: Duration,
    pub tls: Option<MutualTls>,
    #[serde(default)]
    pub(super) peer: Vec<Spanned<Peer>>,
    #[serde(default)]
    pub(super) route: Vec<Spanned<Route>>,
}

impl Diameter {
    pub(crate) fn peers(&self) -> impl Iterator<Item = &Peer> {
        self.peer.iter().map(Spanned::get_ref)
    }

    pub(crate) fn routes(&self) -> impl Iterator<Item = &Route> {
        self.route.iter().map(Spanned::get_ref)
    }

    pub(super) fn warnings(&self) -> impl Iterator<Item = String> {
        let listens = self
            .listen
            .iter()
            .any(|listen| !listen.0.tls && !listen.is_loopback());
        let is_exposed = move |peer: &&Peer| {
            let is_local = |network: &IpNet| {
                network.network().is_loopback() && network.broadcast().is_loopback()
            };
            peer.connect
                .as_ref()
                .is_some_and(|connect| !connect.0.tls && !connect.is_loopback())
                || listens && !peer.from.iter().all(is_local)
        };
        let exposed = self.peers().filter(is_exposed);
        let hasty = self.watchdog < Duration::from_secs(6);
        exposed
            .map(|peer| {
                format!(
                    "the Diameter link with {} has no TLS beyond loopback, so keys cross it in the clear",
                    peer.host
                )
            })
            .chain(hasty.then(|| "RFC 3539 wants a Diameter watchdog of at least 6s".into()))
    }
}

/// Our certificate, and the authorities that vouch for the other side's.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct MutualTls {
    pub chain: PathBuf,
    pub key: PathBuf,
    pub ca: PathBuf,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Peer {
    #[serde(deserialize_with = "text")]
    pub host: Fqdn,
    #[serde(deserialize_with = "text")]
    pub realm: Fqdn,
    #[serde(default, deserialize_with = "some_text")]
    pub connect: Option<Endpoint>,
    #[serde(default, deserialize_with = "networks")]
    pub from: Vec<IpNet>,
    /// Others in whose name it may ask, as a relay.
    #[serde(default, deserialize_with = "texts")]
    pub origins: Vec<Fqdn>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Route {
    /// A domain with all below it, or `*`.
    pub domain: String,
    #[serde(deserialize_with = "text")]
    pub realm: Fqdn,
    #[serde(deserialize_with = "texts")]
    pub peers: Vec<Fqdn>,
    /// What a BSF on this route may vouch for: `@domain` endings, or beginnings such as `tel:+44`.
    pub identities: Option<Vec<String>>,
}

/// A pattern is an ending such as `@domain`, or a beginning such as `tel:+44`.
pub(crate) fn is_among(identity: &str, patterns: &[String]) -> bool {
    // In any other form, an application could read another user than the pattern did.
    let is_plain = match identity.split_once(':') {
        Some((scheme, _)) => ["sip", "sips", "tel"].contains(&scheme),
        None => true,
    };
    is_plain
        && identity.matches('@').count() <= 1
        && !identity.contains([' ', '"', ',', '?', '<', '>', '\\'])
        && patterns.iter().any(|pattern| {
            if pattern.starts_with('@') {
                identity.ends_with(pattern)
            } else {
                identity.starts_with(pattern)
            }
        })
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Nbsp {
    #[serde(default, deserialize_with = "texts")]
    pub listen: Vec<Listen>,
    /// The BSF to take keys from.
    #[serde(default, deserialize_with = "some_text")]
    pub connect: Option<Origin>,
    /// The name that its certificate must have, if not the URL's.
    pub name: Option<String>,
    #[serde(default = "seconds::<3>", deserialize_with = "duration")]
    pub timeout: Duration,
    pub tls: MutualTls,
}

/// What one remote NAF may ask.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct NafPolicy {
    #[serde(deserialize_with = "text")]
    pub peer: Fqdn,
    #[serde(deserialize_with = "texts")]
    pub hosts: Vec<Fqdn>,
    #[serde(default, deserialize_with = "services")]
    pub services: Vec<ServiceId>,
    pub group: Option<String>,
    #[serde(default = "aka_keys", deserialize_with = "super::values::key_types")]
    pub keys: Vec<KeyType>,
    #[serde(default)]
    pub allow_2g: bool,
    #[serde(default)]
    pub impi: bool,
    #[serde(default)]
    pub require_uss: bool,
}

fn aka_keys() -> Vec<KeyType> {
    vec![KeyType::Me, KeyType::Uicc]
}
