//! Reads the query and the body of a request to the API.

use bytes::Bytes;
use http::{StatusCode, Uri};
use serde::de::DeserializeOwned;
use simgate_net::Body;

use super::problem::Problem;

const LARGEST_JSON: usize = 64 << 10;

/// The parameters of a request's query.
#[derive(Clone, Copy)]
pub(super) struct Query<'a>(&'a str);

impl<'a> Query<'a> {
    pub(super) fn of(uri: &'a Uri) -> Self {
        Self(uri.query().unwrap_or_default())
    }

    /// A parameter without the spaces around it. One that is missing is empty.
    pub(super) fn text(self, name: &str) -> String {
        let mut parameters = form_urlencoded::parse(self.0.as_bytes());
        match parameters.find(|(key, _)| key == name) {
            Some((_, value)) => value.trim().to_owned(),
            None => String::new(),
        }
    }

    pub(super) fn flag(self, name: &str) -> bool {
        self.text(name) == "true"
    }
}

pub(super) async fn read_bytes(body: &mut Body, limit: usize) -> Result<Bytes, Problem> {
    let content = body.buffer(limit).await;
    content.map_err(|error| Problem::new(StatusCode::PAYLOAD_TOO_LARGE, error))
}

pub(super) async fn read_json<T: DeserializeOwned>(body: &mut Body) -> Result<T, Problem> {
    let content = read_bytes(body, LARGEST_JSON).await?;
    serde_json::from_slice(&content)
        .map_err(|error| Problem::new(StatusCode::BAD_REQUEST, without_values(&error)))
}

/// serde's messages quote a wrong value, which may be a key. Those that name a field do not, and
/// only their text tells them apart.
fn without_values(error: &serde_json::Error) -> String {
    let message = error.to_string();
    if message.contains(" field `") {
        message
    } else {
        format!("the JSON is unusable at column {}", error.column())
    }
}
