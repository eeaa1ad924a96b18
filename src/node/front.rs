//! What Ua's listeners serve: the proxy and the portal, as the configuration last described them.

use std::{collections::HashSet, sync::Arc, time::Duration};

use anyhow::Result;
use arc_swap::ArcSwap;
use http::{Request, Response};
use simgate_proto::identity::Fqdn;
use tokio::task::JoinSet;

use crate::{
    config::{Auth, Config, Listen},
    naf::{Foreign, Gate, Hosts, Refusal, Visit},
    net::{Body, Handler, Link, message, tls},
    portal::Portal,
    proxy::Proxy,
    store::Store,
    subscribers::Home,
};

pub(super) struct Sites {
    pub proxy: Proxy,
    pub portal: Option<Arc<Portal>>,
    hosts: Arc<Hosts>,
    foreign: Arc<Vec<Foreign>>,
    names: Arc<Vec<Fqdn>>,
    patience: Duration,
    _health_checks: JoinSet<()>,
}

/// Plain HTTP if there is any, since a CRL must be fetched without checking another certificate first.
fn portal_url(portal: &crate::config::Portal, listens: &[Listen]) -> String {
    let listen = listens.iter().min_by_key(|listen| listen.tls);
    let derived = listen.map(|listen| crate::config::Origin {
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

impl Sites {
    fn inform(&self, gate: &Gate) {
        gate.foreign.store(self.foreign.clone());
        gate.names.store(self.names.clone());
        self.proxy.make_current();
    }

    pub(super) fn new(
        config: &Config,
        table: &crate::config::Proxy,
        gate: &Arc<Gate>,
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
        let foreign = Arc::new(table.trusted().map(Foreign::load).collect::<Result<_>>()?);
        let mut services = vec![Home::PORTAL_SERVICE.into()];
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
                gate.clone(),
                store,
            )
        });
        let portal = portal.transpose()?.map(Arc::new);
        let policies: Vec<_> = proxy
            .policies()
            .chain(portal.iter().map(|portal| &portal.policy))
            .collect();
        let hosts = Arc::new(Hosts::new(gate.clone(), &policies));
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
            foreign,
            names,
            patience: table
                .apps()
                .map(|app| app.timeout)
                .max()
                .unwrap_or_default(),
            _health_checks: checks,
        })
    }
}

pub(super) struct Front {
    pub gate: Arc<Gate>,
    pub sites: ArcSwap<Sites>,
}

impl Front {
    pub(super) fn new(gate: Arc<Gate>, sites: Sites) -> Self {
        sites.inform(&gate);
        Self {
            gate,
            sites: ArcSwap::from_pointee(sites),
        }
    }

    /// Requests under way finish under what they began with.
    pub(super) fn adopt(&self, sites: Sites) {
        sites.inform(&self.gate);
        self.sites.store(Arc::new(sites));
    }
}

impl Handler for Front {
    fn patience(&self) -> Duration {
        self.sites.load().patience
    }

    fn hosts(&self) -> Option<Arc<dyn tls::Hosts>> {
        Some(self.sites.load().hosts.clone())
    }

    async fn handle(&self, request: Request<Body>, link: &Link) -> Response<Body> {
        let (sites, (mut head, mut body)) = (self.sites.load_full(), request.into_parts());
        let mut visit = Visit::new(&self.gate, link, sites.proxy.client(&head, link), &head);
        let is_named = |portal: &&Arc<Portal>| {
            message::host(&head)
                .is_ok_and(|host| host.eq_ignore_ascii_case(portal.policy.host.as_str()))
        };
        let outcome = match sites.portal.as_ref().filter(is_named) {
            Some(portal) if link.serves(portal.policy.host.as_str()) => {
                Box::pin(portal.pass(&mut visit, &head, &mut body)).await
            }
            Some(_) => Err(Refusal::Misdirected(
                "this connection's certificate does not cover Host",
            )),
            None => sites.proxy.pass(&mut visit, &mut head, &mut body).await,
        };
        visit.finish(outcome, &head, &mut body).await
    }
}
