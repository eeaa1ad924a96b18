//! The hosts behind Ua's listeners: the proxy's applications, and the portal.

use std::{collections::HashSet, sync::Arc, time::Duration};

use anyhow::Result;
use simgate_net::Origin;
use simgate_proto::{guss::ServiceId, identity::Fqdn};
use tokio::task::JoinSet;

use crate::{
    config::{self, Auth, Config, Listen},
    naf::{Authenticator, HostPolicies, Policy, TrustedCa},
    portal::Portal,
    proxy::{Proxy, Upstream},
    store::Store,
    subscribers::HomeNetwork,
};

/// What one configuration serves on Ua. A reload builds another, and swaps it in whole.
pub(super) struct VirtualHosts {
    pub proxy: Proxy,
    pub portal: Option<Arc<Portal>>,
    /// What each host wants of a TLS handshake.
    pub handshake_policy: Arc<HostPolicies>,
    /// The longest that any application may take.
    pub response_timeout: Duration,
    trusted_cas: Arc<Vec<TrustedCa>>,
    /// All our host names, the BSF's too, for diagnosis.
    host_names: Arc<Vec<Fqdn>>,
    _health_checks: JoinSet<()>,
}

impl VirtualHosts {
    /// `before` is the one in force at a reload, whose applications hand on their state.
    pub(super) fn new(
        config: &Config,
        table: &config::Proxy,
        authenticator: &Arc<Authenticator>,
        store: &Store,
        listens: &[Listen],
        before: Option<&Self>,
    ) -> Result<Self> {
        let capacity = config.limits.table_entries.get();
        let proxy_before = before.map(|before| &before.proxy);
        let proxy = Proxy::new(table, &store.pseudonym_secret, capacity, proxy_before)?;
        let trusted_cas = table
            .trusted()
            .map(TrustedCa::load)
            .collect::<Result<_>>()?;

        let mut portal = None;
        if let Some(settings) = config.portal() {
            let url = portal_url(settings, listens);
            let services = certificate_services(table);
            portal = Some(Arc::new(Portal::new(
                settings,
                url,
                services,
                authenticator.clone(),
                store,
            )?));
        }

        let portal_policy = portal.as_ref().map(|portal| &portal.policy);
        let policies = Vec::from_iter(proxy.policies().chain(portal_policy));
        let timeouts = table.apps().map(|app| app.timeout);
        Ok(Self {
            handshake_policy: Arc::new(HostPolicies::new(authenticator.clone(), &policies)),
            response_timeout: timeouts.max().unwrap_or_default(),
            trusted_cas: Arc::new(trusted_cas),
            host_names: Arc::new(own_names(config, &policies)),
            _health_checks: proxy.upstreams().map(Upstream::run_health_checks).collect(),
            proxy,
            portal,
        })
    }

    /// Tells those who outlive a reload, the NAF and open tunnels, that these hosts are in force.
    pub(super) fn put_in_force(&self, authenticator: &Authenticator) {
        authenticator.trusted_cas.store(self.trusted_cas.clone());
        authenticator.host_names.store(self.host_names.clone());
        self.proxy.make_current();
    }
}

/// The URL in certificates. Unless one is set, it is plain HTTP if any listener is, since a CRL
/// must be fetched without checking another certificate first.
fn portal_url(portal: &config::Portal, listens: &[Listen]) -> String {
    let plainest = listens.iter().min_by_key(|listen| listen.tls);
    let derived = plainest.map(|listen| Origin {
        tls: listen.tls,
        host: portal.host.to_string(),
        port: listen.address.port(),
    });
    let Some(origin) = portal.url.clone().or(derived) else {
        return String::new();
    };
    let default_port = if origin.tls { ":443" } else { ":80" };
    origin.to_string().trim_end_matches(default_port).into()
}

/// The services whose USSs go with a certificate: the portal's own, and those that take one.
fn certificate_services(table: &config::Proxy) -> Vec<ServiceId> {
    let mut services = vec![HomeNetwork::PORTAL_SERVICE.into()];
    for app in table.apps() {
        if let Some(service) = &app.service
            && app.auth.contains(&Auth::Certificate)
            && !services.contains(service)
        {
            services.push(service.clone());
        }
    }
    services
}

fn own_names(config: &Config, policies: &[&Policy]) -> Vec<Fqdn> {
    let mut names: HashSet<&Fqdn> = policies.iter().map(|policy| &policy.host).collect();
    if let Some(bsf) = config.bsf() {
        names.extend(&bsf.names);
    }
    names.into_iter().cloned().collect()
}
