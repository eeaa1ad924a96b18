//! Why a request on Ua is turned away.
//!
//! The status, the log line and the metric's label all come from here. TS 33.222 5.3.0 asks only
//! for "the appropriate error code", so the choice among statuses is ours.

use http::StatusCode;
use simgate_net::BodyError;
use simgate_proto::{ParseError, guss::ServiceId, identity::UaProtocol};

use crate::source::keys::KeyError;

/// The reason for refusing a request on Ua. Its text is for the log, and its name is the label
/// in metrics.
///
/// No variant quotes the request's path or identities, since those can hold a PIN.
#[derive(Debug, thiserror::Error, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum UaRefusal {
    // The request cannot be read, or is not for us.
    #[error("the request is malformed: {0}")]
    Malformed(&'static str),
    #[error("the Authorization header is malformed: {0}")]
    Credentials(#[from] ParseError),
    #[error("uri= names something other than the request")]
    UriMismatch,
    #[error("{0}")]
    Misdirected(&'static str),
    #[error("no application has this path")]
    NoRoute,
    #[error("cannot read the request: {0}")]
    Body(#[from] BodyError),

    // The client has not proved who it is, or must do so again.
    #[error("no GBA credentials yet")]
    NoCredentials,
    #[error("the credentials do not answer our challenge: {0}")]
    NotAsOffered(&'static str),
    #[error(transparent)]
    Key(#[from] KeyError),
    #[error("the digest is wrong for this host's key with Ua protocol {0} and its fallbacks")]
    WrongDigest(UaProtocol),
    #[error("the digest is wrong again, five times or more within a minute")]
    WrongDigestAgain,
    #[error("the nonce is stale")]
    StaleNonce,
    #[error("the nonce count was used before")]
    RepeatedCount,
    #[error("the bootstrap is older than max_age")]
    TooOld,
    #[error("the application asks for a new bootstrap")]
    Reauthenticate,
    #[error("too many nonces are in use; see limits.table_entries")]
    Overloaded,
    #[error("the subscriber has begun to use too many nonces; see limits.nonces_per_subscriber")]
    OverShare,
    #[error("the application keeps asking those with these identities for a new bootstrap")]
    TooManyDemands,

    // The application does not admit this client, or this request.
    #[error("the client offers only kinds of key that this application does not take")]
    NoCommonMode,
    #[error("the USS demands another kind of key")]
    KeyNotAllowed,
    #[error("the subscriber has no USS for service {0}")]
    NoUss(ServiceId),
    #[error("the subscriber's USS lacks flag {0}")]
    MissingFlag(u32),
    #[error("the {0} to assert is not to be had")]
    NothingToAssert(&'static str),
    #[error("an identity to assert is not ASCII, so X-3GPP-Asserted-Identity cannot carry it")]
    UnassertableIdentity,
    #[error("{0} names someone other than the subscriber")]
    ForeignIdentity(&'static str),
    #[error("{0}")]
    Forbidden(&'static str),
    #[error("the body's identities cannot be checked: {0}")]
    UncheckableBody(&'static str),

    // Sign-in by another scheme than Digest fails.
    #[error("the client's certificate is refused: {0}")]
    Certificate(String),
    #[error("web sign-in fails: {0}")]
    Web(&'static str),

    // The portal issues no certificate.
    #[error("the request for a certificate is unusable: {0}")]
    Request(String),
    #[error("the proof of key origin is refused: {0}")]
    KeyOrigin(String),
    #[error("{0}")]
    Rejected(String),
    #[error("the subscriber has had a day's quota of certificates")]
    Quota,

    // We or the application cannot serve the request.
    #[error("{0}")]
    NotFound(&'static str),
    #[error("cannot go on without {0}")]
    Unavailable(String),
    #[error("the application failed: {0}")]
    BadGateway(String),
    #[error("the application did not answer in time")]
    GatewayTimeout,
}

impl UaRefusal {
    pub(crate) fn store(error: anyhow::Error) -> Self {
        Self::Unavailable(format!("the store: {error:#}"))
    }

    pub(super) fn without_redis() -> Self {
        Self::Unavailable("Redis".into())
    }

    pub(super) fn label(&self) -> &'static str {
        match self {
            Self::Key(error) => error.label(),
            other => other.into(),
        }
    }

    /// The status of the reply. Only a 401 comes with a challenge.
    ///
    /// Some handsets take each 401 as an order to bootstrap, so it is kept for cases in which new
    /// credentials can help.
    pub(crate) fn status(&self) -> StatusCode {
        match self {
            Self::Malformed(_) | Self::Credentials(_) | Self::UriMismatch | Self::Request(_) => {
                StatusCode::BAD_REQUEST
            }
            Self::Misdirected(_) => StatusCode::MISDIRECTED_REQUEST,
            Self::Quota | Self::OverShare | Self::TooManyDemands => StatusCode::TOO_MANY_REQUESTS,
            Self::NoRoute | Self::NotFound(_) => StatusCode::NOT_FOUND,
            Self::Body(BodyError::TooLarge(_)) => StatusCode::PAYLOAD_TOO_LARGE,
            Self::Body(BodyError::Stalled) => StatusCode::REQUEST_TIMEOUT,
            Self::Body(BodyError::Overloaded) => StatusCode::SERVICE_UNAVAILABLE,
            Self::Body(_) => StatusCode::BAD_REQUEST,
            Self::NoCredentials
            | Self::NotAsOffered(_)
            | Self::Key(KeyError::Unknown)
            | Self::WrongDigest(_)
            | Self::StaleNonce
            | Self::RepeatedCount
            | Self::TooOld
            | Self::Reauthenticate => StatusCode::UNAUTHORIZED,
            // TS 33.222 5.3.0 step 6: with no key to be had, the reply must not hold our realm.
            Self::Key(KeyError::Unavailable(_)) | Self::Overloaded | Self::Unavailable(_) => {
                StatusCode::SERVICE_UNAVAILABLE
            }
            Self::WrongDigestAgain
            | Self::Key(KeyError::Refused(_))
            | Self::NoCommonMode
            | Self::KeyNotAllowed
            | Self::NoUss(_)
            | Self::MissingFlag(_)
            | Self::NothingToAssert(_)
            | Self::UnassertableIdentity
            | Self::ForeignIdentity(_)
            | Self::Forbidden(_)
            | Self::Certificate(_)
            | Self::Web(_)
            | Self::KeyOrigin(_)
            | Self::Rejected(_)
            | Self::UncheckableBody(_) => StatusCode::FORBIDDEN,
            Self::BadGateway(_) => StatusCode::BAD_GATEWAY,
            Self::GatewayTimeout => StatusCode::GATEWAY_TIMEOUT,
        }
    }

    /// The NAF must end the connection when it accepts none of the client's GBA modes (TS 33.222
    /// 5.3.0 step 3), or when the USS demands another key (step 6, and 5.4.0 step 4). A refused
    /// certificate ends it too, since only a new handshake can bring another.
    pub(super) fn closes_connection(&self) -> bool {
        matches!(
            self,
            Self::NoCommonMode | Self::KeyNotAllowed | Self::Certificate(_)
        )
    }

    /// Whether the client's key was good, but it must bootstrap again all the same. This is the
    /// bootstrapping renegotiation request of TS 33.222 5.3.0.
    pub(super) fn demands_new_bootstrap(&self) -> bool {
        matches!(self, Self::TooOld | Self::Reauthenticate)
    }
}
