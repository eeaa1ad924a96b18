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
mod tunnel;
mod upstream;
mod xcap;

use std::{
    collections::{BTreeMap, HashMap},
    net::IpAddr,
    sync::Arc,
};

use anyhow::{Context, Result};
use assert::Assertion;
use http::{Response, StatusCode, header, request::Parts};
use ipnet::IpNet;
use path::Path;
use reauthenticate::Demands;

use tunnel::Tunnel;
pub(crate) use upstream::Upstream;
#[cfg(fuzzing)]
pub(crate) use xcap::fuzz;

use crate::{
    config::{self, Auth, Check},
    naf::{Policy, Refusal, Subscriber, Visit},
    net::{Body, Link, message},
};

struct App {
    prefix: Vec<String>,
    tls_only: bool,
    policy: Policy,
    checks: Vec<Check>,
    assertion: Assertion,
    demands: Arc<Demands>,
    upstream: Arc<Upstream>,
}

pub(crate) struct Proxy {
    /// Each host's applications, longest prefix first.
    hosts: HashMap<String, Vec<App>>,
    forwarders: Vec<IpNet>,
    /// The prefix of web sign-in's own paths.
    reserved: [String; 1],
}

impl Proxy {
    pub(crate) fn new(
        config: &config::Proxy,
        secret: &[u8],
        capacity: usize,
        before: Option<&Self>,
    ) -> Result<Self> {
        let mut hosts = HashMap::<_, Vec<App>>::new();
        for app in config.apps() {
            let same = before.and_then(|before| {
                before.hosts.get(app.host.as_str())?.iter().find(|old| old.prefix == app.path.0)
            });
            hosts.entry(app.host.to_string()).or_default().push(App {
                prefix: app.path.0.clone(),
                tls_only: app.tls_only,
                policy: Policy::of(app),
                checks: app.check.clone(),
                assertion: Assertion::new(app, secret)?,
                demands: same.map_or_else(|| Arc::new(Demands::new(capacity)), |old| old.demands.clone()),
                upstream: Arc::new(
                    Upstream::new(app).with_context(|| format!("application {}", app.name()))?,
                ),
            });
        }
        hosts.values_mut().for_each(|apps| apps.sort_by_key(|app| std::cmp::Reverse(app.prefix.len())));
        Ok(Self { hosts, reserved: [".gba".into()], forwarders: config.forwarded_from.clone() })
    }

    pub(crate) fn policies(&self) -> impl Iterator<Item = &Policy> {
        self.hosts.values().flatten().map(|app| &app.policy)
    }

    pub(crate) fn client(&self, head: &Parts, link: &Link) -> IpAddr {
        headers::client(&head.headers, link.client, &self.forwarders)
    }

    /// Whether each server is up for all the applications that use it.
    pub(crate) fn upstream_states(&self) -> BTreeMap<String, bool> {
        let mut states = BTreeMap::new();
        for (origin, is_up) in self.hosts.values().flatten().flat_map(|app| app.upstream.states()) {
            *states.entry(origin).or_insert(true) &= is_up;
        }
        states
    }

    pub(crate) fn upstreams(&self) -> impl Iterator<Item = Arc<Upstream>> {
        self.hosts.values().flatten().map(|app| app.upstream.clone())
    }

    fn apps(&self, head: &Parts, link: &Link) -> Result<&[App], Refusal> {
        let host = message::host(head).map_err(Refusal::Malformed)?;
        let apps = self.hosts.get(host).or_else(|| self.hosts.get(&host.to_ascii_lowercase()));
        let apps = apps.ok_or(Refusal::Misdirected("Host names no application"))?;
        if !link.serves(host) {
            return Err(Refusal::Misdirected("this connection's certificate does not cover Host"));
        }
        Ok(apps)
    }

    fn route(&self, head: &Parts, path: &Path<'_>, link: &Link) -> Result<&App, Refusal> {
        let apps = self.apps(head, link)?;
        let app = &apps[path.choose(apps.iter().map(|app| &app.prefix[..]))?.ok_or(Refusal::NoRoute)?];
        if app.tls_only && link.tls.is_none() {
            return Err(Refusal::Misdirected("the application is tls_only"));
        }
        Ok(app)
    }

    pub(crate) async fn pass<'a>(
        &'a self,
        visit: &mut Visit<'a>,
        head: &mut Parts,
        body: &mut Body,
    ) -> Result<Response<Body>, Refusal> {
        let (uri, link) = (head.uri.clone(), visit.link);
        let signed = || if head.headers.contains_key(header::AUTHORIZATION) { ", with a digest" } else { "" };
        step!(
            "UE",
            "NAF",
            "{}{}{}",
            head.method,
            if link.tls.is_some() { " over TLS" } else { "" },
            signed()
        );
        let path = Path::read(&head.method, uri.path())?;
        if memchr::memchr2(b'%', b'g', uri.path().as_bytes()).is_some()
            && path.choose([&self.reserved[..]].into_iter()).is_ok_and(|chosen| chosen.is_some())
            && let Some(app) = self.apps(head, link)?.iter().find(|app| app.policy.takes(Auth::Web))
        {
            return Box::pin(visit.serve_web(&app.policy, head, body)).await;
        }
        let app = self.route(head, &path, link)?;
        let subscriber = visit.sign_in(&app.policy, head, body).await?;
        app.demands.check(&subscriber)?;

        // From here on the head is what the application will see, so that is what gets checked.
        let tunnel = Tunnel::requested(head);
        let authority = headers::clean_request(head)?;
        let named = checks::run(app, &subscriber, &path, head, body).await?;
        app.assertion.apply(&mut head.headers, &subscriber, &named)?;
        headers::set_forwarded(
            &mut head.headers,
            &authority,
            link,
            &self.forwarders,
            app.assertion.is_anonymous(),
        );

        visit.exchange.request("NAF App ", head);
        let response = app.upstream.send(head, body, tunnel.is_some()).await?;
        visit.exchange.response("App NAF ", &response);
        self.relay(app, &subscriber, visit, response, tunnel)
    }

    fn relay(
        &self,
        app: &App,
        subscriber: &Subscriber,
        visit: &Visit<'_>,
        mut response: Response<Body>,
        tunnel: Option<Tunnel>,
    ) -> Result<Response<Body>, Refusal> {
        step!("App", "NAF", "{}", response.status());
        if response.headers().contains_key(reauthenticate::HEADER) {
            return Err(app.demands.raise(subscriber, visit.connection.client));
        }
        if response.status() == StatusCode::UNAUTHORIZED {
            // A handset takes any 401 as an order to bootstrap, which would not help, over and over.
            return Err(Refusal::Forbidden(
                "the application answered 401; it should trust the asserted identity",
            ));
        }
        headers::clean_response(&mut response)?;
        if response.status() == StatusCode::SWITCHING_PROTOCOLS {
            let tunnel = tunnel.ok_or(Refusal::BadGateway("it switched protocols unasked".into()))?;
            tunnel.open(&mut response, visit.lapse(&app.policy, subscriber));
        }
        step!("NAF", "UE", "{}", response.status());
        Ok(response)
    }
}
