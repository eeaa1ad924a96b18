//! Nbsp_GBA as a server: Zn's question as one JSON request (TS 29.309 6.1.4.2).

use std::sync::Arc;

use http::{Method, Request, Response, StatusCode, header};
use serde_json::json;

use super::{Bsf, release::Ask};
use crate::{
    observe::{Event, Interface},
    source::{keys::KeyError, nbsp},
};
use simgate_net::{Body, ConnectionInfo, Handler, message};

pub(crate) struct NbspServer(pub Arc<Bsf>);

type Problem = (StatusCode, String);

fn read(content: &[u8]) -> anyhow::Result<Result<Ask, KeyError>> {
    let request: nbsp::Request = serde_json::from_slice(content)?;
    let (fqdn, protocol) = (
        request.naf_id.naf_fqdn,
        request.naf_id.ua_sec_prot_id.parse()?,
    );
    let services = request.gs_ids.into_iter().map(Into::into).collect();
    Ok(request
        .bt_id
        .parse()
        .map(|btid| Ask {
            btid,
            fqdn,
            protocol,
            services,
            wants_uicc_key: request.gba_u_aware,
        })
        .map_err(|_| KeyError::Unknown))
}

impl NbspServer {
    async fn retrieve(
        &self,
        request: Request<Body>,
        link: &ConnectionInfo,
    ) -> Result<Vec<u8>, Problem> {
        let (head, mut body) = request.into_parts();
        let content = body
            .buffer(16 << 10)
            .await
            .map_err(|error| (StatusCode::PAYLOAD_TOO_LARGE, error.to_string()))?;
        let kind = message::only(&head.headers, &header::CONTENT_TYPE)
            .ok()
            .flatten()
            .and_then(|kind| kind.split(';').next());
        if head.uri.path() != nbsp::PATH {
            return Err((
                StatusCode::NOT_FOUND,
                format!("the only resource is {}", nbsp::PATH),
            ));
        } else if head.method != Method::POST {
            return Err((
                StatusCode::METHOD_NOT_ALLOWED,
                "the method must be POST".into(),
            ));
        } else if !kind.is_some_and(|kind| kind.trim().eq_ignore_ascii_case(nbsp::JSON)) {
            return Err((
                StatusCode::UNSUPPORTED_MEDIA_TYPE,
                format!("Content-Type must be {}", nbsp::JSON),
            ));
        }
        let ask = read(&content).map_err(|error| (StatusCode::BAD_REQUEST, error.to_string()))?;
        let names = link
            .tls
            .as_ref()
            .and_then(|tls| tls.client.as_ref())
            .map(|client| client.names());
        let is_asking = |peer: &_| {
            names
                .as_ref()
                .is_some_and(|names| names.include(&ToString::to_string(peer)))
        };
        let answer = async { self.0.release(is_asking, &ask?).await }
            .await
            .map_err(|error| match error {
                KeyError::Unknown => (StatusCode::NOT_FOUND, error.to_string()),
                KeyError::Refused(cause) => (StatusCode::FORBIDDEN, cause),
                KeyError::Unavailable(cause) => (StatusCode::SERVICE_UNAVAILABLE, cause),
            })?;
        let response = nbsp::Response::of(&answer).ok_or((
            StatusCode::FORBIDDEN,
            "Nbsp needs \"me\" among the NAF's `keys`".into(),
        ))?;
        serde_json::to_vec(&response)
            .map_err(|error| (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))
    }
}

impl Handler for NbspServer {
    async fn handle(&self, request: Request<Body>, link: &ConnectionInfo) -> Response<Body> {
        let started = std::time::Instant::now();
        let (status, kind, content) = match self.retrieve(request, link).await {
            Ok(content) => (StatusCode::OK, nbsp::JSON, content),
            Err((status, cause)) => {
                self.0.recorder.record(Event::NbspRefused {
                    client: link.client,
                    status,
                    cause: &cause,
                });
                let problem = json!({ "status": status.as_u16(), "title": status.canonical_reason(), "detail": cause });
                (
                    status,
                    "application/problem+json",
                    problem.to_string().into(),
                )
            }
        };
        let cause = match status.as_u16() {
            200 => None,
            403 => Some("not_authorised"),
            404 => Some("unknown_btid"),
            500.. => Some("unavailable"),
            _ => Some("malformed"),
        };
        self.0.recorder.record(Event::Completed {
            interface: Interface::NbspServer,
            took: started.elapsed(),
            failure: cause,
        });
        let mut response = message::empty(status).map(|_| Body::whole(content));
        message::set(response.headers_mut(), header::CONTENT_TYPE, kind);
        message::set(response.headers_mut(), header::CACHE_CONTROL, "no-store");
        response
    }
}
