//! Reads a PKCS#10 request (RFC 2986), and checks its proof of possession.
//!
//! Only the key, the names, the key usage and any proof of key origin are taken from it.

use anyhow::{Context, Result, bail, ensure};
use base64::{Engine, prelude::BASE64_STANDARD};
use openssl::{
    pkey::{PKey, Public},
    x509::X509Req,
};
use simgate_net::pki::{self, Der, name, tag};

use super::key_origin;
use crate::{naf::UaRefusal, store::Usage};

/// The attributes that hold requested extensions: that of PKCS#9, and the one that Windows uses.
const EXTENSION_REQUEST_OIDS: [&str; 2] = ["1.2.840.113549.1.9.14", "1.3.6.1.4.1.311.2.1.14"];
const KEY_USAGE_OID: &str = "2.5.29.15";

// Bits in the first octet of a key usage.
const DIGITAL_SIGNATURE: u8 = 0x80;
const NON_REPUDIATION: u8 = 0x40;

/// The place of `certificationRequestInfo` in the request.
const REQUEST_INFO: usize = 0;
/// The place of `attributes` in that, after the version, the subject and the key.
const ATTRIBUTES: usize = 3;
// The places of an attribute's fields.
const ATTRIBUTE_TYPE: usize = 0;
const ATTRIBUTE_VALUES: usize = 1;

/// What a client asks to have certified. It has proved that it holds the key, and nothing more.
pub(super) struct CertificationRequest {
    pub key: PKey<Public>,
    /// From the subject, and then from the subjectAltName.
    pub names: Vec<String>,
    pub usage: Usage,
    pub key_origin_proof: Option<Der>,
}

impl CertificationRequest {
    pub(super) fn read(body: &[u8]) -> Result<Self, UaRefusal> {
        let parsed = ParsedRequest::parse(body).map_err(unusable)?;
        Ok(Self {
            key: parsed.proven_key().map_err(unusable)?,
            names: parsed.names()?,
            usage: parsed.usage().map_err(unusable)?,
            key_origin_proof: parsed.key_origin_proof,
        })
    }
}

fn unusable(cause: anyhow::Error) -> UaRefusal {
    UaRefusal::Request(format!("{cause:#}"))
}

/// A request that has been taken apart, but not yet checked.
struct ParsedRequest {
    signed: X509Req,
    extensions: Vec<Der>,
    key_origin_proof: Option<Der>,
}

impl ParsedRequest {
    fn parse(body: &[u8]) -> Result<Self> {
        let der = decode(body).context("it is not PKCS#10 in PEM, base64 or DER")?;
        let Ok(signed) = X509Req::from_der(der.as_bytes()) else {
            bail!("it is not PKCS#10");
        };
        let info = der.child(REQUEST_INFO)?.children()?;
        let attributes = match info.get(ATTRIBUTES) {
            Some(attributes) => attributes.children()?,
            None => Vec::new(),
        };

        let mut extensions = Vec::new();
        for oid in EXTENSION_REQUEST_OIDS {
            for list in attribute_values(&attributes, oid)? {
                extensions.extend(list.children()?);
            }
        }
        let mut proofs = attribute_values(&attributes, key_origin::PROOF_OID)?;
        ensure!(proofs.len() <= 1, "it has several proofs of key origin");
        Ok(Self {
            signed,
            extensions,
            key_origin_proof: proofs.pop(),
        })
    }

    /// The request's key, provided that it is strong enough and has signed the request.
    fn proven_key(&self) -> Result<PKey<Public>> {
        const UNREADABLE: &str = "its key is unreadable";
        let key = self.signed.public_key().ok().context(UNREADABLE)?;
        // The key is judged before the signature, whose cost grows with the key.
        if let Some(weakness) = pki::weakness(&key).ok().context(UNREADABLE)? {
            bail!(weakness);
        }
        ensure!(
            self.signed.verify(&key).unwrap_or(false),
            "its signature does not prove possession of its key"
        );
        Ok(key)
    }

    /// A name that cannot be read counts as someone else's.
    fn names(&self) -> Result<Vec<String>, UaRefusal> {
        let extension = pki::value_among(&self.extensions, name::ALTERNATIVE)
            .map_err(|error| unusable(error.into()))?;
        let alternatives = name::alternatives(extension)
            .map_err(|_| UaRefusal::ForeignIdentity("the subjectAltName"))?;
        let mut names = name::values(self.signed.subject_name())
            .map_err(|_| UaRefusal::ForeignIdentity("the subject"))?;
        names.extend(alternatives);
        Ok(names)
    }

    /// A request is for authentication unless its key usage asks for non-repudiation.
    fn usage(&self) -> Result<Usage> {
        let Some(key_usage) = pki::value_among(&self.extensions, KEY_USAGE_OID)? else {
            return Ok(Usage::Authentication);
        };
        let bits = key_usage.bits()?.first().copied().unwrap_or_default();
        Ok(if bits & NON_REPUDIATION == 0 {
            Usage::Authentication
        } else if bits & DIGITAL_SIGNATURE == 0 {
            Usage::NonRepudiation
        } else {
            Usage::Both
        })
    }
}

/// Takes DER, base64 or PEM. Some tools print a description before the PEM lines.
fn decode(body: &[u8]) -> Option<Der> {
    // The tag of a SEQUENCE is also the character `0`, so it is the length that rules out text.
    if let [tag::SEQUENCE, length, ..] = body
        && *length > b'~'
    {
        return Some(Der(body.into()));
    }
    let text = String::from_utf8_lossy(body);
    let base64 = match text.split_once("CERTIFICATE REQUEST-----") {
        Some((_, after_begin)) => after_begin.split("-----END").next()?,
        None => &text,
    };
    let base64 = base64.replace(|c: char| c.is_whitespace() || c == '\u{feff}', "");
    BASE64_STANDARD.decode(base64).ok().map(Der)
}

/// The values of every attribute of one type.
fn attribute_values(attributes: &[Der], oid: &str) -> Result<Vec<Der>> {
    let wanted = Der::oid(oid)?;
    let mut values = Vec::new();
    for attribute in attributes {
        if attribute.child(ATTRIBUTE_TYPE)? == wanted {
            values.extend(attribute.child(ATTRIBUTE_VALUES)?.children()?);
        }
    }
    Ok(values)
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::{CertificationRequest, X509Req, pki};

    fn signed_request() -> Vec<u8> {
        let key = pki::new_ec_key().unwrap();
        let mut request = X509Req::builder().unwrap();
        request.set_pubkey(&key).unwrap();
        request.sign(&key, pki::digest_for(&key)).unwrap();
        request.build().to_der().unwrap()
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
        })]

        #[test]
        fn no_change_to_what_was_signed_leaves_a_request_valid(
            at in 3..100usize,
            flip in 1..=255u8,
        ) {
            let mut der = signed_request();
            prop_assert!(CertificationRequest::read(&der).is_ok());
            der[at] ^= flip;
            prop_assert!(CertificationRequest::read(&der).is_err());
        }
    }
}
