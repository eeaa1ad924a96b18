//! Takes up a changed configuration.
//!
//! All is loaded before anything is swapped, so a bad file changes nothing.

use std::sync::Arc;

use anyhow::Result;

use super::{lifecycle::Node, server_tls, virtual_hosts::VirtualHosts};
use crate::config::Config;

impl Node {
    pub(crate) async fn reload(&self, config: &Config) -> Result<()> {
        let roles = &self.roles;
        let acceptor = server_tls::load_to_serve(config)?;
        let warnings = server_tls::warnings(config, &acceptor);
        let own_certificates = server_tls::own_certificates(config)?;
        let peer_tls = roles.peers.tls.load_again(config)?;
        let hosts = self.load_hosts(config)?;
        // A new CA must be trusted before it issues.
        let _ = roles.certificate_records.refresh().await;

        self.tls.store(Arc::new(acceptor));
        roles.peers.tls.replace_with(&peer_tls);
        if let (Some(ua_server), Some(hosts)) = (&roles.ua_server, hosts) {
            ua_server.replace_hosts(hosts);
        }
        if let (Some(bsf), Some(table)) = (&roles.bsf, config.bsf()) {
            bsf.set_nafs(table);
        }
        roles.own_certificates.store(Arc::new(own_certificates));
        roles.recorder.configure(&config.log);

        for warning in warnings {
            tracing::warn!("{warning}");
        }
        let waiting = config.restart_settings.differences(&self.restart_settings);
        if !waiting.is_empty() {
            tracing::warn!(
                "changes to {} take effect only at a restart",
                waiting.join(", ")
            );
        }
        Ok(())
    }

    fn load_hosts(&self, config: &Config) -> Result<Option<VirtualHosts>> {
        let (Some(ua_server), Some(table)) = (&self.roles.ua_server, config.proxy()) else {
            return Ok(None);
        };
        let before = ua_server.hosts.load();
        let hosts = VirtualHosts::new(
            config,
            table,
            &ua_server.authenticator,
            &self.roles.store,
            &self.ua,
            Some(&before),
        )?;
        Ok(Some(hosts))
    }
}
