//! The `Authorization` header, by which a client answers a challenge (RFC 7616 3.4).

use std::{borrow::Cow, fmt};

use super::{
    algorithm::{Algorithm, Qop},
    challenge::Challenge,
    compute::{Exchange, HexDigest},
    parameters::{Quoted, after_scheme, parse_optional, pick, required},
};
use crate::error::{ParseError, fail};

const MAX_NONCE_COUNT_DIGITS: usize = 8;

/// An `Authorization` value.
#[derive(Debug, Clone, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Credentials<'a> {
    /// The IMPI on Ub, the B-TID on Ua.
    pub username: Cow<'a, str>,
    /// The realm.
    pub realm: Cow<'a, str>,
    /// Empty in the request that opens Ub.
    pub nonce: Cow<'a, str>,
    /// The request target.
    pub uri: Cow<'a, str>,
    /// Empty in the request that opens Ub.
    pub response: Cow<'a, str>,
    /// `None` if absent or empty.
    pub algorithm: Option<Algorithm>,
    /// The quality of protection.
    pub qop: Option<Qop>,
    /// The nonce count as sent.
    pub nc: Option<Cow<'a, str>>,
    /// The client's nonce.
    pub cnonce: Option<Cow<'a, str>>,
    /// The challenge's `opaque`.
    pub opaque: Option<Cow<'a, str>>,
    /// AUTS in base64, to resynchronise.
    pub auts: Option<Cow<'a, str>>,
}

impl<'a> Credentials<'a> {
    /// The credentials that open Ub: a name and no proof.
    pub fn opening(username: &'a str, realm: &'a str, uri: &'a str) -> Self {
        Self {
            username: username.into(),
            realm: realm.into(),
            uri: uri.into(),
            ..Self::default()
        }
    }

    /// The answer to a challenge.
    pub fn answer(
        username: &'a str,
        challenge: &'a Challenge<'_>,
        exchange: &Exchange<'a>,
        response: &'a HexDigest,
    ) -> Self {
        Self {
            nonce: exchange.nonce.into(),
            response: response.as_str().into(),
            algorithm: Some(challenge.algorithm),
            qop: Some(exchange.qop),
            nc: Some(exchange.nc.into()),
            cnonce: Some(exchange.cnonce.into()),
            opaque: challenge.opaque.as_deref().map(Cow::Borrowed),
            ..Self::opening(username, &challenge.realm, exchange.uri)
        }
    }

    /// Reads a header. Only `username` must be there, since opening requests vary.
    pub fn parse(header: &'a str) -> Result<Self, ParseError> {
        let [
            username,
            realm,
            nonce,
            uri,
            response,
            algorithm,
            qop,
            nc,
            cnonce,
            opaque,
            auts,
        ] = pick(
            after_scheme(header)?,
            [
                "username",
                "realm",
                "nonce",
                "uri",
                "response",
                "algorithm",
                "qop",
                "nc",
                "cnonce",
                "opaque",
                "auts",
            ],
        )?;
        Ok(Self {
            username: required("username", username)?,
            realm: realm.unwrap_or_default(),
            nonce: nonce.unwrap_or_default(),
            uri: uri.unwrap_or_default(),
            response: response.unwrap_or_default(),
            algorithm: parse_optional(algorithm)?,
            qop: parse_optional(qop)?,
            nc,
            cnonce,
            opaque,
            auts,
        })
    }

    /// The values to hash, and the count as a number. Digest without a qop is refused: it has no
    /// count.
    pub fn exchange(&self) -> Result<(Exchange<'_>, u32), ParseError> {
        let (Some(qop), Some(nc), Some(cnonce)) =
            (self.qop, self.nc.as_deref(), self.cnonce.as_deref())
        else {
            return fail("an answer needs qop, nc and cnonce");
        };
        let exchange = Exchange {
            nonce: &self.nonce,
            nc,
            cnonce,
            qop,
            uri: &self.uri,
        };
        Ok((exchange, parse_nonce_count(nc)?))
    }
}

/// A handset that counts in decimal only leaves gaps when its digits are read as hex.
fn parse_nonce_count(nc: &str) -> Result<u32, ParseError> {
    match u32::from_str_radix(nc, 16) {
        Ok(count) if nc.len() <= MAX_NONCE_COUNT_DIGITS && is_hex(nc) => Ok(count),
        _ => fail("nc must be eight hex digits"),
    }
}

fn is_hex(text: &str) -> bool {
    text.bytes().all(|b| b.is_ascii_hexdigit())
}

impl fmt::Display for Credentials<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "Digest username={}, realm={}, nonce={}, uri={}, response={}",
            Quoted(&self.username),
            Quoted(&self.realm),
            Quoted(&self.nonce),
            Quoted(&self.uri),
            Quoted(&self.response)
        )?;
        if let Some(algorithm) = self.algorithm {
            write!(f, ", algorithm={algorithm}")?;
        }
        if let Some(qop) = self.qop {
            write!(f, ", qop={qop}")?;
        }
        match self.nc.as_deref() {
            Some(nc) if is_hex(nc) => write!(f, ", nc={nc}")?,
            // Without quotes, it could pass for further parameters.
            Some(nc) => write!(f, ", nc={}", Quoted(nc))?,
            None => {}
        }
        if let Some(cnonce) = &self.cnonce {
            write!(f, ", cnonce={}", Quoted(cnonce))?;
        }
        if let Some(opaque) = &self.opaque {
            write!(f, ", opaque={}", Quoted(opaque))?;
        }
        if let Some(auts) = &self.auts {
            write!(f, ", auts={}", Quoted(auts))?;
        }
        Ok(())
    }
}
