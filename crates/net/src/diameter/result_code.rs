//! The result in an answer (RFC 6733 7.1), and the reason for giving an error.

use std::{fmt, ops::Range};

use simgate_proto::diameter::{Avp, Avps, Fault, Message};

use super::dictionary::{
    EXPERIMENTAL_RESULT, EXPERIMENTAL_RESULT_CODE, RESULT_CODE, VENDOR_3GPP, VENDOR_ID,
};

const SUCCESSES: Range<u32> = 2000..3000;
const PROTOCOL_ERRORS: Range<u32> = 3000..4000;

/// The result that an answer gives. The two kinds overlap in their numbers, and differ in meaning.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ResultCode {
    /// A Result-Code of the base protocol.
    Base(u32),
    /// An Experimental-Result of 3GPP's.
    Vendor(u32),
}

impl ResultCode {
    /// The request was served.
    pub const SUCCESS: Self = Self::Base(2001);
    pub(super) const COMMAND_UNSUPPORTED: Self = Self::Base(3001);
    pub(super) const UNABLE_TO_DELIVER: Self = Self::Base(3002);
    pub(super) const REALM_NOT_SERVED: Self = Self::Base(3003);
    /// This node cannot answer now, and another should be asked.
    pub const TOO_BUSY: Self = Self::Base(3004);
    pub(super) const LOOP_DETECTED: Self = Self::Base(3005);
    pub(super) const REDIRECT: Self = Self::Base(3006);
    pub(super) const APPLICATION_UNSUPPORTED: Self = Self::Base(3007);
    pub(super) const INVALID_HEADER_BITS: Self = Self::Base(3008);
    pub(super) const UNKNOWN_PEER: Self = Self::Base(3010);
    /// The subscriber's credentials, such as an AUTS, are wrong.
    pub const AUTHENTICATION_REJECTED: Self = Self::Base(4001);
    const AUTHORIZATION_REJECTED: Self = Self::Base(5003);
    pub(super) const NO_COMMON_APPLICATION: Self = Self::Base(5010);
    /// The request failed for a reason that has no code of its own.
    pub const UNABLE_TO_COMPLY: Self = Self::Base(5012);
    pub(super) const NO_COMMON_SECURITY: Self = Self::Base(5017);

    /// On Cx and SWx, there is no such subscriber.
    pub const USER_UNKNOWN: Self = Self::Vendor(5001);
    const IDENTITIES_DONT_MATCH: Self = Self::Vendor(5002);
    /// On Cx, the subscriber exists and is not registered.
    pub const NOT_REGISTERED: Self = Self::Vendor(5003);
    const ROAMING_NOT_ALLOWED: Self = Self::Vendor(5004);
    /// The subscriber has no vector of the kind that was asked for.
    pub const SCHEME_UNSUPPORTED: Self = Self::Vendor(5006);
    /// On Zh, there is no such subscriber.
    pub const IDENTITY_UNKNOWN: Self = Self::Vendor(5401);
    /// The node that asks may not have what it asked for.
    pub const NOT_AUTHORIZED: Self = Self::Vendor(5402);
    /// On Zn, the B-TID is unknown or has expired.
    pub const BTID_INVALID: Self = Self::Vendor(5403);
    const NO_NON_3GPP_SUBSCRIPTION: Self = Self::Vendor(5450);
    const RAT_TYPE_NOT_ALLOWED: Self = Self::Vendor(5452);

    /// The result in an answer. An Experimental-Result wins, so that a success beside an error is
    /// no success.
    pub fn of(answer: &Message) -> Result<Self, Fault> {
        if let Some(group) = answer.avps.optional(EXPERIMENTAL_RESULT)? {
            let members = group.members()?;
            let code = members.required(EXPERIMENTAL_RESULT_CODE)?.number()?;
            return Ok(Self::Vendor(code));
        }
        Ok(Self::Base(answer.avps.required(RESULT_CODE)?.number()?))
    }

    /// Whether it is any of the codes for success, of either kind.
    pub fn is_success(self) -> bool {
        let (Self::Base(code) | Self::Vendor(code)) = self;
        SUCCESSES.contains(&code)
    }

    /// Whether it refuses a subscriber in a way that asking again will not cure.
    pub fn is_lasting_refusal(self) -> bool {
        matches!(
            self,
            Self::AUTHENTICATION_REJECTED
                | Self::AUTHORIZATION_REJECTED
                | Self::IDENTITIES_DONT_MATCH
                | Self::ROAMING_NOT_ALLOWED
                | Self::SCHEME_UNSUPPORTED
                | Self::NO_NON_3GPP_SUBSCRIPTION
                | Self::RAT_TYPE_NOT_ALLOWED
        )
    }

    /// Whether an answer with it has the E flag.
    pub(super) fn is_protocol_error(self) -> bool {
        matches!(self, Self::Base(code) if PROTOCOL_ERRORS.contains(&code))
    }

    /// A fixed word for metrics, where a peer must not be able to add labels. `None` for a success.
    pub(super) fn label(self) -> Option<&'static str> {
        if self.is_success() {
            return None;
        }
        Some(match self {
            Self::BTID_INVALID => "unknown_btid",
            Self::USER_UNKNOWN | Self::IDENTITY_UNKNOWN => "unknown_subscriber",
            Self::NOT_AUTHORIZED => "not_authorised",
            Self::AUTHENTICATION_REJECTED => "wrong_auts",
            Self::TOO_BUSY | Self::UNABLE_TO_COMPLY => "unavailable",
            _ => "other",
        })
    }

    pub(super) fn avp(self) -> Avp {
        match self {
            Self::Base(code) => RESULT_CODE.number(code),
            Self::Vendor(code) => EXPERIMENTAL_RESULT.group(&[
                VENDOR_ID.number(VENDOR_3GPP),
                EXPERIMENTAL_RESULT_CODE.number(code),
            ]),
        }
    }
}

impl fmt::Display for ResultCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Base(code) => write!(f, "Result-Code {code}"),
            Self::Vendor(code) => write!(f, "Experimental-Result {code}"),
        }
    }
}

/// Why a request gets an error.
#[derive(Debug, thiserror::Error)]
#[error("{cause} ({code})")]
pub struct Rejection {
    pub(super) code: ResultCode,
    /// For our log. The peer is told it only if it is about one of the request's own AVPs.
    pub(super) cause: String,
    pub(super) failed_avp: Option<Avp>,
}

impl Rejection {
    /// The peer gets the code, and our log gets the cause.
    pub fn new(code: ResultCode, cause: impl ToString) -> Self {
        Self {
            code,
            cause: cause.to_string(),
            failed_avp: None,
        }
    }
}

impl From<Fault> for Rejection {
    fn from(fault: Fault) -> Self {
        Self {
            code: ResultCode::Base(fault.code),
            cause: fault.to_string(),
            failed_avp: Some(fault.avp),
        }
    }
}
