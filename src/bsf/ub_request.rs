//! What the BSF reads from a request on Ub. Nearly all of it is in the `Authorization` header.

use std::net::IpAddr;

use base64::{Engine, prelude::BASE64_STANDARD};
use http::{Method, header, request::Parts};
use simgate_net::{ConnectionInfo, message};
use simgate_proto::{
    aka::{Auts, Rand},
    digest::Credentials,
    identity::Impi,
    ub,
};

use super::refusal::UbRefusal;

/// A request on Ub that has named a subscriber. It has not yet proved that it comes from them.
pub(super) struct UbRequest<'a> {
    pub head: &'a Parts,
    pub body: &'a [u8],
    pub connection: &'a ConnectionInfo,
    pub credentials: Credentials<'a>,
    /// The subscriber, whom the user name gives outright or by a TMPI.
    pub impi: &'a Impi,
}

/// Reads the Digest credentials of a GET. Even the opening request has them, to name the
/// subscriber.
pub(super) fn credentials(head: &Parts) -> Result<Credentials<'_>, UbRefusal> {
    if head.method != Method::GET {
        return Err(UbRefusal::Method);
    }
    let authorization = message::only(&head.headers, &header::AUTHORIZATION)
        .map_err(|_| UbRefusal::Malformed("Authorization is repeated or not text"))?
        .ok_or(UbRefusal::Malformed(
            "there is no Authorization header to name the subscriber",
        ))?;
    Ok(Credentials::parse(authorization)?)
}

impl UbRequest<'_> {
    /// Whether it opens a bootstrap, rather than answering a challenge.
    pub(super) fn is_opening(&self) -> bool {
        self.credentials.nonce.is_empty()
    }

    pub(super) fn is_named_by_tmpi(&self) -> bool {
        self.credentials.username != self.impi.as_str()
    }

    /// The RAND of the challenge that it answers, with which each of our nonces begins.
    pub(super) fn rand(&self) -> Option<Rand> {
        let nonce = BASE64_STANDARD.decode(&*self.credentials.nonce).ok()?;
        Some(Rand(*nonce.first_chunk()?))
    }

    /// The card's request to resynchronise, if there is one.
    pub(super) fn auts(&self) -> Result<Option<Auts>, UbRefusal> {
        match self.credentials.auts.as_deref() {
            None | Some("") => Ok(None),
            Some(auts) => Ok(Some(ub::parse_auts(auts)?)),
        }
    }

    /// Whether `User-Agent` has this product token, by which a handset says what it supports.
    pub(super) fn has_token(&self, token: &str) -> bool {
        let mut agents = self.head.headers.get_all(header::USER_AGENT).iter();
        agents.any(|agent| ub::has_token(agent.as_bytes(), token))
    }

    /// The client's address as limits count it, which for IPv6 is its whole /64.
    pub(super) fn network(&self) -> IpAddr {
        simgate_net::network(self.connection.client)
    }
}
