//! `[diameter]`, with its peers and routes: the links that carry Zh, Zn, Cx and SWx.

use std::time::Duration;

use ipnet::IpNet;
use serde::Deserialize;
use simgate_net::diameter::Endpoint;
use simgate_proto::identity::Fqdn;
use toml::Spanned;

use super::{
    tls::MutualTls,
    values::{duration, networks, optional_parsed, parsed, parsed_list, seconds},
};

/// The `[diameter]` table.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Diameter {
    /// This node's Origin-Host.
    #[serde(deserialize_with = "parsed")]
    pub host: Fqdn,
    /// This node's Origin-Realm.
    #[serde(deserialize_with = "parsed")]
    pub realm: Fqdn,
    /// Where peers may call.
    #[serde(default, deserialize_with = "parsed_list")]
    pub listen: Vec<Endpoint>,
    /// One silent period of this length draws a probe, a second a failover, and a third a close.
    #[serde(default = "seconds::<30>", deserialize_with = "duration")]
    pub watchdog: Duration,
    /// The time allowed for one request, over all the peers that are tried.
    #[serde(default = "seconds::<3>", deserialize_with = "duration")]
    pub timeout: Duration,
    /// The certificates, which any `tls://` address needs.
    pub tls: Option<MutualTls>,
    /// The nodes with which this one has a link.
    #[serde(default)]
    pub(super) peer: Vec<Spanned<Peer>>,
    /// Which peers serve which domains.
    #[serde(default)]
    pub(super) route: Vec<Spanned<Route>>,
}

impl Diameter {
    /// The `[[diameter.peer]]` tables, in the order of the file.
    pub(crate) fn peers(&self) -> impl Iterator<Item = &Peer> {
        self.peer.iter().map(Spanned::get_ref)
    }

    /// The `[[diameter.route]]` tables, in the order of the file.
    pub(crate) fn routes(&self) -> impl Iterator<Item = &Route> {
        self.route.iter().map(Spanned::get_ref)
    }
}

/// Whether an address is a `tls://` one, and not `tcp://`.
pub(super) fn uses_tls(endpoint: &Endpoint) -> bool {
    endpoint.0.tls
}

/// One `[[diameter.peer]]` table.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Peer {
    /// Its Origin-Host. Under TLS, its certificate must have this very name.
    #[serde(deserialize_with = "parsed")]
    pub host: Fqdn,
    /// Its Origin-Realm.
    #[serde(deserialize_with = "parsed")]
    pub realm: Fqdn,
    /// Where to dial it.
    #[serde(default, deserialize_with = "optional_parsed")]
    pub connect: Option<Endpoint>,
    /// The networks from which it may call without TLS.
    #[serde(default, deserialize_with = "networks")]
    pub from: Vec<IpNet>,
    /// The other hosts in whose name it may ask, as a relay.
    #[serde(default, deserialize_with = "parsed_list")]
    pub origins: Vec<Fqdn>,
}

/// One `[[diameter.route]]` table: where requests about one domain go.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Route {
    /// The domain of a B-TID or an IMPI, with all below it. `*` matches any.
    pub domain: String,
    /// The Destination-Realm.
    #[serde(deserialize_with = "parsed")]
    pub realm: Fqdn,
    /// The peers to try, in order.
    #[serde(deserialize_with = "parsed_list")]
    pub peers: Vec<Fqdn>,
    /// What a BSF on this route may vouch for, as endings such as `@ims.example.org` or
    /// beginnings such as `tel:+44`. By default, anything.
    pub identities: Option<Vec<String>>,
}
