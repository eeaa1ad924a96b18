//! GBA_Digest: a bootstrap from SIP Digest credentials, bound to its TLS connection
//! (TS 33.220 Annex M).
//!
//! There is no card. The subscriber's secret is [`SipHa1`], and both the password on Ub and Ks are
//! derived from it together with octets that both ends export from TLS.

use std::str::FromStr;

use base64::{Engine, prelude::BASE64_STANDARD};
use md5::{Digest, Md5};
use zeroize::Zeroizing;

use crate::{
    aka::Rand,
    digest::HexDigest,
    error::{ParseError, fail},
    kdf::{Ks, derive},
};

/// The label for the 48 octets exported from TLS, with no context.
pub const EXPORTER_LABEL: &str = "EXPORTER_GBA_Digest";

secret!(
    /// The MD5 of SIP user name, realm and password.
    SipHa1, 16, "H(A1)"
);

/// How values enter the KDF, which the specification leaves open. Both ends must agree.
///
/// By default H(A1) and RESP enter as octets and the nonce as text, and the password is used in
/// base64. It parses from a comma-separated list of `ha1-hex`, `resp-hex`, `nonce-raw` and
/// `passwd-raw`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Inputs {
    ha1_hex: bool,
    resp_hex: bool,
    nonce_raw: bool,
    passwd_raw: bool,
}

impl FromStr for Inputs {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let mut inputs = Self::default();
        for word in text.split(',') {
            match word.trim() {
                "" => {}
                "ha1-hex" => inputs.ha1_hex = true,
                "resp-hex" => inputs.resp_hex = true,
                "nonce-raw" => inputs.nonce_raw = true,
                "passwd-raw" => inputs.passwd_raw = true,
                _ => return fail("the switches are ha1-hex, resp-hex, nonce-raw and passwd-raw"),
            }
        }
        Ok(inputs)
    }
}

impl Inputs {
    /// What stands in for RAND when keys are derived from Ks (B.6).
    pub fn salt(self, nonce: &Rand) -> Vec<u8> {
        if self.nonce_raw {
            nonce.0.into()
        } else {
            BASE64_STANDARD.encode(nonce.0).into()
        }
    }
}

impl SipHa1 {
    /// Hashes SIP credentials.
    pub fn of(username: &str, realm: &str, password: &str) -> Self {
        let mut hash = Md5::new();
        hash.update(format!("{username}:{realm}:"));
        hash.update(password);
        Self(hash.finalize().into())
    }

    /// Runs the KDF with H(A1) as its key.
    fn derive(&self, inputs: Inputs, parameters: &[&[u8]]) -> Zeroizing<[u8; 32]> {
        let key = Zeroizing::new(if inputs.ha1_hex {
            hex::encode(self.0).into()
        } else {
            self.0.to_vec()
        });
        derive(&key, parameters).into()
    }

    /// The Digest password on Ub (B.5).
    pub fn password(&self, inputs: Inputs, exported: &[u8; 48]) -> Zeroizing<Vec<u8>> {
        let passwd = self.derive(inputs, &[b"GBA_Digest_RESP", exported]);
        Zeroizing::new(if inputs.passwd_raw {
            passwd.to_vec()
        } else {
            BASE64_STANDARD.encode(*passwd).into()
        })
    }

    /// Ks, from the `response` with which the UE proved itself (B.5).
    pub fn ks(&self, inputs: Inputs, exported: &[u8; 48], response: &HexDigest) -> Ks {
        let text = response.as_str();
        let response = if inputs.resp_hex {
            text.into()
        } else {
            hex::decode(text).unwrap_or_default()
        };
        Ks::new(*self.derive(inputs, &[b"GBA_Digest_Ks", exported, &response]))
    }
}
