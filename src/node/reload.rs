//! Takes up a changed configuration. All is loaded before anything is swapped, so a bad file changes nothing.

use std::sync::Arc;

use anyhow::Result;

use super::{Node, front::VirtualHosts, load_tls, roles};
use crate::{config::Config, observe};
use simgate_net::tls::MutualTlsContext;

impl Node {
    pub(crate) async fn reload(&self, config: &Config) -> Result<()> {
        let roles = &self.roles;
        let ((tls, warnings), certificates) =
            (load_tls(config, true)?, roles::certificates(config)?);
        let files = [
            config.diameter().and_then(|diameter| diameter.tls.as_ref()),
            config.nbsp().map(|nbsp| &nbsp.tls),
        ];
        let links = roles
            .link_tls
            .iter()
            .zip(files)
            .filter_map(|(held, files)| held.as_ref().zip(files));
        let links = links
            .map(|(held, files)| Ok((held, MutualTlsContext::load(&files.into())?)))
            .collect::<Result<Vec<_>>>()?;
        let front = roles.front.as_ref().zip(config.proxy());
        let sites = front.map(|(front, table)| {
            VirtualHosts::new(
                config,
                table,
                &front.authenticator,
                &roles.store,
                &self.ua,
                Some(&front.sites.load()),
            )
        });
        let sites = sites.transpose()?;
        // A new CA must be trusted before it issues.
        let _ = roles.certificate_records.refresh().await;

        self.tls.store(Arc::new(tls));
        links.into_iter().for_each(|(held, new)| held.adopt(&new));
        roles
            .front
            .iter()
            .zip(sites)
            .for_each(|(front, sites)| front.adopt(sites));
        roles
            .bsf
            .iter()
            .zip(config.bsf())
            .for_each(|(bsf, table)| bsf.set_nafs(table));
        roles.certificates.store(Arc::new(certificates));
        observe::lines::configure(&config.log);
        warnings
            .iter()
            .for_each(|warning| tracing::warn!("{warning}"));
        let waiting = config.fixed.differences(&self.fixed);
        if !waiting.is_empty() {
            tracing::warn!(
                "changes to {} take effect only at a restart",
                waiting.join(", ")
            );
        }
        Ok(())
    }
}
