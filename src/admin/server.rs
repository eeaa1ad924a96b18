//! Sorts each request to the admin listener by its path, and has the guard check it.
//!
//! | Path | Host and origin are checked | The token is needed |
//! |---|---|---|
//! | `/healthz`, `/readyz` | no | no |
//! | `/metrics` | no | yes |
//! | The console's files | yes | no |
//! | `/api/` | yes | yes |

use http::{Method, Request, Response, StatusCode, header, request::Parts};
use prometheus_client::encoding::prometheus_text;
use simgate_common::redact;
use simgate_net::{Body, ConnectionInfo, Handler, message};

use super::{assets, problem::Problem, state::Admin};

const METRICS: &str = "/metrics";

const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'";

impl Handler for Admin {
    async fn handle(&self, request: Request<Body>, connection: &ConnectionInfo) -> Response<Body> {
        let mut response = self.respond(request, connection).await;
        let headers = response.headers_mut();
        message::set(
            headers,
            header::CONTENT_SECURITY_POLICY,
            CONTENT_SECURITY_POLICY,
        );
        message::set(headers, header::X_CONTENT_TYPE_OPTIONS, "nosniff");
        message::set(headers, header::REFERRER_POLICY, "same-origin");
        response
    }
}

impl Admin {
    async fn respond(&self, request: Request<Body>, connection: &ConnectionInfo) -> Response<Body> {
        let (head, mut body) = request.into_parts();
        match head.uri.path() {
            "/healthz" | "/readyz" if !is_read(&head) => {
                message::plain(StatusCode::METHOD_NOT_ALLOWED)
            }
            "/healthz" => message::text(StatusCode::OK, "ok".into()),
            "/readyz" => match self.readiness().await {
                Ok(()) => message::text(StatusCode::OK, "ready".into()),
                Err(cause) => message::text(StatusCode::SERVICE_UNAVAILABLE, format!("{cause:#}")),
            },
            path if path.starts_with("/api/") || path == METRICS || assets::at(path).is_some() => {
                let outcome = self.respond_guarded(&head, &mut body, connection).await;
                outcome.unwrap_or_else(Problem::into_response)
            }
            _ => message::plain(StatusCode::NOT_FOUND),
        }
    }

    async fn respond_guarded(
        &self,
        head: &Parts,
        body: &mut Body,
        connection: &ConnectionInfo,
    ) -> Result<Response<Body>, Problem> {
        let path = head.uri.path();
        // Prometheus calls nodes by any name, and a page cannot add the token that it sends.
        if is_read(head) && path == METRICS {
            self.guard.check_token(head)?;
            return Ok(message::typed(
                prometheus_text::CONTENT_TYPE,
                self.metrics().await,
            ));
        }
        self.guard.check_host(head)?;
        self.guard.check_origin(head, connection)?;
        if is_read(head)
            && let Some(asset) = assets::at(path)
        {
            return Ok(message::typed(asset.content_type, asset.content));
        }
        self.guard.check_token(head)?;
        let outcome = self.call_api(head, body).await;
        if !is_read(head) {
            let status = match &outcome {
                Ok(response) => response.status(),
                Err(problem) => problem.status,
            };
            tracing::info!(
                client = %connection.client,
                status = status.as_u16(),
                "admin: {} {}",
                head.method,
                redact::pins(path)
            );
        }
        outcome
    }
}

fn is_read(head: &Parts) -> bool {
    matches!(head.method, Method::GET | Method::HEAD)
}
