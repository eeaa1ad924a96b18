//! Nbsp_GBA as a server: Zn's question as one JSON request (TS 29.309 6.1.4.2).
//!
//! A NAF is known by the names in its TLS client certificate. What it may have is decided in
//! `release`, and the JSON is in [`crate::source::nbsp`].

use std::{sync::Arc, time::Instant};

use http::{Method, Request, Response, StatusCode, header, request::Parts};
use serde_json::json;
use simgate_net::{Body, ConnectionInfo, Handler, message};
use simgate_proto::identity::{Fqdn, UaProtocol};

use super::{release::RemoteKeyRequest, state::Bsf};
use crate::{
    observe::{Event, Interface},
    source::{keys::KeyError, nbsp},
};

const MAX_BODY_LENGTH: usize = 16 * 1024;

/// The HTTP handler of the listeners on Nbsp.
pub(crate) struct NbspServer(pub Arc<Bsf>);

impl Handler for NbspServer {
    async fn handle(&self, request: Request<Body>, connection: &ConnectionInfo) -> Response<Body> {
        let Self(bsf) = self;
        let started = Instant::now();
        let outcome = retrieve(bsf, request, connection).await;
        let failure = outcome.as_ref().err().map(NbspRefusal::label);
        let response = match outcome {
            Ok(answer) => message::typed(nbsp::JSON, answer),
            Err(refusal) => {
                let status = refusal.status();
                let cause = refusal.to_string();
                bsf.recorder.record(Event::NbspRefused {
                    client: connection.client,
                    status,
                    cause: &cause,
                });
                problem_response(status, &cause)
            }
        };
        bsf.recorder.record(Event::Completed {
            interface: Interface::NbspServer,
            took: started.elapsed(),
            failure,
        });
        response
    }
}

/// Serves `bootstrapping-info-retrieval`, and gives the JSON of its answer.
async fn retrieve(
    bsf: &Bsf,
    request: Request<Body>,
    connection: &ConnectionInfo,
) -> Result<Vec<u8>, NbspRefusal> {
    let (head, mut body) = request.into_parts();
    let body = body
        .buffer(MAX_BODY_LENGTH)
        .await
        .map_err(|error| NbspRefusal::UnreadableBody(error.to_string()))?;
    check_head(&head)?;
    let key_request = read_request(&body)?;

    let client_chain = connection.tls.as_ref().and_then(|tls| tls.client.as_ref());
    let certified_names = client_chain.map(|chain| chain.names());
    let is_requester = |peer: &Fqdn| match &certified_names {
        Some(names) => names.include(peer.as_str()),
        None => false,
    };
    let answer = bsf.release(&key_request, is_requester).await?;

    let response = nbsp::Response::from_answer(&answer).ok_or(NbspRefusal::NoMeKey)?;
    serde_json::to_vec(&response).map_err(NbspRefusal::UnwritableAnswer)
}

fn check_head(head: &Parts) -> Result<(), NbspRefusal> {
    if head.uri.path() != nbsp::PATH {
        return Err(NbspRefusal::WrongPath);
    }
    if head.method != Method::POST {
        return Err(NbspRefusal::WrongMethod);
    }
    let Ok(Some(content_type)) = message::only(&head.headers, &header::CONTENT_TYPE) else {
        return Err(NbspRefusal::WrongMediaType);
    };
    let media_type = content_type.split(';').next().unwrap_or_default();
    if !media_type.trim().eq_ignore_ascii_case(nbsp::JSON) {
        return Err(NbspRefusal::WrongMediaType);
    }
    Ok(())
}

fn read_request(body: &[u8]) -> Result<RemoteKeyRequest, NbspRefusal> {
    let request: nbsp::Request =
        serde_json::from_slice(body).map_err(|error| NbspRefusal::Malformed(error.to_string()))?;
    let protocol = request.naf_id.ua_sec_prot_id.parse::<UaProtocol>();
    let protocol = protocol.map_err(|error| NbspRefusal::Malformed(error.to_string()))?;
    // A NAF passes on whatever a client gave it, so a malformed B-TID is merely an unknown one.
    let btid = request.bt_id.parse().map_err(|_| KeyError::Unknown)?;
    Ok(RemoteKeyRequest {
        btid,
        fqdn: request.naf_id.naf_fqdn,
        protocol,
        wants_uicc_key: request.gba_u_aware,
        services: request.gs_ids.into_iter().map(Into::into).collect(),
    })
}

fn problem_response(status: StatusCode, cause: &str) -> Response<Body> {
    let problem = json!({
        "status": status.as_u16(),
        "title": status.canonical_reason(),
        "detail": cause,
    });
    let mut response = message::typed("application/problem+json", problem.to_string());
    *response.status_mut() = status;
    response
}

/// Why a request on Nbsp gets no key. The NAF is told the text, and so is the operator.
#[derive(Debug, thiserror::Error)]
enum NbspRefusal {
    #[error("{0}")]
    UnreadableBody(String),
    #[error("the only resource is {}", nbsp::PATH)]
    WrongPath,
    #[error("the method must be POST")]
    WrongMethod,
    #[error("Content-Type must be {}", nbsp::JSON)]
    WrongMediaType,
    #[error("{0}")]
    Malformed(String),
    #[error("{}", KeyError::Unknown)]
    UnknownBtid,
    #[error("{0}")]
    NotAuthorised(String),
    #[error("Nbsp needs \"me\" among the NAF's `keys`")]
    NoMeKey,
    #[error("{0}")]
    Unavailable(String),
    #[error("{0}")]
    UnwritableAnswer(serde_json::Error),
}

impl From<KeyError> for NbspRefusal {
    fn from(error: KeyError) -> Self {
        match error {
            KeyError::Unknown => Self::UnknownBtid,
            KeyError::Refused(cause) => Self::NotAuthorised(cause),
            KeyError::Unavailable(cause) => Self::Unavailable(cause),
        }
    }
}

impl NbspRefusal {
    fn status(&self) -> StatusCode {
        match self {
            Self::UnreadableBody(_) => StatusCode::PAYLOAD_TOO_LARGE,
            Self::WrongPath | Self::UnknownBtid => StatusCode::NOT_FOUND,
            Self::WrongMethod => StatusCode::METHOD_NOT_ALLOWED,
            Self::WrongMediaType => StatusCode::UNSUPPORTED_MEDIA_TYPE,
            Self::Malformed(_) => StatusCode::BAD_REQUEST,
            Self::NotAuthorised(_) | Self::NoMeKey => StatusCode::FORBIDDEN,
            Self::Unavailable(_) => StatusCode::SERVICE_UNAVAILABLE,
            Self::UnwritableAnswer(_) => StatusCode::INTERNAL_SERVER_ERROR,
        }
    }

    /// The `cause` label in the metrics.
    fn label(&self) -> &'static str {
        match self {
            Self::UnreadableBody(_)
            | Self::WrongMethod
            | Self::WrongMediaType
            | Self::Malformed(_) => "malformed",
            // A NAF cannot tell these two apart by their status.
            Self::WrongPath | Self::UnknownBtid => "unknown_btid",
            Self::NotAuthorised(_) | Self::NoMeKey => "not_authorised",
            Self::Unavailable(_) | Self::UnwritableAnswer(_) => "unavailable",
        }
    }
}
