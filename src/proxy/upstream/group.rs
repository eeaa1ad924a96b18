//! The servers of one application, and how its requests are spread over them.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use anyhow::Result;

use super::{connector::UpstreamConnector, server::UpstreamServer};
use crate::config::{self, Reuse};

/// The servers that run one application, any of which can answer a request.
pub(crate) struct Upstream {
    /// The application's host name, which health checks ask for.
    pub(super) host: String,
    pub(super) servers: Vec<Arc<UpstreamServer>>,
    /// Counts requests, so that each starts at the next server.
    round_robin: AtomicUsize,
    pub(super) connector: UpstreamConnector,
    pub(super) reuse: Reuse,
    /// The longest that a server may stay silent while it owes a response.
    pub(super) response_timeout: Duration,
    pub(super) health_path: Option<String>,
    pub(super) health_interval: Duration,
}

impl Upstream {
    /// Reads the TLS files that `app` names. It opens no connection.
    pub(crate) fn new(app: &config::App) -> Result<Self> {
        let servers = app.upstream.iter().cloned().map(UpstreamServer::new);
        Ok(Self {
            host: app.host.to_string(),
            servers: servers.map(Arc::new).collect(),
            round_robin: AtomicUsize::new(0),
            connector: UpstreamConnector::new(app)?,
            reuse: app.upstream_reuse,
            response_timeout: app.timeout,
            health_path: app.health_path.clone(),
            health_interval: app.health_interval,
        })
    }

    pub(in crate::proxy) fn servers(&self) -> &[Arc<UpstreamServer>] {
        &self.servers
    }

    /// The servers in the order to try them: those that are up, in turn, and then the rest as a
    /// last resort.
    pub(super) fn candidates(&self) -> Vec<&Arc<UpstreamServer>> {
        let mut servers: Vec<_> = self.servers.iter().collect();
        if servers.len() > 1 {
            // The keys are cached because another task may change them during the sort.
            servers.sort_by_cached_key(|server| !server.is_up());
            let up = servers.iter().filter(|server| server.is_up()).count();
            let rotating = up.max(1);
            let turn = self.round_robin.fetch_add(1, Ordering::Relaxed);
            servers[..rotating].rotate_left(turn % rotating);
        }
        servers
    }
}
