//! The `Authentication-Info` header, by which a server proves that it knows the password too
//! (RFC 7616 3.5).

use std::borrow::Cow;

use super::{
    compute::{Exchange, HexDigest},
    parameters::{escape, pick},
};
use crate::error::ParseError;

/// An `Authentication-Info` value.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct AuthenticationInfo<'a> {
    /// The server's proof.
    pub rspauth: Option<Cow<'a, str>>,
    /// The nonce to use from now on.
    pub nextnonce: Option<Cow<'a, str>>,
}

impl<'a> AuthenticationInfo<'a> {
    /// Reads a header.
    pub fn parse(header: &'a str) -> Result<Self, ParseError> {
        let [rspauth, nextnonce] = pick(header, ["rspauth", "nextnonce"])?;
        Ok(Self { rspauth, nextnonce })
    }

    /// The header that carries `rspauth` for an exchange.
    pub fn header(exchange: &Exchange<'_>, rspauth: &HexDigest) -> String {
        [
            "qop=",
            exchange.qop.name(),
            ", rspauth=\"",
            rspauth.as_str(),
            "\", cnonce=\"",
            &escape(exchange.cnonce),
            "\", nc=",
            exchange.nc,
        ]
        .concat()
    }
}
