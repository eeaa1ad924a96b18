//! What authentication depends on in a connection, whether that is to one of our own listeners or
//! to a server that uses the tower layer.

use std::net::IpAddr;

use super::keys::Requester;

/// What the NAF needs to know about a connection.
///
/// A server that ends TLS must put one in each request's extensions, since keys are bound to the
/// cipher suite. Without one, a request counts as plain HTTP from an unknown address.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Connection {
    /// The client's address.
    pub client: Option<IpAddr>,
    /// The IANA code of the TLS cipher suite, such as `[0x13, 0x01]`.
    pub suite: Option<[u8; 2]>,
    /// Tells it from other connections, if it is to one of our own listeners.
    pub(super) number: Option<u64>,
}

impl Connection {
    pub(super) fn is_over_tls(&self) -> bool {
        self.suite.is_some()
    }

    /// What counts as the client's address for limits.
    pub(super) fn network(&self) -> Option<IpAddr> {
        self.client.map(simgate_net::network)
    }

    pub(super) fn requester(&self) -> Requester {
        Requester {
            address: self.client,
            connection: self.number,
        }
    }
}
