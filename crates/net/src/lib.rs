//! HTTP, TLS and Diameter, for servers and clients.

mod body;
mod budget;
pub mod certificate;
pub mod client;
pub mod diameter;
mod head;
pub mod http1;
mod listener;
pub mod message;
pub mod observer;
mod origin;
pub mod pki;
mod proxy_protocol;
mod server;
pub mod settings;
pub mod spelling;
pub mod tls;
mod watch;

use std::{
    net::{IpAddr, Ipv6Addr},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

pub use body::Watcher;
pub use body::{Body, BodyError};
use http::{Extensions, Request, Response};
use listener::accept;
pub use listener::{Admission, ListenError, Listener, listen};
pub use origin::Origin;
use parking_lot::Mutex;
#[cfg(fuzzing)]
pub use proxy_protocol::fuzz;

/// What is known about the connection that a request came on.
pub struct ConnectionInfo {
    /// The peer, or the address that it gave by the PROXY protocol.
    pub client: IpAddr,
    /// The same, printed once for all its requests.
    pub client_text: Box<str>,
    pub tls: Option<TlsInfo>,
    /// Tells it from the process's other connections.
    pub number: u64,
    memos: Mutex<Extensions>,
}

impl ConnectionInfo {
    fn new(client: IpAddr, tls: Option<TlsInfo>) -> Self {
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
    pub fn memo<T: Default + Send + Sync + 'static>(&self) -> Arc<T> {
        self.memos.lock().get_or_insert_default::<Arc<T>>().clone()
    }

    /// Whether the connection's certificate or pre-shared key is good for this host.
    pub fn serves(&self, host: &str) -> bool {
        self.tls.as_ref().is_none_or(|tls| tls.names.cover(host))
    }

    pub fn psk(&self) -> Option<&tls::Psk> {
        self.tls.as_ref()?.psk.as_ref()
    }
}

pub struct TlsInfo {
    /// The IANA code of the cipher suite.
    pub suite: [u8; 2],
    pub is_encrypted: bool,
    pub psk: Option<tls::Psk>,
    /// If a host behind it takes tokens from browsers.
    pub binding: Option<Box<tls::ChannelBinding>>,
    /// For GBA_Digest, on listeners that offer it.
    pub exported: Option<zeroize::Zeroizing<[u8; 48]>>,
    pub names: Arc<certificate::CertifiedNames>,
    pub asked_for_certificate: bool,
    pub client: Option<Arc<tls::ClientChain>>,
}

pub trait Handler: Send + Sync + 'static {
    /// The longest that it may keep a client waiting.
    fn response_timeout(&self) -> std::time::Duration {
        std::time::Duration::ZERO
    }

    /// Without any, each handshake is by the server's certificate alone.
    fn hosts(&self) -> Option<Arc<dyn tls::HandshakePolicy>> {
        None
    }

    fn handle(
        &self,
        request: Request<Body>,
        link: &ConnectionInfo,
    ) -> impl Future<Output = Response<Body>> + Send;
}

/// What counts as one address for limits: an IPv6 host has a whole /64 to choose from.
pub fn network(address: IpAddr) -> IpAddr {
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
