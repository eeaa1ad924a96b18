//! The proxy, and the phases through which it takes each request (TS 33.222 6.5).

use std::{collections::BTreeMap, net::IpAddr, sync::Arc};

use anyhow::Result;
use arc_swap::ArcSwap;
use http::{Response, StatusCode, request::Parts};
use simgate_net::{Body, ConnectionInfo, message};

use super::{
    forwarded::Forwarders,
    headers, inserted,
    path::RequestPath,
    reauthenticate,
    recheck::Recheck,
    routes::{self, Application, Routes},
    tunnel::{self, Tunnel},
    upstream::{Upgrade, Upstream},
};
use crate::{
    config::{self, Auth},
    naf::{Policy, Subscriber, UaRefusal, UaRequest},
    observe::Event,
};

/// Where web sign-in's own paths are, which need no sign-in.
const RESERVED_PREFIX: &str = "/.gba/";
/// Their first segment, of which no spelling may reach an application.
const RESERVED_SEGMENT: &str = ".gba";

/// The proxy as one configuration describes it. A reload builds another.
pub(crate) struct Proxy {
    routes: Arc<Routes>,
    /// Those of the configuration in force, which tunnels follow across reloads.
    routes_in_force: Arc<ArcSwap<Routes>>,
    forwarders: Forwarders,
}

/// What is known of one upstream server's health.
pub(crate) struct UpstreamState {
    pub origin: String,
    /// Whether it is up for all the applications that use it.
    pub is_up: bool,
}

impl Proxy {
    /// `before` is the proxy that this one replaces at a reload. `table_capacity` bounds each table
    /// that an application keeps.
    pub(crate) fn new(
        config: &config::Proxy,
        pseudonym_secret: &[u8],
        table_capacity: usize,
        before: Option<&Self>,
    ) -> Result<Self> {
        let routes_before = before.map(|before| &*before.routes);
        let routes = Routes::new(config, pseudonym_secret, table_capacity, routes_before)?;
        let routes_in_force = match before {
            Some(before) => before.routes_in_force.clone(),
            None => Arc::default(),
        };
        Ok(Self {
            routes: Arc::new(routes),
            routes_in_force,
            forwarders: Forwarders::new(config.forwarded_from.clone()),
        })
    }

