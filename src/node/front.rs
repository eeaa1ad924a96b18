//! What Ua's listeners serve: the proxy and the portal, as the configuration last described them.

use std::{collections::HashSet, sync::Arc, time::Duration};

use anyhow::Result;
use arc_swap::ArcSwap;
use http::{Request, Response};
use simgate_proto::identity::Fqdn;
use tokio::task::JoinSet;

use crate::{
    config::{Auth, Config, Listen},
    naf::{Authenticator, HostPolicies, TrustedCa, UaRefusal, UaRequest},
    portal::Portal,
    proxy::Proxy,
    store::Store,
    subscribers::HomeNetwork,
};
use simgate_net::{Body, ConnectionInfo, Handler, message, tls};

pub(super) struct VirtualHosts {
    pub proxy: Proxy,
    pub portal: Option<Arc<Portal>>,
    hosts: Arc<HostPolicies>,
    trusted_cas: Arc<Vec<TrustedCa>>,
    names: Arc<Vec<Fqdn>>,
    response_timeout: Duration,
    _health_checks: JoinSet<()>,
}

/// Plain HTTP if there is any, since a CRL must be fetched without checking another certificate first.
fn portal_url(portal: &crate::config::Portal, listens: &[Listen]) -> String {
    let listen = listens.iter().min_by_key(|listen| listen.tls);
    let derived = listen.map(|listen| simgate_net::Origin {
        tls: listen.tls,
        host: portal.host.to_string(),
        port: listen.address.port(),
    });
    let Some(origin) = portal.url.clone().or(derived) else {
        return String::new();
    };
    origin
        .to_string()
        .trim_end_matches(if origin.tls { ":443" } else { ":80" })
        .into()
}

impl VirtualHosts {
    fn inform(&self, authenticator: &Authenticator) {
        authenticator.trusted_cas.store(self.trusted_cas.clone());
        authenticator.names.store(self.names.clone());
        self.proxy.make_current();
    }

    pub(super) fn new(
        config: &Config,
        table: &crate::config::Proxy,
        authenticator: &Arc<Authenticator>,
        store: &Store,
        listens: &[Listen],
        before: Option<&Self>,
    ) -> Result<Self> {
        let proxy = Proxy::new(
            table,
            &store.pseudonym_secret,
            config.limits.table_entries.get(),
            before.map(|before| &before.proxy),
        )?;
        let trusted_cas = Arc::new(
            table
                .trusted()
                .map(TrustedCa::load)
                .collect::<Result<_>>()?,
        );
        let mut services = vec![HomeNetwork::PORTAL_SERVICE.into()];
        for service in table
            .apps()
            .filter(|app| app.auth.contains(&Auth::Certificate))
            .flat_map(|app| &app.service)
        {
            if !services.contains(service) {
                services.push(service.clone());
            }
        }
        let portal = config.portal().map(|portal| {
            Portal::new(
                portal,
                portal_url(portal, listens),
                services,
                authenticator.clone(),
                store,
            )
        });
        let portal = portal.transpose()?.map(Arc::new);
        let policies: Vec<_> = proxy
            .policies()
            .chain(portal.iter().map(|portal| &portal.policy))
            .collect();
        let hosts = Arc::new(HostPolicies::new(authenticator.clone(), &policies));
        let names = policies
            .iter()
            .map(|policy| &policy.host)
            .chain(config.bsf().into_iter().flat_map(|bsf| &bsf.names));
        let names = Arc::new(
            HashSet::<&Fqdn>::from_iter(names)
                .into_iter()
                .cloned()
                .collect(),
        );
        let checks = proxy.upstreams().map(|upstream| upstream.watch()).collect();
        Ok(Self {
            proxy,
            portal,
            hosts,
            trusted_cas,
            names,
            response_timeout: table
                .apps()
                .map(|app| app.timeout)
                .max()
                .unwrap_or_default(),
            _health_checks: checks,
        })
    }
}

pub(super) struct UaServer {
    pub authenticator: Arc<Authenticator>,
    pub sites: ArcSwap<VirtualHosts>,
}

impl UaServer {
    pub(super) fn new(authenticator: Arc<Authenticator>, sites: VirtualHosts) -> Self {
        sites.inform(&authenticator);
        Self {
            authenticator,
            sites: ArcSwap::from_pointee(sites),
        }
    }

    /// Requests under way finish under what they began with.
    pub(super) fn adopt(&self, sites: VirtualHosts) {
        sites.inform(&self.authenticator);
        self.sites.store(Arc::new(sites));
    }
}

impl Handler for UaServer {
    fn response_timeout(&self) -> Duration {
        self.sites.load().response_timeout
    }

    fn hosts(&self) -> Option<Arc<dyn tls::HandshakePolicy>> {
        Some(self.sites.load().hosts.clone())
    }

    async fn handle(&self, request: Request<Body>, link: &ConnectionInfo) -> Response<Body> {
        let (sites, (mut head, mut body)) = (self.sites.load_full(), request.into_parts());
        let mut visit = UaRequest::new(
            &self.authenticator,
            link,
            sites.proxy.client(&head, link),
            &head,
        );
        let is_named = |portal: &&Arc<Portal>| {
            message::host(&head)
                .is_ok_and(|host| host.eq_ignore_ascii_case(portal.policy.host.as_str()))
        };
        let outcome = match sites.portal.as_ref().filter(is_named) {
            Some(portal) if link.serves(portal.policy.host.as_str()) => {
                Box::pin(portal.pass(&mut visit, &head, &mut body)).await
            }
            Some(_) => Err(UaRefusal::Misdirected(
                "this connection's certificate does not cover Host",
            )),
            None => sites.proxy.pass(&mut visit, &mut head, &mut body).await,
        };
        visit.finish(outcome, &head, &mut body).await
    }
}
