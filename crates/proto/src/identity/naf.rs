//! NAF_Id, which binds a key to one server and to one way of securing Ua, the interface between a
//! UE and a NAF (TS 33.220 4.5.2 and Annex H).

use std::{fmt, str::FromStr};

use super::fqdn::Fqdn;
use crate::error::{ParseError, from_hex};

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
        let [.., suite_high, suite_low] = self.0;
        self == Self::browser([suite_high, suite_low])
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
        [self.fqdn.as_str().as_bytes(), &self.protocol.0].concat()
    }
}
