//! Counts connections and TLS handshakes against their limits, and tells connections when the
//! server is going down.

use std::{
    collections::HashMap,
    net::{IpAddr, Ipv6Addr},
    num::NonZeroUsize,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use parking_lot::Mutex;
use rustix::process::{Resource, getrlimit};
use tokio::sync::{Notify, Semaphore, SemaphorePermit, futures::Notified};

use crate::settings::Limits;

/// File descriptors that are kept from connections, beyond a quarter of all.
const SPARE_DESCRIPTORS: u64 = 32;

/// The /64 of an IPv6 address.
const IPV6_PREFIX_MASK: u128 = u128::MAX << 64;

/// What counts as one address for limits: an IPv6 host has a whole /64 to choose from.
pub fn network(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() & IPV6_PREFIX_MASK).into(),
        address => address,
    }
}

/// Why a connection was not admitted.
#[derive(Debug, thiserror::Error)]
pub(crate) enum LimitReached {
    #[error("limits.connections is reached, or three quarters of the file descriptors")]
    Connections,
    #[error("limits.connections_per_address is reached")]
    ConnectionsPerAddress,
    #[error("limits.handshakes is reached")]
    Handshakes,
}

/// The count of open connections, in all and by address. Listeners that share one share its limits.
pub struct Admission {
    limits: Limits,
    open: Mutex<OpenConnections>,
    handshakes: Semaphore,
    is_draining: AtomicBool,
    drain_begins: Notify,
}

#[derive(Default)]
struct OpenConnections {
    total: usize,
    /// By [`network`], for only those that have a connection.
    by_network: HashMap<IpAddr, usize>,
}

/// A connection's place in the count, given back when dropped.
pub(crate) struct Permit {
    admission: Arc<Admission>,
    /// `None` until the client's address is known, which behind a load balancer takes a read.
    network: Option<IpAddr>,
}

impl Admission {
    /// Admits fewer connections than `limits` says if the process has too few file descriptors.
    pub fn new(limits: &Limits) -> Arc<Self> {
        let mut limits = limits.clone();
        if let Some(descriptors) = descriptors_for_connections() {
            limits.connections = limits.connections.min(descriptors);
        }
        let handshakes = limits.handshakes.get().min(Semaphore::MAX_PERMITS);
        Arc::new(Self {
            limits,
            open: Mutex::default(),
            handshakes: Semaphore::new(handshakes),
            is_draining: AtomicBool::new(false),
            drain_begins: Notify::new(),
        })
    }

    /// How many connections are open.
    pub fn count(&self) -> usize {
        self.open.lock().total
    }

    /// Has each connection close once its requests are answered.
    pub fn drain(&self) {
        self.is_draining.store(true, Ordering::Release);
        self.drain_begins.notify_waiters();
    }

    pub(crate) fn is_draining(&self) -> bool {
        self.is_draining.load(Ordering::Acquire)
    }

    /// Wakes the task that polled it when [`drain`](Self::drain) is called.
    ///
    /// A connection polls it only once, and from then on looks at `is_draining`. Once is enough to
    /// be woken, and each further poll would take a lock that all connections share.
    pub(crate) fn drain_begins(&self) -> Notified<'_> {
        self.drain_begins.notified()
    }

    pub(crate) fn limits(&self) -> &Limits {
        &self.limits
    }

    /// Counts a connection in the total. [`Permit::assign`] then counts it for its address.
    pub(crate) fn admit(self: &Arc<Self>) -> Result<Permit, LimitReached> {
        let mut open = self.open.lock();
        if open.total >= self.limits.connections.get() {
            return Err(LimitReached::Connections);
        }
        open.total += 1;
        Ok(Permit {
            admission: self.clone(),
            network: None,
        })
    }

    /// Counts a connection whose client is known from the start.
    pub(crate) fn admit_from(self: &Arc<Self>, client: IpAddr) -> Result<Permit, LimitReached> {
        let mut permit = self.admit()?;
        permit.assign(client)?;
        Ok(permit)
    }

    /// Counts a TLS handshake until the result is dropped.
    pub(crate) fn admit_handshake(&self) -> Result<SemaphorePermit<'_>, LimitReached> {
        self.handshakes
            .try_acquire()
            .map_err(|_| LimitReached::Handshakes)
    }
}

/// A quarter of the process's file descriptors is kept for the store, peers and upstreams.
fn descriptors_for_connections() -> Option<NonZeroUsize> {
    let descriptors = getrlimit(Resource::Nofile).current?;
    let three_quarters = descriptors / 4 * 3;
    NonZeroUsize::new(three_quarters.saturating_sub(SPARE_DESCRIPTORS) as usize)
}

impl Permit {
    /// Counts the connection for its client's address.
    pub(crate) fn assign(&mut self, client: IpAddr) -> Result<(), LimitReached> {
        let network = network(client);
        let mut open = self.admission.open.lock();
        let count = open.by_network.entry(network).or_default();
        if *count >= self.admission.limits.connections_per_address.get() {
            return Err(LimitReached::ConnectionsPerAddress);
        }
        *count += 1;
        self.network = Some(network);
        Ok(())
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut open = self.admission.open.lock();
        open.total -= 1;
        if let Some(network) = self.network
            && let Some(count) = open.by_network.remove(&network)
            && count > 1
        {
            open.by_network.insert(network, count - 1);
        }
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
