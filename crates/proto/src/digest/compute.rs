use std::fmt;

use md5::Md5;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use zeroize::{Zeroize, ZeroizeOnDrop};

use super::{Algorithm, Qop};

/// A hash in lower-case hex.
#[derive(Debug, Clone, Zeroize)]
pub struct HexDigest {
    digits: [u8; 64],
    length: usize,
}

impl HexDigest {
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
        let (hash, mut digits) = (hash.finalize(), [0; 64]);
        for (pair, byte) in digits.chunks_mut(2).zip(&hash) {
            pair.copy_from_slice(
                &[byte >> 4, byte & 15].map(|half| b"0123456789abcdef"[usize::from(half)]),
            );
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
    /// The password is raw octets, as RES is on Ub.
    pub fn new(algorithm: Algorithm, username: &str, realm: &str, password: &[u8]) -> Self {
        Self {
            algorithm,
            hash: HexDigest::of(
                algorithm,
                &[username.as_bytes(), realm.as_bytes(), password],
            ),
        }
    }

    /// The request's `response` (RFC 7616 3.4.1). Under `auth` the body is ignored.
    pub fn response(&self, exchange: &Exchange<'_>, method: &str, body: &[u8]) -> HexDigest {
        let hash = |parts: &[&[u8]]| HexDigest::of(self.algorithm, parts);
        let [nonce, nc, cnonce, uri] =
            [exchange.nonce, exchange.nc, exchange.cnonce, exchange.uri].map(str::as_bytes);
        let session = (self.algorithm == Algorithm::Md5Sess)
            .then(|| hash(&[self.hash.bytes(), nonce, cnonce]));
        let ha2 = match exchange.qop {
            Qop::Auth => hash(&[method.as_bytes(), uri]),
            Qop::AuthInt => hash(&[method.as_bytes(), uri, hash(&[body]).bytes()]),
        };
        let ha1 = session.as_ref().unwrap_or(&self.hash);
        hash(&[
            ha1.bytes(),
            nonce,
            nc,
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
