//! The admin listener: health checks, metrics, the JSON API and the console.

mod api;
mod guard;
mod overview;
mod prometheus;
mod records;
mod subscribers;

use std::{sync::Arc, time::Duration};

use anyhow::Result;
pub(crate) use guard::Guard;
use http::{Method, Request, Response, StatusCode, header};
pub(crate) use overview::{Expiry, Part};

use crate::{
    observe::Recorder,
    store::{Sessions, Store},
    subscribers::HomeNetwork,
};
use simgate_common::{BoxFuture, redact};
use simgate_net::{Body, ConnectionInfo, Handler, message};

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";
const SCRIPT: &str = "text/javascript; charset=utf-8";

/// They hold no data, and the page must load to ask for the token.
const CONSOLE: [(&str, &str, &str); 10] = [
    (
        "/",
        "text/html; charset=utf-8",
        include_str!("console/index.html"),
    ),
    (
        "/console.css",
        "text/css; charset=utf-8",
        include_str!("console/console.css"),
    ),
    (
        "/icon.svg",
        "image/svg+xml",
        include_str!("console/icon.svg"),
    ),
    ("/main.js", SCRIPT, include_str!("console/main.js")),
    ("/api.js", SCRIPT, include_str!("console/api.js")),
    ("/dom.js", SCRIPT, include_str!("console/dom.js")),
    ("/overview.js", SCRIPT, include_str!("console/overview.js")),
    ("/trace.js", SCRIPT, include_str!("console/trace.js")),
    (
        "/subscribers.js",
        SCRIPT,
        include_str!("console/subscribers.js"),
    ),
    ("/records.js", SCRIPT, include_str!("console/records.js")),
];

/// What only the node as a whole knows.
pub(crate) trait Status: Send + Sync {
    /// Says why the node cannot serve, if it cannot.
    fn readiness(&self) -> BoxFuture<'_, Result<()>>;

    /// Its roles, stores, peers and upstreams.
    fn parts(&self) -> BoxFuture<'_, Vec<Part>>;

    fn expiries(&self) -> Vec<Expiry>;

    fn connections(&self) -> usize;
}

pub(crate) struct Admin {
    pub guard: Guard,
    pub status: Arc<dyn Status>,
    pub store: Store,
    pub home: HomeNetwork,
    pub ind_bits: simgate_proto::aka::IndBits,
    pub sessions: Arc<Sessions>,
    pub recorder: Arc<Recorder>,
}

impl Admin {
    async fn readiness(&self) -> Result<()> {
        let verdict = tokio::time::timeout(Duration::from_secs(3), self.status.readiness()).await;
        verdict.unwrap_or_else(|_| Err(anyhow::anyhow!("the store does not answer")))
    }

    async fn respond(&self, request: Request<Body>, link: &ConnectionInfo) -> Response<Body> {
        let (head, mut body) = request.into_parts();
        let (path, reads) = (
            head.uri.path(),
            matches!(head.method, Method::GET | Method::HEAD),
        );
        match path {
            "/healthz" | "/readyz" if !reads => {
                return message::plain(StatusCode::METHOD_NOT_ALLOWED);
            }
            "/healthz" => return message::text(StatusCode::OK, "ok".into()),
            "/readyz" => {
                return match self.readiness().await {
                    Ok(()) => message::text(StatusCode::OK, "ready".into()),
                    Err(cause) => {
                        message::text(StatusCode::SERVICE_UNAVAILABLE, format!("{cause:#}"))
                    }
                };
            }
            _ if !path.starts_with("/api/")
                && path != "/metrics"
                && CONSOLE.iter().all(|(name, ..)| *name != path) =>
            {
                return message::plain(StatusCode::NOT_FOUND);
            }
            _ => {}
        }
        let answer = async {
            // Prometheus calls nodes by any name, and a page cannot add the token that it sends.
            if reads && path == "/metrics" {
                self.guard.check_token(&head)?;
                return Ok(message::typed(
                    prometheus_client::encoding::prometheus_text::CONTENT_TYPE,
                    self.metrics().await,
                ));
            }
            self.guard.check_place(&head, link)?;
            if let Some((_, kind, content)) =
                CONSOLE.iter().find(|(name, ..)| reads && *name == path)
            {
                return Ok(message::typed(kind, *content));
            }
            self.guard.check_token(&head)?;
            let outcome = self.call(&head, &mut body).await;
            if !reads {
                let status = outcome
                    .as_ref()
                    .map_or_else(|problem| problem.0, Response::status)
                    .as_u16();
                tracing::info!(client = %link.client, status, "admin: {} {}", head.method, redact::pins(path));
            }
            outcome
        };
        answer.await.unwrap_or_else(api::Problem::into_response)
    }
}

impl Handler for Admin {
    async fn handle(&self, request: Request<Body>, link: &ConnectionInfo) -> Response<Body> {
        let mut response = self.respond(request, link).await;
        message::set(
            response.headers_mut(),
            header::CONTENT_SECURITY_POLICY,
            POLICY,
        );
        message::set(
            response.headers_mut(),
            header::X_CONTENT_TYPE_OPTIONS,
            "nosniff",
        );
        message::set(
            response.headers_mut(),
            header::REFERRER_POLICY,
            "same-origin",
        );
        response
    }
}
