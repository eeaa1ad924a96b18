//! HTTP, TLS and Diameter, for servers and clients.

mod body;
mod budget;
pub(crate) mod certificate;
pub(crate) mod client;
pub(crate) mod diameter;
mod head;
pub(crate) mod http1;
mod listener;
pub(crate) mod message;
mod proxy_protocol;
mod server;
pub(crate) mod spelling;
pub(crate) mod tls;
mod watch;

use std::{
    net::{IpAddr, Ipv6Addr},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

pub(crate) use body::Watcher;
pub use body::{Body, BodyError};
use http::{Extensions, Request, Response};
use listener::accept;
pub(crate) use listener::{Admission, Listener, listen};
use parking_lot::Mutex;
#[cfg(fuzzing)]
pub(crate) use proxy_protocol::fuzz;

/// What is known about the connection that a request came on.
pub(crate) struct Link {
    /// The peer, or the address that it gave by the PROXY protocol.
    pub client: IpAddr,
    /// The same, printed once for all its requests.
    pub client_text: Box<str>,
    pub tls: Option<TlsLink>,
    /// Tells it from the process's other connections.
    pub number: u64,
    memos: Mutex<Extensions>,
}

impl Link {
    fn new(client: IpAddr, tls: Option<TlsLink>) -> Self {
        static NUMBER: AtomicU64 = AtomicU64::new(0);
        Self {
            client,
            client_text: client.to_string().into(),
            tls,
            number: NUMBER.fetch_add(1, Ordering::Relaxed),
            memos: Mutex::default(),
        }
    }

    /// What a handler keeps with the connection.
    pub(crate) fn memo<T: Default + Send + Sync + 'static>(&self) -> Arc<T> {
        self.memos.lock().get_or_insert_default::<Arc<T>>().clone()
    }

    /// Whether the connection's certificate or pre-shared key is good for this host.
    pub(crate) fn serves(&self, host: &str) -> bool {
        self.tls.as_ref().is_none_or(|tls| tls.names.cover(host))
    }

    pub(crate) fn psk(&self) -> Option<&tls::Psk> {
        self.tls.as_ref()?.psk.as_ref()
    }
}

pub(crate) struct TlsLink {
    /// The IANA code of the cipher suite.
    pub suite: [u8; 2],
    pub is_encrypted: bool,
    pub psk: Option<tls::Psk>,
    /// If a host behind it takes tokens from browsers.
    pub binding: Option<Box<tls::Binding>>,
    /// For GBA_Digest, on listeners that offer it.
    pub exported: Option<zeroize::Zeroizing<[u8; 48]>>,
    pub names: Arc<certificate::Names>,
    pub asked_for_certificate: bool,
    pub client: Option<Arc<tls::Presented>>,
}

pub(crate) trait Handler: Send + Sync + 'static {
    /// The longest that it may keep a client waiting.
    fn patience(&self) -> std::time::Duration {
        std::time::Duration::ZERO
    }

    /// Without any, each handshake is by the server's certificate alone.
    fn hosts(&self) -> Option<Arc<dyn tls::Hosts>> {
        None
    }

    fn handle(
        &self,
        request: Request<Body>,
        link: &Link,
    ) -> impl Future<Output = Response<Body>> + Send;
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
