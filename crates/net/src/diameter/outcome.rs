//! Results, and the answers that carry them.

use std::fmt;

use simgate_proto::diameter::{Avp, Avps, Fault, Message};

use super::{Stack, dictionary::*};

/// The two kinds overlap in their numbers, and differ in meaning.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Base(u32),
    /// An Experimental-Result of 3GPP's.
    Vendor(u32),
}

impl Outcome {
    pub const SUCCESS: Self = Self::Base(2001);
    pub(super) const COMMAND_UNSUPPORTED: Self = Self::Base(3001);
    pub(super) const UNABLE_TO_DELIVER: Self = Self::Base(3002);
    pub(super) const REALM_NOT_SERVED: Self = Self::Base(3003);
    pub const TOO_BUSY: Self = Self::Base(3004);
    pub(super) const LOOP_DETECTED: Self = Self::Base(3005);
    pub(super) const REDIRECT: Self = Self::Base(3006);
    pub(super) const APPLICATION_UNSUPPORTED: Self = Self::Base(3007);
    pub(super) const INVALID_HEADER_BITS: Self = Self::Base(3008);
    pub(super) const UNKNOWN_PEER: Self = Self::Base(3010);
    pub const AUTHENTICATION_REJECTED: Self = Self::Base(4001);
    pub(super) const NO_COMMON_APPLICATION: Self = Self::Base(5010);
    pub const UNABLE_TO_COMPLY: Self = Self::Base(5012);
    pub(super) const NO_COMMON_SECURITY: Self = Self::Base(5017);
    pub const USER_UNKNOWN: Self = Self::Vendor(5001);

    pub const NOT_REGISTERED: Self = Self::Vendor(5003);

    pub const SCHEME_UNSUPPORTED: Self = Self::Vendor(5006);
    pub const IDENTITY_UNKNOWN: Self = Self::Vendor(5401);
    pub const NOT_AUTHORIZED: Self = Self::Vendor(5402);
    pub const BTID_INVALID: Self = Self::Vendor(5403);

    /// Refusals of a subscriber that asking again will not cure. SWx's are 5450 (no subscription) and 5452 (access type).
    pub fn is_lasting_refusal(self) -> bool {
        matches!(
            self,
            Self::Base(4001 | 5003) | Self::Vendor(5002 | 5004 | 5006 | 5450 | 5452)
        )
    }

    /// An Experimental-Result wins, so that a success beside an error is no success.
    pub fn of(answer: &Message) -> Result<Self, Fault> {
        match answer.avps.optional(EXPERIMENTAL_RESULT)? {
            Some(group) => group
                .members()?
                .required(EXPERIMENTAL_RESULT_CODE)?
                .number()
                .map(Self::Vendor),
            None => answer.avps.required(RESULT_CODE)?.number().map(Self::Base),
        }
    }

    pub fn is_success(self) -> bool {
        matches!(self, Self::Base(2000..3000) | Self::Vendor(2000..3000))
    }

    fn avp(self) -> Avp {
        match self {
            Self::Base(code) => RESULT_CODE.number(code),
            Self::Vendor(code) => EXPERIMENTAL_RESULT.group(&[
                VENDOR_ID.number(VENDOR_3GPP),
                EXPERIMENTAL_RESULT_CODE.number(code),
            ]),
        }
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Base(code) => write!(f, "Result-Code {code}"),
            Self::Vendor(code) => write!(f, "Experimental-Result {code}"),
        }
    }
}

/// Why a request gets an error. The cause is for our log.
#[derive(Debug, thiserror::Error)]
#[error("{cause} ({outcome})")]
pub struct Rejection {
    pub(super) outcome: Outcome,
    cause: String,
    failed: Option<Avp>,
}

impl Rejection {
    pub fn new(outcome: Outcome, cause: impl ToString) -> Self {
        Self {
            outcome,
            cause: cause.to_string(),
            failed: None,
        }
    }
}

impl From<Fault> for Rejection {
    fn from(fault: Fault) -> Self {
        Self {
            outcome: Outcome::Base(fault.code),
            cause: fault.to_string(),
            failed: Some(fault.avp),
        }
    }
}

impl Stack {
    /// RFC 6733 6.2 and 7.2.
    pub(super) fn answer(
        &self,
        request: &Message,
        result: Result<Vec<Avp>, &Rejection>,
    ) -> Message {
        let outcome = result
            .as_ref()
            .map_or_else(|rejection| rejection.outcome, |_| Outcome::SUCCESS);
        let is_protocol_error = matches!(outcome, Outcome::Base(3000..4000));
        let mut avps: Vec<Avp> = request.avps.every(SESSION_ID).take(1).cloned().collect();
        if request.application != 0 && !is_protocol_error {
            avps.extend(preamble(request.application));
        }
        avps.push(outcome.avp());
        avps.extend(self.origin());
        match result {
            Ok(content) => avps.extend(content),
            Err(Rejection { failed: None, .. }) => {}
            Err(Rejection {
                failed: Some(avp),
                cause,
                ..
            }) => {
                avps.extend([
                    ERROR_MESSAGE.octets(cause),
                    FAILED_AVP.group(std::slice::from_ref(avp)),
                ]);
            }
        }
        avps.extend(request.avps.every(PROXY_INFO).cloned());
        let flags =
            request.flags & Message::PROXIABLE | if is_protocol_error { Message::ERROR } else { 0 };
        Message {
            flags,
            avps,
            ..*request
        }
    }

    /// A request of the base protocol. Its connection gives it a hop-by-hop id.
    pub(super) fn base_request(&self, command: u32, content: Vec<Avp>) -> Message {
        let avps = self.origin().into_iter().chain(content).collect();
        Message {
            flags: Message::REQUEST,
            command,
            application: 0,
            hop_by_hop: 0,
            end_to_end: self.next_end_to_end(),
            avps,
        }
    }
}

impl Outcome {
    /// For metrics, where a peer must not be able to add labels. `None` for a success.
    pub(super) fn label(self) -> Option<&'static str> {
        Some(match self {
            Self::Base(2000..3000) | Self::Vendor(2000..3000) => return None,
            Self::BTID_INVALID => "unknown_btid",
            Self::USER_UNKNOWN | Self::IDENTITY_UNKNOWN => "unknown_subscriber",
            Self::NOT_AUTHORIZED => "not_authorised",
            Self::AUTHENTICATION_REJECTED => "wrong_auts",
            Self::TOO_BUSY | Self::UNABLE_TO_COMPLY => "unavailable",
            _ => "other",
        })
    }
}
