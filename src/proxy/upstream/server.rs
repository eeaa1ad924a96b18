//! One upstream server: its idle connections, and whether it seems to be up.

use std::sync::atomic::{AtomicBool, Ordering};

use hyper::client::conn::http1::SendRequest;
use simgate_net::{Body, Origin};
use tokio::net::TcpStream;

use super::pool::IdlePool;

/// One of the servers that run an application.
pub(in crate::proxy) struct UpstreamServer {
    pub origin: Origin,
    /// Cleared when a connection or a probe fails, and set again only by a probe.
    is_up: AtomicBool,
    /// Idle connections that hyper drives.
    pub(super) idle_senders: IdlePool<SendRequest<Body>>,
    /// Idle connections of the direct path, which hyper has never had.
    pub(super) idle_sockets: IdlePool<TcpStream>,
}

impl UpstreamServer {
    pub(super) fn new(origin: Origin) -> Self {
        Self {
            origin,
            is_up: AtomicBool::new(true),
            idle_senders: IdlePool::new(),
            idle_sockets: IdlePool::new(),
        }
    }

    pub(in crate::proxy) fn is_up(&self) -> bool {
        self.is_up.load(Ordering::Relaxed)
    }

    pub(super) fn mark_up(&self) {
        let was_up = self.is_up.swap(true, Ordering::Relaxed);
        if !was_up {
            tracing::info!("upstream {} is up again", self.origin);
        }
    }

    pub(super) fn mark_down(&self, fault: &str) {
        let was_up = self.is_up.swap(false, Ordering::Relaxed);
        if was_up {
            tracing::warn!("upstream {} is down: {fault}", self.origin);
        }
    }

    pub(super) fn sweep_idle_connections(&self) {
        self.idle_sockets.sweep();
        self.idle_senders.sweep();
    }
}
