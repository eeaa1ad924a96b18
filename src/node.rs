//! The one place that wires roles together.

use std::{path::Path, sync::Arc, time::Duration};

use anyhow::{Context, Result};
use tokio::task::JoinSet;

use crate::{
    admin::Admin,
    bsf::{Bsf, LocalKeys},
    config::{Config, Listen, Vectors},
    hss::Hss,
    naf::{Gate, Naf, StartError},
    net::{Admission, Listener, spelling, tls::Acceptor},
    proxy::{Proxy, Upstream},
    store::{Store, Worker},
};

/// How soon the server notices what a `subscriber` command wrote.
const REFRESH: Duration = Duration::from_millis(250);
const SWEEP: Duration = Duration::from_secs(30);

/// The running roles. They stop accepting when this is dropped.
pub(crate) struct Node {
    pub ub: Vec<Listen>,
    pub ua: Vec<Listen>,
    gate: Arc<Gate>,
    _tasks: JoinSet<()>,
}

fn load_tls(config: &Config) -> Result<(Acceptor, Vec<String>)> {
    let (tls, mut warnings) = (Acceptor::load(&config.certificate, config.tls.profile)?, config.warnings());
    if let Some(proxy) = config.proxy().filter(|proxy| proxy.listen.iter().any(|listen| listen.tls)) {
        let uncovered = proxy.apps().filter(|app| !tls.covers(app.host.as_str()));
        warnings.extend(
            uncovered.map(|app| format!("no certificate covers {}, so https will answer 421", app.host)),
        );
    }
    Ok((tls, warnings))
}

/// Loads all that `serve` would, but binds and writes nothing. Returns the warnings.
pub(crate) fn check(config: &Config) -> Result<Vec<String>> {
    let (_, warnings) = load_tls(config)?;
    for app in config.proxy().into_iter().flat_map(|proxy| proxy.apps()) {
        Upstream::new(app).with_context(|| format!("application {}", app.name()))?;
    }
    Store::inspect(&config.data_dir, &config.master_key())?;
    Ok(warnings)
}

async fn every<F: Future<Output = Result<()>>>(period: Duration, what: &str, mut work: impl FnMut() -> F) {
    let mut was_failing = false;
    loop {
        let outcome = work().await;
        if let (Err(error), false) = (&outcome, was_failing) {
            tracing::error!("cannot {what}: {error:#}");
        }
        was_failing = outcome.is_err();
        tokio::time::sleep(period).await;
    }
}

impl Node {
    pub(crate) async fn start(config: &Config) -> Result<Self> {
        let (bsf_config, hss_config) =
            config.bsf().zip(config.hss()).context("there is nothing to serve without a [bsf] table")?;
        let (tls, warnings) = load_tls(config)?;
        warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        spelling::prepare().await?;

        // Ports come first, so that a second start fails before it touches the store.
        let (tls, admission) = (Arc::new(tls), Admission::new(&config.limits));
        let bind = |listens: &[Listen]| -> Result<Vec<Listener>> {
            let bind_one = |listen: &Listen| {
                let mut listener = Listener::bind(listen.address, admission.clone())?;
                listener.tls = listen.tls.then(|| tls.clone());
                Ok(listener)
            };
            listens.iter().map(bind_one).collect()
        };
        let (ub, ua) = (bind(&bsf_config.listen)?, bind(config.proxy().map_or(&[], |proxy| &proxy.listen))?);
        // With a count of its own, health checks still get through when the others are full.
        let admin =
            config.admin.as_ref().map(|admin| Listener::bind(admin.listen, Admission::new(&config.limits)));
        let admin = admin.transpose()?;

        let store = Store::open(&config.data_dir, &config.master_key())?;
        let writer = Arc::new(Worker::writer(store.state()?)?);
        let hss = match bsf_config.vectors {
            Vectors::Builtin => Arc::new(Hss::new(hss_config, store.subscribers()?, writer.clone())?),
        };
        let bsf = Arc::new(Bsf::new(
            bsf_config,
            &config.limits,
            hss.clone(),
            Worker::reader(store.state()?)?,
            writer,
        )?);
        let keys =
            LocalKeys { bsf: bsf.clone(), group: config.proxy().and_then(|proxy| proxy.naf_group.clone()) };
        let capacity = config.limits.table_entries.get();
        let gate = Arc::new(Gate::new(Arc::new(keys), capacity));

        let (bound_ub, bound_ua, mut tasks) = (bound("BSF", &ub)?, bound("proxy", &ua)?, JoinSet::new());
        if let Some(table) = config.proxy() {
            let proxy = Arc::new(Proxy::new(table, gate.clone(), &store.pseudonym_secret, capacity)?);
            proxy.upstreams().for_each(|upstream| _ = tasks.spawn(upstream.watch()));
            for mut listener in ua {
                listener.balancers.clone_from(&table.proxy_protocol_from);
                listener.patience = table.apps().map(|app| app.timeout).max().unwrap_or_default();
                tasks.spawn(listener.run(proxy.clone()));
            }
        }
        ub.into_iter().for_each(|listener| _ = tasks.spawn(listener.run(bsf.clone())));
        if let Some(listener) = admin {
            bound("admin", std::slice::from_ref(&listener))?;
            tasks.spawn(listener.run(Arc::new(readiness(hss.clone(), bsf.clone()))));
        }
        let swept = gate.clone();
        tasks.spawn(async move { every(REFRESH, "read the subscribers", || hss.refresh()).await });
        tasks.spawn(async move {
            let sweep = || {
                swept.sweep();
                bsf.sweep()
            };
            every(SWEEP, "sweep expired keys", sweep).await;
        });
        Ok(Self { ub: bound_ub, ua: bound_ua, gate, _tasks: tasks })
    }
}

/// Logs and returns where listeners ended up, which for port 0 only the system knows.
fn bound(role: &str, listeners: &[Listener]) -> Result<Vec<Listen>> {
    let describe = |listener: &Listener| {
        let listen = Listen { tls: listener.tls.is_some(), address: listener.address()? };
        tracing::info!("{role} listens on {listen}");
        Ok(listen)
    };
    listeners.iter().map(describe).collect()
}

fn readiness(hss: Arc<Hss>, bsf: Arc<Bsf>) -> Admin {
    Admin {
        readiness: Box::new(move || {
            let (hss, bsf) = (hss.clone(), bsf.clone());
            Box::pin(async move { hss.refresh().await.and(bsf.ping().await) })
        }),
    }
}

impl Naf {
    /// Starts the roles in a simgate configuration file, in this process, and takes keys from its BSF.
    pub async fn start(config: impl AsRef<Path>) -> Result<Self, StartError> {
        let explain = |error| StartError(format!("{error:#}"));
        let config = Config::load(config.as_ref()).map_err(explain)?;
        let node = Node::start(&config).await.map_err(explain)?;
        Ok(Self { gate: node.gate.clone(), stall: config.limits.stall_timeout, _running: Arc::new(node) })
    }
}
