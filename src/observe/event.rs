//! Everything that a role can report about a sign-in.
//!
//! An event borrows what it tells of, so stating one costs nothing by itself. Each view decides
//! which events it shows, and in which words.

use std::{
    fmt::Display,
    net::{IpAddr, Ipv4Addr},
    time::Duration,
};

use http::{HeaderMap, StatusCode, request::Parts};
use simgate_proto::{
    UnixTime,
    aka::Sqn,
    identity::{Btid, Impi, UaProtocol},
};

use super::{diagnosis::Diagnosis, interface::Interface};
use crate::source::keys::Scheme;

/// One thing that happened, in the order of a sign-in.
#[derive(Clone, Copy)]
pub(crate) enum Event<'a> {
    /// A handset's request has reached the BSF.
    UbRequest(&'a Parts),
    /// That request names a subscriber and answers no challenge.
    BootstrapBegun { username: &'a str },
    /// That request answers a challenge with AUTS.
    SynchronisationFailure,
    /// That request answers a challenge with a digest.
    ChallengeAnswered,
    /// That request answers a challenge that we do not hold, so it gets a new one.
    UnknownNonce,
    /// The BSF asks the HSS for a vector.
    VectorRequested { after_auts: bool },
    /// The built-in HSS gives one out.
    VectorIssued(IssuedVector),
    /// The BSF has its vector, from whichever HSS.
    VectorReceived,
    /// The BSF challenges the handset.
    ChallengeSent(Scheme),
    /// The BSF has stored a new Ks.
    Bootstrapped { btid: &'a Btid, expires: UnixTime },
    /// The BSF turns the request away.
    UbRefused(RefusalReport<'a>),
    /// The BSF replies, with a challenge, a B-TID or a refusal.
    UbReply(ReplyHead<'a>),

    /// A ClientHello names a GBA pre-shared key.
    PskOffered,
    /// The NAF has no key to give to that handshake.
    PskRefused {
        client: IpAddr,
        host: &'a str,
        cause: &'a dyn Display,
    },
    /// A handset's request has reached the NAF.
    UaRequest { head: &'a Parts, is_over_tls: bool },
    /// The NAF has no key at hand, and asks the BSF.
    KeyRequested(UaProtocol),
    /// The BSF has given that key.
    KeyReceived { expires: UnixTime },
    /// A digest is right only under another Ua protocol identifier than the connection's.
    FallbackUsed {
        host: &'a str,
        used: UaProtocol,
        right: UaProtocol,
    },
    /// The proxy passes the request on.
    Forwarded(&'a Parts),
    /// The application answers.
    ApplicationReply(ReplyHead<'a>),
    /// The portal has issued and recorded a certificate.
    CertificateIssued {
        impi: &'a Impi,
        serial: &'a str,
        expires: UnixTime,
    },
    /// The NAF turns the request away.
    UaRefused {
        refusal: RefusalReport<'a>,
        /// Known once the request has been routed.
        host: Option<&'a str>,
        /// Whether it is only the 401 with which every sign-in begins, which is no fault.
        is_first_challenge: bool,
    },
    /// The NAF replies. `is_refusal` tells whether a [`Self::UaRefused`] came before.
    UaReply {
        reply: ReplyHead<'a>,
        is_refusal: bool,
    },
    /// The proxy closes a WebSocket, because a new request of its user's would be refused.
    TunnelClosed { cause: &'a dyn Display },

    /// The mistake behind a failure has been found.
    Diagnosed(&'a Diagnosis),
    /// The BSF turns a NAF's request on Nbsp away.
    NbspRefused {
        client: IpAddr,
        status: StatusCode,
        cause: &'a str,
    },
    /// A Diameter peer's request is turned away.
    DiameterRefused {
        peer: &'a str,
        application: &'a str,
        cause: &'a dyn Display,
    },
    /// A connection ended with a fault that no request's reply could carry.
    ConnectionRefused {
        client: IpAddr,
        label: &'static str,
        cause: &'a dyn std::error::Error,
    },
    /// An exchange on any interface is over. `failure` is the label of its refusal or fault.
    Completed {
        interface: Interface,
        took: Duration,
        failure: Option<&'static str>,
    },
    /// An exchange on Ub or Ua is over, and the access log is on.
    Accessed {
        interface: Interface,
        /// The method and the path.
        request: &'a str,
        status: StatusCode,
        took: Duration,
        failure: Option<&'static str>,
    },
    /// A changed configuration was refused.
    ReloadFailed(&'a anyhow::Error),
}

/// What the built-in HSS gave out, by the kind of subscriber.
#[derive(Clone, Copy)]
pub(crate) enum IssuedVector {
    Aka(Sqn),
    Triplet,
    SipDigest,
}

/// What any role's refusal has to say.
#[derive(Clone, Copy)]
pub(crate) struct RefusalReport<'a> {
    pub status: StatusCode,
    /// The `cause` label. It comes from the source, so no client can add labels.
    pub label: &'static str,
    pub cause: &'a dyn Display,
}

/// The head of an HTTP response.
#[derive(Clone, Copy)]
pub(crate) struct ReplyHead<'a> {
    pub status: StatusCode,
    pub headers: &'a HeaderMap,
}

impl<'a, B> From<&'a http::Response<B>> for ReplyHead<'a> {
    fn from(response: &'a http::Response<B>) -> Self {
        Self {
            status: response.status(),
            headers: response.headers(),
        }
    }
}

/// The refusal that [`Event::UnknownNonce`] amounts to.
pub(super) const UNKNOWN_NONCE: RefusalReport<'static> = RefusalReport {
    status: StatusCode::UNAUTHORIZED,
    label: "unknown_nonce",
    cause: &"the nonce is unknown, answered or expired, so a new challenge follows",
};

impl<'a> Event<'a> {
    /// The refusal in this event, if it is one that ends an exchange on Ub or Ua.
    pub(super) fn refusal(&self) -> Option<RefusalReport<'a>> {
        match *self {
            Self::UbRefused(refusal) | Self::UaRefused { refusal, .. } => Some(refusal),
            Self::UnknownNonce => Some(UNKNOWN_NONCE),
            _ => None,
        }
    }
}

/// Whom an event is about, as far as that is known.
#[derive(Clone, Copy, Default)]
pub(super) struct Party<'a> {
    pub client: Option<IpAddr>,
    pub impi: Option<&'a Impi>,
}

impl Party<'_> {
    /// The client's address, for a view that must show one.
    pub(super) fn address(&self) -> IpAddr {
        self.client.unwrap_or(Ipv4Addr::UNSPECIFIED.into())
    }
}
