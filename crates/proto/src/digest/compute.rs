//! The hashes by which each end proves that it knows the password (RFC 7616 3.4.1 to 3.5).
//!
//! These run for every request, so a hash is kept in a fixed array and nothing is allocated.

use std::fmt;

use md5::Md5;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use zeroize::{Zeroize, ZeroizeOnDrop};

use super::algorithm::{Algorithm, Qop};

/// The hex digits of the longest hash, SHA-256.
const MAX_DIGITS: usize = 64;
const HEX_DIGITS: &[u8; 16] = b"0123456789abcdef";

/// A hash in lower-case hex.
#[derive(Debug, Clone, Zeroize)]
pub struct HexDigest {
    digits: [u8; MAX_DIGITS],
    length: usize,
}

impl HexDigest {
    /// The hash of the parts, joined by colons.
    fn of(algorithm: Algorithm, parts: &[&[u8]]) -> Self {
        match algorithm {
            Algorithm::Sha256 => Self::joined::<Sha256>(parts),
            Algorithm::Md5 | Algorithm::Md5Sess | Algorithm::AkaV1Md5 => Self::joined::<Md5>(parts),
        }
    }

    fn joined<D: Digest>(parts: &[&[u8]]) -> Self {
        let mut hash = D::new();
        for (index, part) in parts.iter().enumerate() {
            if index > 0 {
                hash.update(b":");
            }
            hash.update(part);
        }
        let hash = hash.finalize();

        let mut digits = [0; MAX_DIGITS];
        for (pair, byte) in digits.chunks_exact_mut(2).zip(&hash) {
            pair[0] = HEX_DIGITS[usize::from(byte >> 4)];
            pair[1] = HEX_DIGITS[usize::from(byte & 0x0f)];
        }
        Self {
            digits,
            length: hash.len() * 2,
        }
    }

    fn bytes(&self) -> &[u8] {
        &self.digits[..self.length]
    }

    /// The digits.
    pub fn as_str(&self) -> &str {
        std::str::from_utf8(self.bytes()).unwrap_or_default()
    }

    /// Compares in constant time with a received value, whose digits may be in either case.
    pub fn matches(&self, received: &str) -> bool {
        let pairs = self.bytes().iter().zip(received.bytes());
        let difference = pairs.fold(0, |sum, (ours, theirs)| {
            sum | (ours ^ theirs.to_ascii_lowercase())
        });
        bool::from(difference.ct_eq(&0)) && received.len() == self.length
    }
}

/// The hash of user name, realm and password. It is as good as the password.
#[derive(Clone, Zeroize, ZeroizeOnDrop)]
pub struct Ha1 {
    #[zeroize(skip)]
    algorithm: Algorithm,
    hash: HexDigest,
}

impl fmt::Debug for Ha1 {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Ha1(redacted)")
    }
}

/// What a request and its reply both hash. Each value is as the client sent it.
#[derive(Debug, Clone, Copy)]
pub struct Exchange<'a> {
    /// The server's nonce.
    pub nonce: &'a str,
    /// The nonce count.
    pub nc: &'a str,
    /// The client's nonce.
    pub cnonce: &'a str,
    /// Whether bodies count.
    pub qop: Qop,
    /// The `uri` parameter.
    pub uri: &'a str,
}

impl Ha1 {
    /// Hashes the three. The password is raw octets, as RES is on Ub.
    pub fn new(algorithm: Algorithm, username: &str, realm: &str, password: &[u8]) -> Self {
        let parts = [username.as_bytes(), realm.as_bytes(), password];
        Self {
            algorithm,
            hash: HexDigest::of(algorithm, &parts),
        }
    }

    /// The request's `response` (RFC 7616 3.4.1). Under `auth` the body is ignored.
    pub fn response(&self, exchange: &Exchange<'_>, method: &str, body: &[u8]) -> HexDigest {
        let hash = |parts: &[&[u8]]| HexDigest::of(self.algorithm, parts);
        let nonce = exchange.nonce.as_bytes();
        let cnonce = exchange.cnonce.as_bytes();
        let uri = exchange.uri.as_bytes();

        let ha1 = if self.algorithm == Algorithm::Md5Sess {
            &hash(&[self.hash.bytes(), nonce, cnonce])
        } else {
            &self.hash
        };
        let ha2 = match exchange.qop {
            Qop::Auth => hash(&[method.as_bytes(), uri]),
            Qop::AuthInt => hash(&[method.as_bytes(), uri, hash(&[body]).bytes()]),
        };
        hash(&[
            ha1.bytes(),
            nonce,
            exchange.nc.as_bytes(),
            cnonce,
            exchange.qop.name().as_bytes(),
            ha2.bytes(),
        ])
    }

    /// The reply's `rspauth` (RFC 7616 3.5), over the reply's body.
    pub fn rspauth(&self, exchange: &Exchange<'_>, body: &[u8]) -> HexDigest {
        self.response(exchange, "", body)
    }
}
