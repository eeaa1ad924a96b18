//! `simgate check`: loads all that `serve` would, and on request tries all that it would dial.

use std::{sync::Arc, time::Duration};

use anyhow::{Context, Result, bail};
use simgate_common::clock;
use simgate_net::{
    Origin, client,
    diameter::{Endpoint, Stack},
    pki,
};
use simgate_proto::identity::Fqdn;
use tokio::{
    task::JoinSet,
    time::{Instant, sleep, timeout},
};

use super::{
    peers::{NafUse, Peers},
    server_tls,
};
use crate::{
    config::Config,
    naf::TrustedCa,
    observe::Recorder,
    portal::PortalFiles,
    proxy::Upstream,
    store::{Redis, Store},
    subscribers::{HomeNetwork, Registry},
};

/// A certificate that ends within this time gets a warning.
const EXPIRY_NOTICE: Duration = Duration::from_secs(30 * 86_400);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
const PEER_POLL: Duration = Duration::from_millis(20);

/// What [`connect`] found.
pub(crate) struct Probes {
    /// Whether the database could be opened, so that it can be looked into.
    pub has_database: bool,
    pub all: Vec<Probe>,
}

/// One attempt to reach a store, a peer or an upstream.
pub(crate) struct Probe {
    pub name: String,
    pub outcome: Result<()>,
}

impl Probe {
    fn new(name: impl Into<String>, outcome: Result<()>) -> Self {
        Self {
            name: name.into(),
            outcome,
        }
    }
}

/// Binds and writes nothing. Returns the warnings.
pub(crate) fn check(config: &Config) -> Result<Vec<String>> {
    let acceptor = server_tls::load(config)?;
    load_peers(config)?;
    if let Some(proxy) = config.proxy() {
        for app in proxy.apps() {
            Upstream::new(app).with_context(|| format!("application {}", app.name()))?;
        }
    }
    if let Some(portal) = config.portal() {
        PortalFiles::load(portal)?;
    }
    if let Some(proxy) = config.proxy() {
        for trust in proxy.trusted() {
            TrustedCa::load(trust)?;
        }
    }
    Store::inspect(config)?;
    Redis::inspect(config)?;

    let mut warnings = server_tls::warnings(config, &acceptor);
    let now = clock::now();
    for own in server_tls::own_certificates(config)? {
        let end = pki::time(own.certificate.not_after())?;
        if end < now {
            warnings.push(format!("the certificate {} expired at {end}", own.name));
        } else if end < now.plus(EXPIRY_NOTICE) {
            warnings.push(format!(
                "the certificate {} expires soon, at {end}",
                own.name
            ));
        }
    }
    Ok(warnings)
}

/// What in the store needs the operator's decision.
///
/// Like [`connect`], this brings the store up to this release's format.
pub(crate) fn open_decisions(config: &Config) -> Result<Vec<String>> {
    if !config.has_subscribers() {
        return Ok(Vec::new());
    }
    let store = Store::open(config)?;
    Registry::open(&store, HomeNetwork::new(config))?.open_decisions()
}

/// Tries each store, upstream and peer once.
pub(crate) async fn connect(config: &Config) -> Result<Probes> {
    let store = Store::open(config);
    let has_database = store.is_ok();
    let mut all = match store {
        Ok(store) => probe_stores(config, store).await,
        Err(error) => vec![Probe::new("the database", Err(error))],
    };
    if let Some(proxy) = config.proxy() {
        for app in proxy.apps() {
            for server in Upstream::new(app)?.probe_servers().await {
                let name = format!("upstream {}", server.origin);
                all.push(Probe::new(name, server.outcome));
            }
        }
    }
    if let Some(bsf) = config.nbsp().and_then(|nbsp| nbsp.connect.as_ref()) {
        all.push(Probe::new(format!("BSF {bsf}"), dial(bsf).await));
    }
    if let Some(cmp) = config.portal().and_then(|portal| portal.cmp.as_ref())
        && let Ok(ca) = Origin::of(&cmp.url)
    {
        all.push(Probe::new(format!("CA {ca}"), dial(&ca).await));
    }
    all.extend(probe_diameter_peers(config).await?);
    Ok(Probes { has_database, all })
}

fn load_peers(config: &Config) -> Result<Peers> {
    Peers::load(config, NafUse::ProxyOnly, &Arc::new(Recorder::new(None)))
}

async fn probe_stores(config: &Config, store: Store) -> Vec<Probe> {
    let mut probes = vec![Probe::new(store.engine(), Ok(()))];
    if let Some(opened) = Redis::open(config, &store).await.transpose() {
        let state = opened.and_then(|redis| redis.state());
        probes.push(Probe::new("Redis", state.map(drop)));
    }
    probes
}

async fn probe_diameter_peers(config: &Config) -> Result<Vec<Probe>> {
    let (Some(stack), Some(table)) = (load_peers(config)?.diameter, config.diameter()) else {
        return Ok(Vec::new());
    };
    let deadline = Instant::now() + CONNECT_TIMEOUT;
    let mut dialling = JoinSet::new();
    stack.dial_all(&Vec::new().into(), &mut dialling);
    let mut probes = Vec::new();
    for peer in table.peers() {
        if let Some(endpoint) = &peer.connect {
            let outcome = await_peer(&stack, &peer.host, endpoint, deadline).await;
            probes.push(Probe::new(format!("Diameter peer {}", peer.host), outcome));
        }
    }
    stack.say_goodbye().await;
    Ok(probes)
}

async fn await_peer(
    stack: &Stack,
    peer: &Fqdn,
    Endpoint(origin): &Endpoint,
    deadline: Instant,
) -> Result<()> {
    let is_open = || {
        stack
            .peer_states()
            .any(|(host, is_open)| is_open && host == peer)
    };
    while !is_open() {
        if Instant::now() >= deadline {
            // A bare connection tells a peer that is not there from one that will not have us.
            dial(origin).await?;
            bail!(
                "it takes a connection but opens no link; \
                 so it may, while `serve` runs under the same name"
            );
        }
        sleep(PEER_POLL).await;
    }
    Ok(())
}

async fn dial(origin: &Origin) -> Result<()> {
    let Ok(dialled) = timeout(CONNECT_TIMEOUT, client::dial(&origin.host, origin.port)).await
    else {
        bail!("connecting timed out");
    };
    dialled?;
    Ok(())
}
