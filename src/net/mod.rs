//! HTTP, TLS and Diameter, for servers and clients.

mod body;
pub(crate) mod certificate;
pub(crate) mod client;
pub(crate) mod diameter;
mod listener;
pub(crate) mod message;
mod proxy_protocol;
mod server;
pub(crate) mod spelling;
pub(crate) mod tls;
mod watch;

use std::{
    net::{IpAddr, Ipv6Addr},
    sync::Arc,
};

pub(crate) use body::Watcher;
pub use body::{Body, BodyError};
use http::{Request, Response};
use listener::accept;
pub(crate) use listener::{Admission, Listener, listen};
#[cfg(fuzzing)]
pub(crate) use proxy_protocol::fuzz;

/// What is known about the connection that a request came on.
pub(crate) struct Link {
    /// The peer, or the address that it gave by the PROXY protocol.
    pub client: IpAddr,
    pub tls: Option<TlsLink>,
}

impl Link {
    pub(crate) fn psk(&self) -> Option<&tls::Psk> {
        self.tls.as_ref()?.psk.as_ref()
    }
}

pub(crate) struct TlsLink {
    /// The IANA code of the cipher suite.
    pub suite: [u8; 2],
    pub is_encrypted: bool,
    pub psk: Option<tls::Psk>,
    /// For GBA_Digest, on listeners that offer it.
    pub exported: Option<zeroize::Zeroizing<[u8; 48]>>,
    pub names: Arc<certificate::Names>,
    /// Those of a verified client certificate.
    pub client: Option<certificate::Names>,
}

pub(crate) trait Handler: Send + Sync + 'static {
    fn handle(&self, request: Request<Body>, link: &Link) -> impl Future<Output = Response<Body>> + Send;
}

/// What counts as one address for limits: an IPv6 host has a whole /64 to choose from.
pub(crate) fn network(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn ipv6_counts_by_its_prefix_and_mapped_ipv4_by_itself() {
        let network = |text: &str| super::network(text.parse().unwrap()).to_string();
        assert_eq!(network("2001:db8:0:1:2:3:4:5"), "2001:db8:0:1::");
        assert_eq!(network("::ffff:192.0.2.1"), "192.0.2.1");
    }
}
