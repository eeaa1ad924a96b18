use std::{fmt, str::FromStr, sync::Arc};

use base64::{Engine, prelude::BASE64_STANDARD};

use crate::{
    ParseError,
    aka::Rand,
    error::{fail, from_hex},
};

/// A host name, in lower case and without a port or a final dot.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Fqdn(pub(super) Arc<str>);
text_type!(Fqdn);

pub(super) fn check_host(name: &str) -> Result<(), ParseError> {
    // Without an early exit, this is checked many octets at a time.
    let is_plain = name.bytes().fold(true, |all, b| {
        all & (b.is_ascii_alphanumeric() | matches!(b, b'-' | b'_' | b'.'))
    });
    let mut labels = name.as_bytes().split(|b| *b == b'.');
    if name.len() <= 253 && is_plain && labels.all(|label| (1..=63).contains(&label.len())) {
        return Ok(());
    }
    fail(
        "a host name must be letters, digits and hyphens between dots, with no scheme, port or path",
    )
}

impl FromStr for Fqdn {
    type Err = ParseError;
    fn from_str(text: &str) -> Result<Self, ParseError> {
        let name = text.strip_suffix('.').unwrap_or(text);
        check_host(name).map(|()| Self(name.to_ascii_lowercase().into()))
    }
}

/// A bootstrapping transaction identifier: the name of one Ks.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Btid(Arc<str>);
text_type!(Btid);

impl Btid {
    /// `base64(RAND)@bsf` (TS 33.220 4.5.2).
    pub fn new(rand: &Rand, bsf: &Fqdn) -> Self {
        Self(format!("{}@{bsf}", BASE64_STANDARD.encode(rand.0)).into())
    }

    /// BSF_Id, which takes the place of NAF_Id when the TMPI is derived.
    pub fn bsf_id(&self) -> Vec<u8> {
        [self.domain().as_bytes(), &UaProtocol::TMPI.0].concat()
    }

    /// The name of the BSF that issued it.
    pub fn domain(&self) -> &str {
        self.0.split_once('@').map_or("", |(_, domain)| domain)
    }
}

impl FromStr for Btid {
    type Err = ParseError;

    /// The part before `@` is opaque here, since other BSFs may form it their own way.
    fn from_str(text: &str) -> Result<Self, ParseError> {
        let is_opaque = |user: &str| {
            user.bytes().all(|b| {
                b.is_ascii_alphanumeric() || matches!(b, b'+' | b'/' | b'=' | b'-' | b'_' | b'.')
            })
        };
        match text.split_once('@') {
            Some((user, domain)) if text.len() <= 255 && !user.is_empty() && is_opaque(user) => {
                check_host(domain).map(|()| Self(text.into()))
            }
            _ => fail("a B-TID must look like base64@domain, in at most 255 characters"),
        }
    }
}

/// A Ua security protocol identifier (TS 33.220 Annex H). Prints and parses as ten hex digits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct UaProtocol(pub [u8; 5]);

impl UaProtocol {
    /// Subscriber certificates, TS 33.221.
    pub const PORTAL: Self = Self([1, 0, 0, 0, 0]);
    /// HTTP Digest without TLS.
    pub const HTTP_DIGEST: Self = Self([1, 0, 0, 0, 2]);
    /// TLS 1.3 with a pre-shared key.
    pub const TLS13_PSK: Self = Self([1, 0, 0, 0, 7]);
    /// The derivation of a TMPI.
    pub const TMPI: Self = Self([1, 0, 0, 1, 0]);

    /// Digest inside TLS, for the cipher suite with this IANA code.
    pub const fn tls(suite: [u8; 2]) -> Self {
        Self([1, 0, 1, suite[0], suite[1]])
    }

    /// A browser's token, for the cipher suite with this IANA code (TS 33.222 D.1.2).
    pub const fn browser(suite: [u8; 2]) -> Self {
        Self([1, 0, 2, suite[0], suite[1]])
    }

    /// Whether this belongs to the browser profile of TS 33.222 Annex D.
    pub fn is_browser(self) -> bool {
        self.0.starts_with(&[1, 0, 2])
    }
}

impl fmt::Display for UaProtocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl FromStr for UaProtocol {
    type Err = ParseError;
    fn from_str(text: &str) -> Result<Self, ParseError> {
        from_hex("a Ua protocol identifier", text).map(Self)
    }
}

/// NAF_Id: what a key is bound to (TS 33.220 4.5.2).
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct NafId {
    /// The name by which the UE reaches the NAF.
    pub fqdn: Fqdn,
    /// How Ua is secured.
    pub protocol: UaProtocol,
}

impl NafId {
    /// The name, directly followed by the five octets.
    pub fn to_bytes(&self) -> Vec<u8> {
        [self.fqdn.0.as_bytes(), &self.protocol.0].concat()
    }
}
