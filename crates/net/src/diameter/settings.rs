//! What a Diameter node is told about itself, its peers and its routes.

use std::{fmt, net::IpAddr, str::FromStr, time::Duration};

use ipnet::IpNet;
use simgate_proto::identity::Fqdn;

use crate::origin::Origin;

/// All that a [`Stack`](super::Stack) is built from, but for its certificates.
pub struct Settings {
    /// Our Origin-Host.
    pub host: Fqdn,
    /// Our Origin-Realm.
    pub realm: Fqdn,
    /// Other names under which requests are ours.
    pub aliases: Vec<String>,
    /// How long a connection may be silent before we probe it (Tw of RFC 3539).
    pub watchdog: Duration,
    /// How long a request of ours may take, over all the peers that it tries.
    pub timeout: Duration,
    /// The only nodes that we talk to.
    pub peers: Vec<Peer>,
    /// Which peers are asked about which domains.
    pub routes: Vec<Route>,
    /// Peers that are here as NAFs. One that was asked for a vector could forge any subscriber, so only a route
    /// makes us ask them.
    pub nafs: Vec<Fqdn>,
    /// The applications in which this node asks.
    pub client_of: Vec<u32>,
    /// The applications in which this node answers.
    pub server_of: Vec<u32>,
}

/// Another Diameter node.
#[derive(Debug, Clone)]
pub struct Peer {
    /// Its Origin-Host.
    pub host: Fqdn,
    /// Its Origin-Realm.
    pub realm: Fqdn,
    /// Where we dial it. Without this we wait for it to dial us.
    pub connect: Option<Endpoint>,
    /// The networks from which it may connect without TLS.
    pub from: Vec<IpNet>,
    /// Others in whose name it may ask, as a relay.
    pub origins: Vec<Fqdn>,
}

/// The way to the nodes that know about a domain.
#[derive(Debug, Clone)]
pub struct Route {
    /// A domain with all below it, or `*`.
    pub domain: String,
    /// The Destination-Realm of requests on this route.
    pub realm: Fqdn,
    /// The peers to ask.
    pub peers: Vec<Fqdn>,
    /// Patterns for what a server on this route may vouch for. The role that asks judges answers by them.
    pub identities: Option<Vec<String>>,
}

/// `tcp://host:port` or `tls://host:port`.
#[derive(Debug, Clone)]
pub struct Endpoint(pub Origin);

impl Endpoint {
    pub fn address(&self) -> Option<IpAddr> {
        self.0.host.parse().ok()
    }

    pub fn is_loopback(&self) -> bool {
        self.0.host == "localhost" || self.address().is_some_and(|address| address.is_loopback())
    }
}

impl FromStr for Endpoint {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, &'static str> {
        let (scheme, place, port) = match text.split_once("://") {
            Some(("tcp", place)) => ("http", place, 3868),
            Some(("tls", place)) => ("https", place, 5868),
            _ => {
                return Err(
                    "a Diameter address starts with tcp:// or tls://; for SCTP, put a relay between",
                );
            }
        };
        let has_port = place
            .rsplit_once(':')
            .is_some_and(|(_, port)| !port.contains(']'));
        let port = if has_port {
            String::new()
        } else {
            format!(":{port}")
        };
        format!("{scheme}://{place}{port}").parse().map(Self)
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            &self
                .0
                .to_string()
                .replacen("https:", "tls:", 1)
                .replacen("http:", "tcp:", 1),
        )
    }
}
