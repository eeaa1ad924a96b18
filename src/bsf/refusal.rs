//! Why the BSF turns a request away.

use std::time::Duration;

use http::StatusCode;
use simgate_proto::ParseError;

use crate::source::vectors::VectorError;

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
    #[error("{0}")]
    Scheme(&'static str),
    #[error(transparent)]
    Hss(#[from] VectorError),
    #[error("too many challenges are pending; see limits.table_entries")]
    Overloaded,
    #[error("the store fails: {0:#}")]
    Store(anyhow::Error),
}

impl UbRefusal {
    pub(super) fn label(&self) -> &'static str {
        match self {
            Self::Hss(cause) => cause.into(),
            other => other.into(),
        }
    }

    pub(super) fn status(&self) -> StatusCode {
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
