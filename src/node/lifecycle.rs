//! Starts a node, and stops it without cutting off a request.

use std::{
    net::SocketAddr,
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use anyhow::{Result, ensure};
use arc_swap::ArcSwap;
use simgate_net::{Handler, Listener, spelling, tls::Acceptor};
use tokio::{
    task::JoinSet,
    time::{Instant, sleep},
};

use super::{
    listeners::Listeners,
    peers::{NafUse, Peers},
    periodic, review,
    roles::Roles,
    server_tls,
};
use crate::{
    admin::{Admin, Guard},
    bsf::NbspServer,
    config::{self, Config, Listen, RestartSettings},
    observe::Recorder,
    subscribers::HomeNetwork,
};

/// The default `limits.drain_notice` of a node that shares its sessions, and so has a balancer.
const CLUSTER_DRAIN_NOTICE: Duration = Duration::from_secs(5);

/// How often a drain looks whether the last connection has closed.
const DRAIN_POLL: Duration = Duration::from_millis(20);

/// The running roles. They stop accepting when this is dropped.
pub(crate) struct Node {
    /// Where it listens, with the ports that the system chose.
    pub ub: Vec<Listen>,
    pub ua: Vec<Listen>,
    pub admin: Option<SocketAddr>,
    pub(super) roles: Arc<Roles>,
    pub(super) tls: Arc<ArcSwap<Acceptor>>,
    /// The settings at the start that no reload can change.
    pub(super) restart_settings: RestartSettings,
    /// How long a load balancer gets to notice that we are stopping.
    drain_notice: Duration,
    /// How long requests get after that.
    drain_timeout: Duration,
    /// The tasks that accept on Ub, Ua and Nbsp. A drain ends these first.
    accepting: JoinSet<()>,
    /// All its other tasks, which end when this is dropped.
    _background: JoinSet<()>,
}

impl Node {
    /// Returns once the node is ready to serve.
    pub(crate) async fn start(config: &Config, recorder: Arc<Recorder>) -> Result<Self> {
        recorder.configure(&config.log);
        let serves_zh = !config.zh_clients().is_empty();
        ensure!(
            config.bsf().is_some() || config.proxy().is_some() || serves_zh,
            "there is nothing to serve: add [bsf], [proxy], or [hss] with a [[diameter.peer]]"
        );
        Self::launch(config, NafUse::ProxyOnly, recorder).await
    }

    pub(super) async fn launch(
        config: &Config,
        naf_use: NafUse,
        recorder: Arc<Recorder>,
    ) -> Result<Self> {
        let acceptor = server_tls::load_to_serve(config)?;
        for warning in server_tls::warnings(config, &acceptor) {
            tracing::warn!("{warning}");
        }
        let tls = Arc::new(ArcSwap::from_pointee(acceptor));
        spelling::prepare().await?;
        let peers = Peers::load(config, naf_use, &recorder)?;

        // Ports come first, so that a second start fails before it touches the store.
        let listeners = Listeners::bind(config, &tls, &peers, &recorder)?;
        let addresses = listeners.announce()?;
        let handsets = listeners.handsets.clone();
        let roles = Arc::new(Roles::new(config, peers, handsets, &addresses.ua, recorder).await?);
        roles.refresh().await?;

        let mut background = JoinSet::new();
        review::start(&roles, config, &mut background).await?;

        let mut accepting = JoinSet::new();
        if let Some(bsf) = &roles.bsf {
            serve(listeners.ub, bsf, &mut accepting);
            serve(
                listeners.nbsp,
                &Arc::new(NbspServer(bsf.clone())),
                &mut accepting,
            );
        }
        if let Some(ua_server) = &roles.ua_server {
            serve(listeners.ua, ua_server, &mut accepting);
        }
        if let Some(stack) = &roles.peers.diameter {
            let applications = &roles.diameter_applications;
            stack.dial_all(applications, &mut background);
            for listener in listeners.diameter {
                background.spawn(stack.clone().listen(
                    listener.socket,
                    listener.tls,
                    applications.clone(),
                ));
            }
        }
        if let (Some(listener), Some(settings)) = (listeners.admin, &config.admin) {
            background.spawn(listener.run(Arc::new(admin(config, settings, &roles)?)));
            tracing::info!(
                "the console's token is in {}",
                config.admin_token().display()
            );
        }
        periodic::start(&roles, &mut background);

        let usual_notice = match roles.sessions.shared {
            Some(_) => CLUSTER_DRAIN_NOTICE,
            None => Duration::ZERO,
        };
        Ok(Self {
            ub: addresses.ub,
            ua: addresses.ua,
            admin: addresses.admin,
            roles,
            tls,
            restart_settings: config.restart_settings.clone(),
            drain_notice: config.limits.drain_notice.unwrap_or(usual_notice),
            drain_timeout: config.limits.drain_timeout,
            accepting,
            _background: background,
        })
    }

    /// Drains the node, and takes leave of its Diameter peers. `hurry` cuts the drain short.
    pub(crate) async fn stop(mut self, hurry: impl Future<Output = ()>) {
        self.roles.is_stopping.store(true, Ordering::Release);
        tokio::select! {
            () = self.drain() => {}
            () = hurry => {}
        }
        if let Some(stack) = &self.roles.peers.diameter {
            stack.say_goodbye().await;
        }
    }

    async fn drain(&mut self) {
        // `/readyz` fails by now, and the balancer may still send us connections until it notices.
        sleep(self.drain_notice).await;
        self.accepting.shutdown().await;
        let handsets = &self.roles.handsets;
        handsets.drain();
        let deadline = Instant::now() + self.drain_timeout;
        while handsets.count() > 0 && Instant::now() < deadline {
            sleep(DRAIN_POLL).await;
        }
    }
}

fn serve(listeners: Vec<Listener>, handler: &Arc<impl Handler>, tasks: &mut JoinSet<()>) {
    for listener in listeners {
        tasks.spawn(listener.run(handler.clone()));
    }
}

fn admin(config: &Config, settings: &config::Admin, roles: &Arc<Roles>) -> Result<Admin> {
    // Only the admin listener can show traces, so a node without one keeps none.
    roles.recorder.traces.set_enabled(settings.trace);
    Ok(Admin {
        guard: Guard::new(config, &settings.hosts)?,
        status: roles.clone(),
        ind_bits: config.ind_bits(),
        store: roles.store.clone(),
        home_network: HomeNetwork::new(config),
        sessions: roles.sessions.clone(),
        recorder: roles.recorder.clone(),
    })
}
