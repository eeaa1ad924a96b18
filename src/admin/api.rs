//! The API's routes, which openapi.json describes.

use http::{Response, StatusCode, header, request::Parts};
use percent_encoding::percent_decode_str;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::Admin;
use crate::{
    store,
    subscribers::{NotFound, Registry},
};
use simgate_net::{Body, message};

pub(super) const PAGE: usize = 50;

pub(super) struct Problem(pub StatusCode, pub String);

impl From<anyhow::Error> for Problem {
    fn from(error: anyhow::Error) -> Self {
        let status = match () {
            () if error.is::<NotFound>() => StatusCode::NOT_FOUND,
            () if store::is_outage(&error) => StatusCode::SERVICE_UNAVAILABLE,
            () => StatusCode::BAD_REQUEST,
        };
        Self(status, format!("{error:#}"))
    }
}

impl From<simgate_proto::ParseError> for Problem {
    fn from(error: simgate_proto::ParseError) -> Self {
        Self(StatusCode::BAD_REQUEST, error.to_string())
    }
}

impl Problem {
    pub(super) fn into_response(self) -> Response<Body> {
        let mut response = message::json(self.0, &json!({ "error": self.1 }));
        if self.0 == StatusCode::UNAUTHORIZED {
            message::set(
                response.headers_mut(),
                header::WWW_AUTHENTICATE,
                "Bearer realm=\"simgate\"",
            );
        }
        response
    }
}

pub(super) type Answer = Result<Value, Problem>;

pub(super) async fn bytes(body: &mut Body, limit: usize) -> Result<bytes::Bytes, Problem> {
    body.buffer(limit)
        .await
        .map_err(|error| Problem(StatusCode::PAYLOAD_TOO_LARGE, error.to_string()))
}

async fn read<T: DeserializeOwned>(body: &mut Body) -> Result<T, Problem> {
    serde_json::from_slice(&bytes(body, 64 << 10).await?).map_err(|error| {
        // Its other messages quote the value, which may be a key.
        let cause = if error.to_string().contains(" field `") {
            error.to_string()
        } else {
            format!("the JSON is unusable at column {}", error.column())
        };
        Problem(StatusCode::BAD_REQUEST, cause)
    })
}

impl Admin {
    pub(super) async fn manage<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Registry) -> anyhow::Result<T> + Send + 'static,
    ) -> Result<T, Problem> {
        let (store, home) = (self.store.clone(), self.home.clone());
        let outcome =
            tokio::task::spawn_blocking(move || work(&Registry::open(&store, home)?)).await;
        Ok(outcome
            .map_err(|error| Problem(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))??)
    }

    pub(super) async fn call(
        &self,
        head: &Parts,
        body: &mut Body,
    ) -> Result<Response<Body>, Problem> {
        let query = |name: &str| {
            let mut pairs = form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes());
            pairs
                .find(|(key, _)| key == name)
                .map(|(_, value)| value.trim().to_owned())
                .unwrap_or_default()
        };
        let segments: Vec<_> = head
            .uri
            .path()
            .split('/')
            .skip(1)
            .map(|segment| percent_decode_str(segment).decode_utf8_lossy())
            .collect();
        let segments: Vec<&str> = segments.iter().map(|segment| &**segment).collect();
        let route = segments.strip_prefix(&["api", "v1"]).unwrap_or_default();
        let answer = match (head.method.as_str(), route) {
            ("GET", ["openapi.json"]) => {
                return Ok(message::typed(
                    "application/json",
                    include_str!("openapi.json"),
                ));
            }
            ("GET", ["overview"]) => Ok(self.overview().await),
            ("GET", ["trace"]) => self.trace(query("q")).await,
            ("GET", ["subscribers"]) => self.subscribers(query("q"), query("after")).await,
            ("POST", ["subscribers"]) => self.add_subscriber(read(body).await?).await,
            ("POST", ["subscribers", "import"]) => {
                self.import(body, query("replace") == "true", query("dry_run") == "true")
                    .await
            }
            ("GET", ["subscribers", imsi]) => self.subscriber(imsi.parse()?).await,
            ("DELETE", ["subscribers", imsi]) => self.remove_subscriber(imsi.parse()?).await,
            ("PUT", ["subscribers", imsi, "barred"]) => {
                let barred: bool = read(body).await?;
                tracing::info!(barred, "admin: asked to bar or unbar");
                self.change(imsi.parse()?, move |registry, imsi| {
                    registry.set_barred(imsi, barred)
                })
                .await
            }
            ("PUT", ["subscribers", imsi, "identities"]) => {
                self.set_identities(imsi.parse()?, read(body).await?).await
            }
            ("GET", ["keys"]) => self.keys(query("q")).await,
            ("DELETE", ["keys", btid]) => self.end_key(btid.parse()?).await,
            ("GET", ["certificates"]) => self.certificates(query("q"), query("after")).await,
            ("POST", ["certificates", serial, "revoke"]) => self.revoke(serial).await,
            _ => Err(Problem(
                StatusCode::NOT_FOUND,
                "no route has this method and path; see /api/v1/openapi.json".into(),
            )),
        };
        Ok(message::json(StatusCode::OK, &answer?))
    }
}
