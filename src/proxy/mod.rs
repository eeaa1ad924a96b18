//! The Authentication Proxy (TS 33.222 clause 6).
//!
//! A request passes these phases: route, authenticate, authorise, check, assert, forward.

mod assert;
mod checks;
mod documents;
mod headers;
mod path;
mod pool;
mod reauthenticate;
mod tunnel;
mod upstream;
mod xcap;

use std::{collections::HashMap, sync::Arc};

use anyhow::{Context, Result};
use assert::Assertion;
use http::{Request, Response, StatusCode, header, request::Parts};
use ipnet::IpNet;
use path::Path;
use reauthenticate::Demands;
use simgate_proto::identity::Impi;
use tunnel::Tunnel;
pub(crate) use upstream::Upstream;
#[cfg(fuzzing)]
pub(crate) use xcap::fuzz;

use crate::{
    config::{self, Check},
    naf::{Connection, Gate, Policy, Proof, PskHosts, Refusal, Subscriber},
    net::{Body, Handler, Link, message},
};

struct App {
    prefix: Vec<String>,
    tls_only: bool,
    policy: Policy,
    checks: Vec<Check>,
    assertion: Assertion,
    demands: Demands,
    upstream: Arc<Upstream>,
}

pub(crate) struct Proxy {
    gate: Arc<Gate>,
    /// Each host's applications, longest prefix first.
    hosts: HashMap<String, Vec<App>>,
    forwarders: Vec<IpNet>,
}

/// What has been learned about a request by the time it is answered or refused.
#[derive(Default)]
struct Findings<'a> {
    policy: Option<&'a Policy>,
    impi: Option<Impi>,
    proof: Option<Proof>,
}

impl Proxy {
    pub(crate) fn new(
        config: &config::Proxy,
        gate: Arc<Gate>,
        secret: &[u8],
        capacity: usize,
    ) -> Result<Self> {
        let mut hosts = HashMap::<_, Vec<App>>::new();
        for app in config.apps() {
            hosts.entry(app.host.to_string()).or_default().push(App {
                prefix: app.path.0.clone(),
                tls_only: app.tls_only,
                policy: Policy::of(app),
                checks: app.check.clone(),
                assertion: Assertion::new(app, secret)?,
                demands: Demands::new(capacity),
                upstream: Arc::new(
                    Upstream::new(app).with_context(|| format!("application {}", app.name()))?,
                ),
            });
        }
        hosts.values_mut().for_each(|apps| apps.sort_by_key(|app| std::cmp::Reverse(app.prefix.len())));
        Ok(Self { gate, hosts, forwarders: config.forwarded_from.clone() })
    }

    pub(crate) fn psk_hosts(&self) -> PskHosts {
        PskHosts::new(self.gate.clone(), self.hosts.values().flatten().map(|app| &app.policy))
    }

    pub(crate) fn upstreams(&self) -> impl Iterator<Item = Arc<Upstream>> {
        self.hosts.values().flatten().map(|app| app.upstream.clone())
    }

    fn route(&self, head: &Parts, path: &Path<'_>, link: &Link) -> Result<&App, Refusal> {
        let host = message::host(head).map_err(Refusal::Malformed)?;
        let apps = self.hosts.get(host).or_else(|| self.hosts.get(&host.to_ascii_lowercase()));
        let apps = apps.ok_or(Refusal::Misdirected("Host names no application"))?;
        if link.tls.as_ref().is_some_and(|tls| !tls.names.cover(host)) {
            return Err(Refusal::Misdirected("this connection's certificate does not cover Host"));
        }
        let app = &apps[path.choose(apps.iter().map(|app| &app.prefix[..]))?.ok_or(Refusal::NoRoute)?];
        if app.tls_only && link.tls.is_none() {
            return Err(Refusal::Misdirected("the application is tls_only"));
        }
        Ok(app)
    }

    async fn pass<'a>(
        &'a self,
        head: &mut Parts,
        body: &mut Body,
        link: &Link,
        connection: &Connection,
        findings: &mut Findings<'a>,
    ) -> Result<Response<Body>, Refusal> {
        let uri = head.uri.clone();
        let path = Path::read(&head.method, uri.path())?;
        let app = self.route(head, &path, link)?;
        findings.policy = Some(&app.policy);

        let subscriber = match link.psk().filter(|_| app.policy.takes_psk) {
            Some(psk) => {
                let subscriber = self.gate.authenticate_psk(&app.policy, connection, &psk.claim).await?;
                findings.impi = subscriber.impi().cloned();
                subscriber
            }
            None => {
                let signed = self.gate.authenticate(&app.policy, connection, head, body, &mut findings.impi);
                let (subscriber, proof) = signed.await?;
                findings.proof = Some(proof);
                subscriber
            }
        };

        app.policy.authorise(&subscriber)?;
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

        let response = app.upstream.send(head, body, tunnel.is_some()).await?;
        self.relay(app, &subscriber, connection, response, tunnel)
    }

    fn relay(
        &self,
        app: &App,
        subscriber: &Subscriber,
        connection: &Connection,
        mut response: Response<Body>,
        tunnel: Option<Tunnel>,
    ) -> Result<Response<Body>, Refusal> {
        step!("App", "NAF", "{}", response.status());
        if response.headers().contains_key(reauthenticate::HEADER) {
            return Err(app.demands.raise(subscriber, connection.client));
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
            let (gate, policy, subscriber) = (self.gate.clone(), app.policy.clone(), subscriber.clone());
            tunnel.open(&mut response, async move { gate.lapse(&policy, &subscriber).await });
        }
        step!("NAF", "UE", "{}", response.status());
        Ok(response)
    }
}

impl Handler for Proxy {
    async fn handle(&self, request: Request<Body>, link: &Link) -> Response<Body> {
        let (mut head, mut body) = request.into_parts();
        let signed = || if head.headers.contains_key(header::AUTHORIZATION) { ", with a digest" } else { "" };
        step!(
            "UE",
            "NAF",
            "{}{}{}",
            head.method,
            if link.tls.is_some() { " over TLS" } else { "" },
            signed()
        );
        let client = headers::client(&head.headers, link.client, &self.forwarders);
        let connection = Connection { client: Some(client), suite: link.tls.as_ref().map(|tls| tls.suite) };
        let mut findings = Findings::default();
        let outcome = self.pass(&mut head, &mut body, link, &connection, &mut findings).await;

        let Findings { policy, impi, proof } = findings;
        let refuse = |refusal| self.gate.refuse(&refusal, policy, &head.headers, &connection, impi.as_ref());
        let mut response = match outcome {
            Ok(response) => response,
            Err(refusal) => {
                Box::pin(Gate::drain(&head, &mut body)).await;
                let is_about_the_key =
                    matches!(refusal, Refusal::Key(_) | Refusal::TooOld | Refusal::Reauthenticate);
                let mut response = refuse(refusal);
                // A new pre-shared key needs a new connection.
                if is_about_the_key && link.psk().is_some() {
                    message::set(response.headers_mut(), header::CONNECTION, "close");
                }
                response
            }
        };
        if let (Some(proof), Some(policy)) = (proof, policy)
            && response.status() != StatusCode::UNAUTHORIZED
            && let Err(refusal) = proof.sign(&mut response, policy.body_limit).await
        {
            response = refuse(refusal);
            // A refusal's body is short and in memory, so this cannot fail.
            let _ = proof.sign(&mut response, usize::MAX).await;
        }
        response
    }
}
