//! The `WWW-Authenticate` header, by which a server asks for Digest (RFC 7616 3.3).

use std::{borrow::Cow, fmt};

use super::{
    algorithm::{Algorithm, Qop},
    parameters::{Quoted, after_scheme, parse_optional, pick, required},
};
use crate::error::{ParseError, fail};

/// A `WWW-Authenticate` value.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Challenge<'a> {
    /// The realm.
    pub realm: Cow<'a, str>,
    /// The server's nonce.
    pub nonce: Cow<'a, str>,
    /// MD5 if none is named.
    pub algorithm: Algorithm,
    /// The quality of protection. If the server offers several, this is the strongest.
    pub qop: Qop,
    /// To be returned unchanged.
    pub opaque: Option<Cow<'a, str>>,
    /// The key was right and only the nonce is old.
    pub stale: bool,
}

impl<'a> Challenge<'a> {
    /// A challenge with no `opaque`, not stale.
    pub fn new(realm: &'a str, nonce: &'a str, algorithm: Algorithm, qop: Qop) -> Self {
        Self {
            realm: realm.into(),
            nonce: nonce.into(),
            algorithm,
            qop,
            opaque: None,
            stale: false,
        }
    }

    /// Reads a header that holds one challenge.
    pub fn parse(header: &'a str) -> Result<Self, ParseError> {
        let [realm, nonce, algorithm, qop, opaque, stale] = pick(
            after_scheme(header)?,
            ["realm", "nonce", "algorithm", "qop", "opaque", "stale"],
        )?;
        let qop = strongest_qop(&required("qop", qop)?)?;
        Ok(Self {
            realm: required("realm", realm)?,
            nonce: required("nonce", nonce)?,
            algorithm: parse_optional(algorithm)?.unwrap_or(Algorithm::Md5),
            qop,
            opaque,
            stale: stale.is_some_and(|stale| stale.eq_ignore_ascii_case("true")),
        })
    }
}

/// Chooses from the comma-separated list that a server offers.
fn strongest_qop(offers: &str) -> Result<Qop, ParseError> {
    for qop in [Qop::AuthInt, Qop::Auth] {
        let mut offers = offers.split(',');
        if offers.any(|offer| offer.trim().eq_ignore_ascii_case(qop.name())) {
            return Ok(qop);
        }
    }
    fail("the challenge offers neither auth nor auth-int")
}

impl fmt::Display for Challenge<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "Digest realm={}, nonce={}, algorithm={}, qop=\"{}\"",
            Quoted(&self.realm),
            Quoted(&self.nonce),
            self.algorithm,
            self.qop
        )?;
        if let Some(opaque) = &self.opaque {
            write!(f, ", opaque={}", Quoted(opaque))?;
        }
        if self.stale {
            f.write_str(", stale=true")?;
        }
        Ok(())
    }
}