    /// Answers one request on Ua, with the application's response or with a refusal.
    pub(crate) async fn serve<'a>(
        &'a self,
        request: &mut UaRequest<'a>,
        head: &mut Parts,
        body: &mut Body,
    ) -> Result<Response<Body>, UaRefusal> {
        let connection = request.connection_info;

        // Route: find the application, whose settings rule all that follows (6.5).
        let uri = head.uri.clone();
        let path = RequestPath::read(&head.method, uri.path())?;
        let apps = self.applications_of_host(head, connection)?;
        let web_app = apps.iter().find(|app| app.policy.takes(Auth::Web));
        if let Some(app) = web_app
            && uri.path().starts_with(RESERVED_PREFIX)
        {
            return Box::pin(request.serve_web(&app.policy, head, body)).await;
        }
        let app = routes::choose(apps, &path, connection.into())?;

        // Authenticate (6.5.1.1) and authorise (6.5.1.2).
        let subscriber = request.sign_in(&app.policy, head, body).await?;
        app.demands.check(&subscriber)?;
        if web_app.is_some() && path.may_begin_with(RESERVED_SEGMENT) {
            return Err(UaRefusal::NotFound(
                "an application could read this path as one under /.gba/",
            ));
        }

        // Clean. From here on the head is what the application will see, so that is what gets
        // checked.
        let websocket = tunnel::take_requested(head);
        let authority = headers::clean_request(head)?;

        // Check the identities that the user inserted (6.5.2.4).
        let inserted = inserted::check_identities(app, &subscriber, &path, head, body).await?;

        // A WebSocket outlives these checks, so keep what is needed to repeat them.
        let mut tunnel = None;
        let mut upgrade = Upgrade::None;
        if let Some(client) = websocket {
            let routes = self.routes_in_force.clone();
            let recheck = Recheck::new(routes, request, head, app, &subscriber, &inserted)?;
            tunnel = Some(Tunnel::new(client, recheck));
            upgrade = Upgrade::WebSocket;
        }

        // Assert the user's identity (6.5.2.3), or withhold it (6.5.2.2).
        app.assertion
            .apply(&mut head.headers, &subscriber, &inserted)?;
        let privacy = app.assertion.privacy();
        self.forwarders
            .describe_hop(&mut head.headers, &authority, connection, privacy);

        // Forward (6.4.2), and relay the response.
        request.exchange.record(Event::Forwarded(head));
        let response = app.upstream.send(head, body, upgrade).await?;
        let reply_head = (&response).into();
        request.exchange.record(Event::ApplicationReply(reply_head));
        relay_response(app, &subscriber, response, tunnel)
    }

    fn applications_of_host(
        &self,
        head: &Parts,
        connection: &ConnectionInfo,
    ) -> Result<&[Application], UaRefusal> {
        let host = message::host(head).map_err(UaRefusal::Malformed)?;
        let apps = self.routes.of_host(host)?;
        if !connection.serves(host) {
            return Err(UaRefusal::Misdirected(
                "this connection's certificate does not cover Host",
            ));
        }
        Ok(apps)
    }

    /// The address of the client, which may be behind trusted forwarders.
    pub(crate) fn client_address(&self, head: &Parts, connection: &ConnectionInfo) -> IpAddr {
        self.forwarders
            .client_address(&head.headers, connection.client)
    }

    /// From now on, tunnels are judged by this configuration, whichever they were opened under.
    pub(crate) fn make_current(&self) {
        self.routes_in_force.store(self.routes.clone());
    }

    pub(crate) fn policies(&self) -> impl Iterator<Item = &Policy> {
        self.routes.all().map(|app| &app.policy)
    }

    pub(crate) fn upstreams(&self) -> impl Iterator<Item = Arc<Upstream>> {
        self.routes.all().map(|app| app.upstream.clone())
    }

    /// Each server once, sorted by origin.
    pub(crate) fn upstream_states(&self) -> impl Iterator<Item = UpstreamState> {
        let mut is_up_by_origin = BTreeMap::new();
        for server in self.routes.all().flat_map(|app| app.upstream.servers()) {
            let origin = server.origin.to_string();
            *is_up_by_origin.entry(origin).or_insert(true) &= server.is_up();
        }
        is_up_by_origin
            .into_iter()
            .map(|(origin, is_up)| UpstreamState { origin, is_up })
    }
}

/// Turns the application's response into the client's.
///
/// An application cannot challenge the client itself, since Digest ends at the proxy
/// (TS 33.222 6.4.1). It can only have the proxy demand a new bootstrap.
fn relay_response(
    app: &Application,
    subscriber: &Subscriber,
    mut response: Response<Body>,
    tunnel: Option<Tunnel>,
) -> Result<Response<Body>, UaRefusal> {
    if response.headers().contains_key(reauthenticate::HEADER) {
        return Err(app.demands.raise(subscriber));
    }
    if response.status() == StatusCode::UNAUTHORIZED {
        // A handset takes any 401 as an order to bootstrap. That would not help, so it would do so
        // over and over.
        return Err(UaRefusal::Forbidden(
            "the application answered 401; it should trust the asserted identity",
        ));
    }
    headers::clean_response(&mut response)?;
    if response.status() == StatusCode::SWITCHING_PROTOCOLS {
        let Some(tunnel) = tunnel else {
            return Err(UaRefusal::BadGateway(
                "it switched protocols unasked".into(),
            ));
        };
        tunnel.open(&mut response);
    }
    // Under auth-int the body is held whole for its proof, which counts against the subscriber.
    response.body_mut().charge_to(subscriber.subject());
    Ok(response)
}
