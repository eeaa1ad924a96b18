//! Reads a PKCS#10 request, and checks its proof of possession.

use anyhow::{Context, Result, ensure};
use base64::{Engine, prelude::BASE64_STANDARD};
use openssl::{
    pkey::{PKey, Public},
    x509::X509Req,
};

use super::key_origin;
use crate::{naf::UaRefusal, store::Usage};
use simgate_net::pki::{self, Der, name};

/// PKCS#9's, and the one that Windows uses.
const EXTENSION_REQUESTS: [&str; 2] = ["1.2.840.113549.1.9.14", "1.3.6.1.4.1.311.2.1.14"];

pub(super) struct Request {
    pub key: PKey<Public>,
    /// From the subjectAltName and the subject.
    pub names: Vec<String>,
    pub usage: Usage,
    pub key_origin: Option<Der>,
}

/// DER, base64 or PEM. Some tools print a description before the PEM lines.
fn unwrap(body: &[u8]) -> Option<Vec<u8>> {
    if body.first() == Some(&0x30) && body.get(1).is_some_and(|length| *length >= 0x7f) {
        return Some(body.into());
    }
    let text = String::from_utf8_lossy(body);
    let inside = text
        .split_once("CERTIFICATE REQUEST-----")
        .map_or(Some(&*text), |(_, rest)| rest.split("-----END").next())?;
    BASE64_STANDARD
        .decode(inside.replace(|c: char| c.is_whitespace() || c == '\u{feff}', ""))
        .ok()
}

/// The values of every attribute of one type.
fn values(attributes: &[Der], oid: &str) -> Result<Vec<Der>> {
    let (oid, mut found) = (Der::oid(oid)?, Vec::new());
    for attribute in attributes {
        if attribute.at(&[0])? == oid {
            found.extend(attribute.at(&[1])?.children()?);
        }
    }
    Ok(found)
}

fn usage(extensions: &[Der]) -> Result<Usage> {
    let bits = pki::value_among(extensions, "2.5.29.15")?
        .map(|value| value.bits())
        .transpose()?;
    Ok(
        match bits
            .and_then(|bits| bits.first().copied())
            .unwrap_or_default()
            & 0xc0
        {
            0x40 => Usage::NonRepudiation,
            0xc0 => Usage::Both,
            _ => Usage::Authentication,
        },
    )
}

impl Request {
    pub(super) fn read(body: &[u8]) -> Result<Self, UaRefusal> {
        let unusable = |cause: anyhow::Error| UaRefusal::Request(format!("{cause:#}"));
        let (request, extensions, key_origin) = Self::open(body).map_err(unusable)?;
        let key = request
            .public_key()
            .ok()
            .context("its key is unreadable")
            .map_err(unusable)?;
        // Before the signature, whose cost grows with the key.
        if let Some(fault) = pki::weakness(&key).unwrap_or(Some("its key is unreadable")) {
            return Err(UaRefusal::Request(fault.into()));
        }
        if !request.verify(&key).unwrap_or(false) {
            return Err(UaRefusal::Request(
                "its signature does not prove possession of its key".into(),
            ));
        }
        let alternatives = pki::value_among(&extensions, name::ALTERNATIVE)
            .map_err(|error| unusable(error.into()))?;
        let mut names = name::alternatives(alternatives)
            .map_err(|_| UaRefusal::ForeignIdentity("the subjectAltName"))?;
        names.splice(
            ..0,
            name::values(request.subject_name())
                .map_err(|_| UaRefusal::ForeignIdentity("the subject"))?,
        );
        Ok(Self {
            key,
            names,
            usage: usage(&extensions).map_err(unusable)?,
            key_origin,
        })
    }

    fn open(body: &[u8]) -> Result<(X509Req, Vec<Der>, Option<Der>)> {
        let der = Der(unwrap(body).context("it is not PKCS#10 in PEM, base64 or DER")?);
        let request = X509Req::from_der(&der.0)
            .ok()
            .context("it is not PKCS#10")?;
        let attributes = der
            .at(&[0])?
            .children()?
            .get(3)
            .map(Der::children)
            .transpose()?
            .unwrap_or_default();
        let mut extensions = Vec::new();
        for oid in EXTENSION_REQUESTS {
            for list in values(&attributes, oid)? {
                extensions.extend(list.children()?);
            }
        }
        let mut proofs = values(&attributes, key_origin::OID)?;
        ensure!(proofs.len() <= 1, "it has several proofs of key origin");
        Ok((request, extensions, proofs.pop()))
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
        })]

        #[test]
        fn no_change_to_what_was_signed_leaves_a_request_valid(at in 3..100usize, flip in 1..=255u8) {
            let key = simgate_net::pki::new_ec_key().unwrap();
            let mut request = openssl::x509::X509Req::builder().unwrap();
            request.set_pubkey(&key).unwrap();
            request.sign(&key, simgate_net::pki::digest_for(&key)).unwrap();
            let mut der = request.build().to_der().unwrap();
            prop_assert!(super::Request::read(&der).is_ok());
            der[at] ^= flip;
            prop_assert!(super::Request::read(&der).is_err());
        }
    }
}
