//! Why a request to the admin listener fails.

use std::fmt::Display;

use http::{Response, StatusCode, header};
use serde_json::{Value, json};
use simgate_net::{Body, message};
use simgate_proto::ParseError;

use crate::{store, subscribers::NotFound};

/// What a route of the API gives: the JSON of a 200, or a problem.
pub(super) type ApiResult = Result<Value, Problem>;

/// An error status, with the words that the console shows.
pub(super) struct Problem {
    pub status: StatusCode,
    message: String,
}

impl Problem {
    pub(super) fn new(status: StatusCode, message: impl Display) -> Self {
        Self {
            status,
            message: message.to_string(),
        }
    }

    pub(super) fn into_response(self) -> Response<Body> {
        let mut response = message::json(self.status, &json!({ "error": self.message }));
        if self.status == StatusCode::UNAUTHORIZED {
            let challenge = "Bearer realm=\"simgate\"";
            message::set(response.headers_mut(), header::WWW_AUTHENTICATE, challenge);
        }
        response
    }
}

impl From<anyhow::Error> for Problem {
    fn from(error: anyhow::Error) -> Self {
        let status = if error.is::<NotFound>() {
            StatusCode::NOT_FOUND
        } else if store::is_outage(&error) {
            StatusCode::SERVICE_UNAVAILABLE
        } else {
            StatusCode::BAD_REQUEST
        };
        Self::new(status, format!("{error:#}"))
    }
}

impl From<ParseError> for Problem {
    fn from(error: ParseError) -> Self {
        Self::new(StatusCode::BAD_REQUEST, error)
    }
}
