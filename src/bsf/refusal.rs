//! Why the BSF turns a request on Ub away, and what the handset and the operator are told.
//!
//! The handset gets only a status. The cause goes to the log and the metrics.

use std::time::Duration;

use http::{Response, StatusCode, header};
use simgate_net::{Body, message};
use simgate_proto::ParseError;

use crate::{observe::RefusalReport, source::vectors::VectorError};

/// A reason to end a request on Ub with neither a challenge nor a B-TID.
///
/// A variant's name is its `cause` label. Each `Duration` is how long the handset must wait.
#[derive(Debug, thiserror::Error, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(super) enum UbRefusal {
    #[error("Ub takes only GET")]
    Method,
    #[error("the request is malformed: {0}")]
    Malformed(&'static str),
    #[error("the Authorization header is malformed: {0}")]
    Credentials(#[from] ParseError),
    #[error("the TMPI is unknown; the handset should retry with its IMPI")]
    UnknownTmpi,
    #[error("too many challenges for this IMPI from this address")]
    TooFast(Duration),
    #[error(
        "too many challenges for this address go unanswered; see limits.unanswered_per_address"
    )]
    TooManyUnanswered(Duration),
    #[error("this subscriber has made too many keys, from several addresses")]
    TooManyKeys(Duration),
    #[error("the answer is wrong: {0}")]
    WrongAnswer(&'static str),
    /// The scheme is switched off, or may not run on this connection.
    #[error("{0}")]
    Scheme(&'static str),
    /// This one takes the label of its cause.
    #[error(transparent)]
    Hss(#[from] VectorError),
    #[error("too many challenges are pending; see limits.table_entries")]
    Overloaded,
    #[error("the store fails: {0:#}")]
    Store(anyhow::Error),
}

impl UbRefusal {
    /// What the operator is told.
    pub(super) fn report(&self) -> RefusalReport<'_> {
        RefusalReport {
            status: self.status(),
            label: self.label(),
            cause: self,
        }
    }

    /// What the handset is told.
    pub(super) fn response(&self) -> Response<Body> {
        let mut response = message::plain(self.status());
        let headers = response.headers_mut();
        match self {
            Self::TooFast(wait) | Self::TooManyUnanswered(wait) | Self::TooManyKeys(wait) => {
                let seconds_rounded_up = wait.as_secs() + 1;
                message::set(headers, header::RETRY_AFTER, seconds_rounded_up.to_string());
            }
            Self::Method => message::set(headers, header::ALLOW, "GET"),
            _ => {}
        }
        response
    }

    fn label(&self) -> &'static str {
        match self {
            Self::Hss(cause) => cause.into(),
            other => other.into(),
        }
    }

    fn status(&self) -> StatusCode {
        match self {
            Self::Method => StatusCode::METHOD_NOT_ALLOWED,
            Self::Malformed(_) | Self::Credentials(_) => StatusCode::BAD_REQUEST,
            // Qualcomm modems fall back to the IMPI on any error but 401 and 403.
            Self::UnknownTmpi => StatusCode::NOT_FOUND,
            Self::TooFast(_) | Self::TooManyUnanswered(_) | Self::TooManyKeys(_) => {
                StatusCode::TOO_MANY_REQUESTS
            }
            Self::WrongAnswer(_)
            | Self::Scheme(_)
            | Self::Hss(
                VectorError::UnknownSubscriber
                | VectorError::Barred
                | VectorError::WrongAuts
                | VectorError::Refused(_),
            ) => StatusCode::FORBIDDEN,
            Self::Hss(VectorError::Unavailable(_)) | Self::Overloaded | Self::Store(_) => {
                StatusCode::SERVICE_UNAVAILABLE
            }
        }
    }
}
