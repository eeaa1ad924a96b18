//! Probes an application's servers, in the background and for `simgate check`.
//!
//! A probe opens a new connection. Where the application has a `health_path`, it also fetches that.

use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use http::{Request, header};
use simgate_net::{Body, Origin};
use tokio::time::{sleep, timeout};

use super::{group::Upstream, server::UpstreamServer};

/// What came of probing one server.
pub(crate) struct ProbedServer {
    pub origin: Origin,
    pub outcome: Result<()>,
}

impl Upstream {
    /// Keeps the servers' states up to date and sweeps their idle connections, until it is dropped.
    /// Without a `health_path`, only servers that are down are probed.
    pub(crate) async fn run_health_checks(self: Arc<Self>) {
        loop {
            for server in &self.servers {
                server.sweep_idle_connections();
                if self.health_path.is_some() || !server.is_up() {
                    match self.probe(server).await {
                        Ok(()) => server.mark_up(),
                        Err(error) => server.mark_down(&format!("{error:#}")),
                    }
                }
            }
            sleep(self.health_interval).await;
        }
    }

    /// Probes each server once, and leaves its state as it is.
    pub(crate) async fn probe_servers(&self) -> Vec<ProbedServer> {
        let mut probed = Vec::new();
        for server in &self.servers {
            probed.push(ProbedServer {
                origin: server.origin.clone(),
                outcome: self.probe(server).await,
            });
        }
        probed
    }

    async fn probe(&self, server: &UpstreamServer) -> Result<()> {
        let mut sender = self.connector.connect(&server.origin).await?;
        let Some(path) = &self.health_path else {
            return Ok(());
        };
        let request = Request::get(path)
            .header(header::HOST, &self.host)
            .body(Body::empty())?;
        let responding = sender.send_request(request);
        let Ok(response) = timeout(self.connector.timeout, responding).await else {
            bail!("its health check timed out");
        };
        let status = response?.status();
        ensure!(
            status.is_success() || status.is_redirection(),
            "its health check gave {status}"
        );
        Ok(())
    }
}
