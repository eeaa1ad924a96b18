//! What a Diameter node is told about itself, its peers and its routes.

use std::{fmt, net::IpAddr, str::FromStr, time::Duration};

use ipnet::IpNet;
use simgate_proto::identity::Fqdn;

use crate::origin::{Origin, OriginError};

// The ports that RFC 6733 assigns.
const TCP_PORT: u16 = 3868;
const TLS_PORT: u16 = 5868;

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
    /// Peers that are here as NAFs. One that was asked for a vector could forge any subscriber, so
    /// only a route makes us ask them.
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
    /// Patterns for what a server on this route may vouch for. The role that asks judges answers by
    /// them.
    pub identities: Option<Vec<String>>,
}

/// Why a text is no Diameter address.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum EndpointError {
    /// It has no scheme, or another one.
    #[error("a Diameter address starts with tcp:// or tls://; for SCTP, put a relay between")]
    Scheme,
    /// What follows the scheme is no host and port.
    #[error(transparent)]
    Origin(#[from] OriginError),
}

/// Where a Diameter node listens: `tcp://host:port` or `tls://host:port`. The port is optional.
#[derive(Debug, Clone)]
pub struct Endpoint(pub Origin);

impl Endpoint {
    /// The host, if it is an IP address.
    pub fn address(&self) -> Option<IpAddr> {
        self.0.host.parse().ok()
    }

    /// Whether it is on this machine, where a connection needs no TLS.
    pub fn is_loopback(&self) -> bool {
        self.0.host == "localhost" || self.address().is_some_and(|address| address.is_loopback())
    }
}

impl FromStr for Endpoint {
    type Err = EndpointError;

    /// Reads the host and the port as those of an HTTP URL.
    fn from_str(text: &str) -> Result<Self, EndpointError> {
        let (scheme, authority, default_port) = match text.split_once("://") {
            Some(("tcp", authority)) => ("http", authority, TCP_PORT),
            Some(("tls", authority)) => ("https", authority, TLS_PORT),
            _ => return Err(EndpointError::Scheme),
        };
        // The last colon may instead be inside the brackets of an IPv6 address.
        let has_port = authority
            .rsplit_once(':')
            .is_some_and(|(_, port)| !port.contains(']'));
        let url = if has_port {
            format!("{scheme}://{authority}")
        } else {
            format!("{scheme}://{authority}:{default_port}")
        };
        Ok(Self(url.parse()?))
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.0.tls { "tls" } else { "tcp" };
        self.0.fmt_with_scheme(scheme, f)
    }
}
