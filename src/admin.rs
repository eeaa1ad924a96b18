//! The admin listener: `/healthz` and `/readyz`.

use std::time::Duration;

use http::{Method, Request, Response, StatusCode};

use crate::{
    net::{Body, Handler, Link, message},
    seam::Pending,
};

pub(crate) struct Admin {
    /// Says why the node cannot serve, if it cannot.
    pub readiness: Box<dyn Fn() -> Pending<'static, anyhow::Result<()>> + Send + Sync>,
}

impl Handler for Admin {
    async fn handle(&self, request: Request<Body>, _: &Link) -> Response<Body> {
        let (status, text) = match request.uri().path() {
            _ if !matches!(*request.method(), Method::GET | Method::HEAD) => {
                return message::plain(StatusCode::METHOD_NOT_ALLOWED);
            }
            "/healthz" => (StatusCode::OK, "ok".into()),
            "/readyz" => match tokio::time::timeout(Duration::from_secs(2), (self.readiness)()).await {
                Ok(Ok(())) => (StatusCode::OK, "ready".into()),
                Ok(Err(cause)) => (StatusCode::SERVICE_UNAVAILABLE, format!("{cause:#}")),
                Err(_) => (StatusCode::SERVICE_UNAVAILABLE, "the store does not answer".into()),
            },
            _ => return message::plain(StatusCode::NOT_FOUND),
        };
        message::text(status, text)
    }
}
