//! The three Digest headers. They print in the one form that the strictest handsets read.

use std::{borrow::Cow, fmt};

use super::{
    Algorithm, Exchange, HexDigest, Qop,
    parameters::{Quoted, after_scheme, pick},
};
use crate::{ParseError, error::fail};

fn required<'a>(name: &str, value: Option<Cow<'a, str>>) -> Result<Cow<'a, str>, ParseError> {
    value.ok_or_else(|| ParseError::new(format!("the Digest parameter {name} is missing")))
}

/// Some handsets send `algorithm=` with nothing after it.
fn optional<T: std::str::FromStr>(value: Option<Cow<'_, str>>) -> Result<Option<T>, T::Err> {
    value
        .filter(|text| !text.is_empty())
        .map(|text| text.parse())
        .transpose()
}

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
    /// Of a list, the strongest.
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
        let offers = required("qop", qop)?;
        let is_offered = |qop: &Qop| {
            offers
                .split(',')
                .any(|offer| offer.trim().eq_ignore_ascii_case(qop.name()))
        };
        let Some(qop) = [Qop::AuthInt, Qop::Auth].into_iter().find(is_offered) else {
            return fail("the challenge offers neither auth nor auth-int");
        };
        Ok(Self {
            realm: required("realm", realm)?,
            nonce: required("nonce", nonce)?,
            algorithm: optional(algorithm)?.unwrap_or(Algorithm::Md5),
            qop,
            opaque,
            stale: stale.is_some_and(|stale| stale.eq_ignore_ascii_case("true")),
        })
    }
}

impl fmt::Display for Challenge<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (realm, nonce) = (Quoted(&self.realm), Quoted(&self.nonce));
        write!(
            f,
            "Digest realm={realm}, nonce={nonce}, algorithm={}, qop=\"{}\"",
            self.algorithm, self.qop
        )?;
        if let Some(opaque) = &self.opaque {
            write!(f, ", opaque={}", Quoted(opaque))?;
        }
        if self.stale {
            f.write_str(", stale=true")
        } else {
            Ok(())
        }
    }
}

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
            algorithm: optional(algorithm)?,
            qop: optional(qop)?,
            nc,
            cnonce,
            opaque,
            auts,
        })
    }

    /// The values to hash, and the count as a number. Digest without a qop is refused: it has no count.
    pub fn exchange(&self) -> Result<(Exchange<'_>, u32), ParseError> {
        let (Some(qop), Some(nc), Some(cnonce)) =
            (self.qop, self.nc.as_deref(), self.cnonce.as_deref())
        else {
            return fail("an answer needs qop, nc and cnonce");
        };
        // A handset that counts in decimal only leaves gaps when its digits are read as hex.
        let is_hex = nc.len() <= 8 && nc.bytes().all(|b| b.is_ascii_hexdigit());
        match u32::from_str_radix(nc, 16) {
            Ok(count) if is_hex => Ok((
                Exchange {
                    nonce: &self.nonce,
                    nc,
                    cnonce,
                    qop,
                    uri: &self.uri,
                },
                count,
            )),
            _ => fail("nc must be eight hex digits"),
        }
    }
}

impl fmt::Display for Credentials<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [username, realm, nonce, uri, response] = [
            &self.username,
            &self.realm,
            &self.nonce,
            &self.uri,
            &self.response,
        ]
        .map(|text| Quoted(text));
        write!(
            f,
            "Digest username={username}, realm={realm}, nonce={nonce}, uri={uri}, response={response}"
        )?;
        let tokens = [
            ("algorithm", self.algorithm.map(Algorithm::name)),
            ("qop", self.qop.map(Qop::name)),
        ];
        for (name, value) in tokens {
            value.map_or(Ok(()), |value| write!(f, ", {name}={value}"))?;
        }
        match self.nc.as_deref() {
            Some(nc) if nc.bytes().all(|b| b.is_ascii_hexdigit()) => write!(f, ", nc={nc}")?,
            // Bare, it could pass for further parameters.
            Some(nc) => write!(f, ", nc={}", Quoted(nc))?,
            None => {}
        }
        for (name, value) in [
            ("cnonce", &self.cnonce),
            ("opaque", &self.opaque),
            ("auts", &self.auts),
        ] {
            value
                .as_ref()
                .map_or(Ok(()), |value| write!(f, ", {name}={}", Quoted(value)))?;
        }
        Ok(())
    }
}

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
        pick(header, ["rspauth", "nextnonce"])
            .map(|[rspauth, nextnonce]| Self { rspauth, nextnonce })
    }

    /// The header that carries `rspauth` for an exchange.
    pub fn header(exchange: &Exchange<'_>, rspauth: &HexDigest) -> String {
        let (
            Exchange {
                qop, nc, cnonce, ..
            },
            rspauth,
        ) = (exchange, rspauth.as_str());
        [
            "qop=",
            qop.name(),
            ", rspauth=\"",
            rspauth,
            "\", cnonce=\"",
            &Quoted(cnonce).inside(),
            "\", nc=",
            nc,
        ]
        .concat()
    }
}
