//! The API's routes, which `openapi.json` describes.

use std::borrow::Cow;

use http::{Response, StatusCode, request::Parts};
use percent_encoding::percent_decode_str;
use simgate_net::{Body, message};

use super::{
    problem::Problem,
    request::{Query, read_json},
    state::Admin,
};

const OPENAPI: &str = include_str!("openapi.json");

impl Admin {
    /// Answers a request that the guard has let in.
    pub(super) async fn call_api(
        &self,
        head: &Parts,
        body: &mut Body,
    ) -> Result<Response<Body>, Problem> {
        let query = Query::of(&head.uri);
        let decoded = decoded_segments(head.uri.path());
        let segments: Vec<&str> = decoded.iter().map(Cow::as_ref).collect();
        let route = segments.strip_prefix(&["api", "v1"]).unwrap_or_default();
        let answer = match (head.method.as_str(), route) {
            ("GET", ["openapi.json"]) => return Ok(message::typed("application/json", OPENAPI)),
            ("GET", ["overview"]) => Ok(self.overview().await),
            ("GET", ["trace"]) => self.list_traces(query.text("q")).await,

            ("GET", ["subscribers"]) => {
                self.list_subscribers(query.text("q"), query.text("after"))
                    .await
            }
            ("POST", ["subscribers"]) => self.add_subscriber(read_json(body).await?).await,
            ("POST", ["subscribers", "import"]) => self.import_subscribers(body, query).await,
            ("GET", ["subscribers", imsi]) => self.show_subscriber(imsi.parse()?).await,
            ("DELETE", ["subscribers", imsi]) => self.remove_subscriber(imsi.parse()?).await,
            ("PUT", ["subscribers", imsi, "barred"]) => {
                self.set_barred(imsi, read_json(body).await?).await
            }
            ("PUT", ["subscribers", imsi, "identities"]) => {
                self.set_identities(imsi.parse()?, read_json(body).await?)
                    .await
            }

            ("GET", ["keys"]) => self.list_keys(query.text("q")).await,
            ("DELETE", ["keys", btid]) => self.end_key(btid.parse()?).await,

            ("GET", ["certificates"]) => {
                self.list_certificates(query.text("q"), query.text("after"))
                    .await
            }
            ("POST", ["certificates", serial, "revoke"]) => self.revoke_certificate(serial).await,

            _ => Err(Problem::new(
                StatusCode::NOT_FOUND,
                "no route has this method and path; see /api/v1/openapi.json",
            )),
        };
        Ok(message::json(StatusCode::OK, &answer?))
    }
}

/// The path is split before it is decoded, since a B-TID may hold a slash.
fn decoded_segments(path: &str) -> Vec<Cow<'_, str>> {
    let segments = path.split('/').skip(1);
    segments
        .map(|segment| percent_decode_str(segment).decode_utf8_lossy())
        .collect()
}
