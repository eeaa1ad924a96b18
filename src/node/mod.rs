//! The one place that wires roles together.

mod check;
mod front;
mod listeners;
mod reload;
mod review;
mod roles;
mod status;

use std::{
    path::Path,
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use arc_swap::ArcSwap;
pub(crate) use check::{check, connect, open_decisions};
use listeners::Listeners;
use roles::{Links, Roles};
use tokio::task::JoinSet;

use crate::{
    admin::{Admin, Guard},
    bsf::NbspServer,
    config::{Config, Fixed, Listen},
    naf::{Naf, StartError},
    observe::trace,
    subscribers::HomeNetwork,
};
use simgate_net::{spelling, tls::Acceptor};

/// How soon the server notices what a `subscriber` command wrote.
const REFRESH: Duration = Duration::from_millis(250);
const NOTICE: Duration = Duration::from_secs(5);
const TEND: Duration = Duration::from_secs(5);
const SWEEP: Duration = Duration::from_secs(30);

/// The running roles. They stop accepting when this is dropped.
pub(crate) struct Node {
    pub ub: Vec<Listen>,
    pub ua: Vec<Listen>,
    pub admin: Option<std::net::SocketAddr>,
    roles: Arc<Roles>,
    tls: Arc<ArcSwap<Acceptor>>,
    fixed: Fixed,
    /// How long a load balancer gets to notice that we are stopping, and how long requests then get.
    drain: [Duration; 2],
    /// Those that accept on Ub, Ua and Nbsp.
    accepting: JoinSet<()>,
    _tasks: JoinSet<()>,
}

fn load_tls(config: &Config, is_to_serve: bool) -> Result<(Acceptor, Vec<String>)> {
    let (mut tls, mut warnings) = (
        Acceptor::load(
            &Vec::from_iter(config.certificate.iter().map(Into::into)),
            config.tls.profile.into(),
        )?,
        config.warnings(),
    );
    config
        .tls
        .key_log
        .as_deref()
        .filter(|_| is_to_serve)
        .map_or(Ok(()), |path| tls.log_keys(path))?;
    if let Some(bsf) = config
        .bsf()
        .filter(|bsf| bsf.listen.iter().any(|listen| listen.tls))
    {
        warnings.extend(
            bsf.names
                .iter()
                .filter(|name| !tls.covers(name.as_str()))
                .map(|name| format!("no certificate covers the BSF's name {name}")),
        );
    }
    if let Some(proxy) = config
        .proxy()
        .filter(|proxy| proxy.listen.iter().any(|listen| listen.tls))
    {
        let hosts = proxy
            .apps()
            .map(|app| &app.host)
            .chain(config.portal().map(|portal| &portal.host));
        let uncovered = hosts.filter(|host| !tls.covers(host.as_str()));
        warnings.extend(
            uncovered.map(|host| format!("no certificate covers {host}, so https will answer 421")),
        );
    }
    Ok((tls, warnings))
}

async fn every<F: Future<Output = Result<()>>>(
    period: Duration,
    what: &str,
    mut work: impl FnMut() -> F,
) {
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
        let has_role =
            config.bsf().is_some() || config.proxy().is_some() || !config.zh_clients().is_empty();
        ensure!(
            has_role,
            "there is nothing to serve: add [bsf], [proxy], or [hss] with a [[diameter.peer]]"
        );
        Self::start_with(config, false).await
    }

    /// `for_layer` gives the node a NAF even without a proxy.
    async fn start_with(config: &Config, for_layer: bool) -> Result<Self> {
        let (tls, warnings) = load_tls(config, true)?;
        let tls = Arc::new(ArcSwap::from_pointee(tls));
        warnings
            .iter()
            .for_each(|warning| tracing::warn!("{warning}"));
        spelling::prepare().await?;
        let links = Links::load(config, for_layer)?;
        // Ports come first, so that a second start fails before it touches the store.
        let listeners = Listeners::bind(
            config,
            &tls,
            links.tls[1].as_ref().map(|link| &link.acceptor),
        )?;
        let (ub, ua) = listeners.announce()?;
        let roles = Arc::new(Roles::new(config, links, listeners.handsets.clone(), &ua).await?);
        roles.refresh().await?;

        let (mut tasks, mut accepting) = (JoinSet::new(), JoinSet::new());
        review::start(&roles, config.has_subscribers(), &mut tasks).await?;
        if let Some(bsf) = &roles.bsf {
            listeners
                .ub
                .into_iter()
                .for_each(|listener| _ = accepting.spawn(listener.run(bsf.clone())));
            let nbsp = Arc::new(NbspServer(bsf.clone()));
            listeners
                .nbsp
                .into_iter()
                .for_each(|listener| _ = accepting.spawn(listener.run(nbsp.clone())));
        }
        if let Some(front) = &roles.front {
            listeners
                .ua
                .into_iter()
                .for_each(|listener| _ = accepting.spawn(listener.run(front.clone())));
        }
        if let Some(stack) = &roles.stack {
            stack.dial_all(&roles.applications, &mut tasks);
            for (socket, tls) in listeners.diameter {
                tasks.spawn(
                    stack
                        .clone()
                        .listen(socket, tls, roles.applications.clone()),
                );
            }
        }
        let [refreshed, swept, tended] = [(); 3].map(|()| roles.clone());
        let admin = listeners
            .admin
            .as_ref()
            .map(|listener| listener.address())
            .transpose()?;
        if let Some((listener, table)) = listeners.admin.zip(config.admin.as_ref()) {
            trace::switch(table.trace);
            let (guard, home) = (Guard::new(config, &table.hosts)?, HomeNetwork::new(config));
            let (status, store, sessions) =
                (roles.clone(), roles.store.clone(), roles.sessions.clone());
            tasks.spawn(listener.run(Arc::new(Admin {
                guard,
                status,
                ind_bits: config.hss().map(|hss| hss.ind_bits).unwrap_or_default(),
                store,
                home,
                sessions,
            })));
            tracing::info!(
                "the console's token is in {}",
                config.admin_token().display()
            );
        }
        tasks.spawn(async move { every(REFRESH, "read the store", || refreshed.refresh()).await });
        tasks.spawn(async move { every(SWEEP, "sweep expired keys", || swept.sweep()).await });
        tasks.spawn(async move {
            every(TEND, "look after the portal's records", || {
                tended.tend_portal()
            })
            .await
        });
        if let Some(redis) = &roles.sessions.shared {
            let [polled, followed] = [redis.clone(), redis.clone()];
            tasks.spawn(
                async move { every(REFRESH, "use the sessions", || polled.refresh()).await },
            );
            tasks.spawn(async move {
                every(REFRESH * 2, "ask Sentinel", || followed.follow_primary()).await
            });
        }
        let notice = config
            .limits
            .drain_notice
            .unwrap_or(if roles.sessions.shared.is_some() {
                NOTICE
            } else {
                Duration::ZERO
            });
        let (fixed, drain) = (config.fixed.clone(), [notice, config.limits.drain_timeout]);
        Ok(Self {
            ub,
            ua,
            admin,
            roles,
            tls,
            fixed,
            drain,
            accepting,
            _tasks: tasks,
        })
    }

    /// `hurry` cuts the drain short.
    pub(crate) async fn stop(mut self, hurry: impl Future<Output = ()>) {
        self.roles.is_stopping.store(true, Ordering::Release);
        let drain = async {
            tokio::time::sleep(self.drain[0]).await;
            self.accepting.shutdown().await;
            self.roles.handsets.drain();
            let deadline = tokio::time::Instant::now() + self.drain[1];
            while self.roles.handsets.count() > 0 && tokio::time::Instant::now() < deadline {
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
        };
        tokio::select! { () = drain => {} () = hurry => {} }
        if let Some(stack) = &self.roles.stack {
            stack.say_goodbye().await;
        }
    }
}

impl Naf {
    /// Starts the roles in a simgate configuration file, in this process.
    ///
    /// Keys come from its `[bsf]` if it has one, and else from the BSF under `[nbsp]` or `[diameter]`.
    pub async fn start(config: impl AsRef<Path>) -> Result<Self, StartError> {
        let start = async {
            let config = Config::load(config.as_ref())?;
            let node = Node::start_with(&config, true).await?;
            let authenticator = node.roles.authenticator.clone().context(
                "the configuration has no [bsf], [nbsp] or [diameter] to take keys from",
            )?;
            anyhow::Ok(Self {
                authenticator,
                stall: config.limits.stall_timeout,
                _running: Arc::new(node),
            })
        };
        start
            .await
            .map_err(|error| StartError(format!("{error:#}")))
    }
}
