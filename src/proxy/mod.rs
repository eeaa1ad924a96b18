//! The Authentication Proxy (TS 33.222 clause 6).
//!
//! A request passes these phases: route, authenticate, authorise, check, assert, forward.

mod assert;
mod checks;
mod direct;
mod documents;
mod headers;
mod path;
mod pool;
mod reauthenticate;
mod recheck;
mod routes;
mod tunnel;
mod upstream;
mod xcap;

use std::{collections::BTreeMap, net::IpAddr, sync::Arc};

use anyhow::Result;
use arc_swap::ArcSwap;
use http::{Response, StatusCode, request::Parts};
use ipnet::IpNet;
use path::Path;
use recheck::Recheck;
use routes::{App, Routes};
use tunnel::Tunnel;
pub(crate) use upstream::Upstream;
#[cfg(fuzzing)]
pub(crate) use xcap::fuzz;

use crate::{
    config::{self, Auth},
    naf::{Policy, Subscriber, UaRefusal, UaRequest},
    observe::Event,
};
use simgate_net::{Body, ConnectionInfo, message};

/// Where web sign-in's own paths are, which need no sign-in.
const RESERVED_PREFIX: &str = "/.gba/";
/// Their first segment, of which no spelling may reach an application.
const RESERVED_SEGMENT: &str = ".gba";

/// The proxy as one configuration describes it.
pub(crate) struct Proxy {
    routes: Arc<Routes>,
    /// Those of the configuration in force, which tunnels follow across reloads.
    routes_in_force: Arc<ArcSwap<Routes>>,
    forwarders: Vec<IpNet>,
}

impl Proxy {
    pub(crate) fn new(
        config: &config::Proxy,
        secret: &[u8],
        capacity: usize,
        before: Option<&Self>,
    ) -> Result<Self> {
        Ok(Self {
            routes: Arc::new(Routes::new(
                config,
                secret,
                capacity,
                before.map(|before| &*before.routes),
            )?),
            routes_in_force: before
                .map(|before| before.routes_in_force.clone())
                .unwrap_or_default(),
            forwarders: config.forwarded_from.clone(),
        })
    }

    /// From now on, tunnels are judged by this configuration, whichever they were opened under.
    pub(crate) fn make_current(&self) {
        self.routes_in_force.store(self.routes.clone());
    }

    pub(crate) fn policies(&self) -> impl Iterator<Item = &Policy> {
        self.routes.all().map(|app| &app.policy)
    }

    pub(crate) fn client(&self, head: &Parts, link: &ConnectionInfo) -> IpAddr {
        headers::client(&head.headers, link.client, &self.forwarders)
    }

    /// Whether each server is up for all the applications that use it.
    pub(crate) fn upstream_states(&self) -> BTreeMap<String, bool> {
        let mut states = BTreeMap::new();
        for (origin, is_up) in self.routes.all().flat_map(|app| app.upstream.states()) {
            *states.entry(origin).or_insert(true) &= is_up;
        }
        states
    }

    pub(crate) fn upstreams(&self) -> impl Iterator<Item = Arc<Upstream>> {
        self.routes.all().map(|app| app.upstream.clone())
    }

    fn apps(&self, head: &Parts, link: &ConnectionInfo) -> Result<&[App], UaRefusal> {
        let host = message::host(head).map_err(UaRefusal::Malformed)?;
        let apps = self.routes.of_host(host)?;
        if !link.serves(host) {
            return Err(UaRefusal::Misdirected(
                "this connection's certificate does not cover Host",
            ));
        }
        Ok(apps)
    }

    pub(crate) async fn pass<'a>(
        &'a self,
        visit: &mut UaRequest<'a>,
        head: &mut Parts,
        body: &mut Body,
    ) -> Result<Response<Body>, UaRefusal> {
        let (uri, link) = (head.uri.clone(), visit.link);
        let path = Path::read(&head.method, uri.path())?;
        let apps = self.apps(head, link)?;
        let web_app = apps.iter().find(|app| app.policy.takes(Auth::Web));
        if let Some(app) = web_app
            && uri.path().starts_with(RESERVED_PREFIX)
        {
            return Box::pin(visit.serve_web(&app.policy, head, body)).await;
        }
        let app = routes::choose(apps, &path, link.tls.is_some())?;
        let subscriber = visit.sign_in(&app.policy, head, body).await?;
        app.demands.check(&subscriber)?;
        if web_app.is_some() && path.may_begin_with(RESERVED_SEGMENT) {
            return Err(UaRefusal::NotFound(
                "an application could read this path as one under /.gba/",
            ));
        }

        // From here on the head is what the application will see, so that is what gets checked.
        let upgrade = tunnel::requested(head);
        let authority = headers::clean_request(head)?;
        let named = checks::run(app, &subscriber, &path, head, body).await?;
        let mut tunnel = None;
        if let Some(client) = upgrade {
            let recheck = Recheck {
                routes: self.routes_in_force.clone(),
                sign_in: visit.keep_sign_in(&subscriber)?,
                head: head.clone(),
                is_over_tls: link.tls.is_some(),
                prefix: app.prefix.clone(),
                identities: app.assertion.public_identities(&subscriber, &named),
                flags: app.assertion.flags(&subscriber).into(),
            };
            tunnel = Some(Tunnel {
                client,
                recheck: Box::new(recheck),
            });
        }
        app.assertion
            .apply(&mut head.headers, &subscriber, &named)?;
        headers::set_forwarded(
            &mut head.headers,
            &authority,
            link,
            &self.forwarders,
            app.assertion.is_anonymous(),
        );

        visit.exchange.record(Event::Forwarded(head));
        let response = app.upstream.send(head, body, tunnel.is_some()).await?;
        visit
            .exchange
            .record(Event::ApplicationReply((&response).into()));
        self.relay(app, &subscriber, response, tunnel)
    }

    fn relay(
        &self,
        app: &App,
        subscriber: &Subscriber,
        mut response: Response<Body>,
        tunnel: Option<Tunnel>,
    ) -> Result<Response<Body>, UaRefusal> {
        if response.headers().contains_key(reauthenticate::HEADER) {
            return Err(app.demands.raise(subscriber));
        }
        if response.status() == StatusCode::UNAUTHORIZED {
            // A handset takes any 401 as an order to bootstrap, which would not help, over and over.
            return Err(UaRefusal::Forbidden(
                "the application answered 401; it should trust the asserted identity",
            ));
        }
        headers::clean_response(&mut response)?;
        if response.status() == StatusCode::SWITCHING_PROTOCOLS {
            let tunnel = tunnel.ok_or(UaRefusal::BadGateway(
                "it switched protocols unasked".into(),
            ))?;
            tunnel.open(&mut response);
        }
        // Under auth-int it is held whole, for its proof.
        response.body_mut().charge_to(subscriber.subject());
        Ok(response)
    }
}
