//! Proof that a key was made inside a card (TS 33.221 4.4.1).
//!
//! The specification names this step and gives no coding, so the one in `docs/certificates.md` is
//! ours. The proof is an attribute of the PKCS#10 request:
//!
//! ```text
//! SEQUENCE { certificates SEQUENCE OF Certificate, signature OCTET STRING }
//! ```

use anyhow::{Context, Result, ensure};
use openssl::{
    hash::MessageDigest,
    pkey::{PKey, Public},
    x509::{X509, store::X509Store},
};
use simgate_net::{
    certificate,
    pki::{self, Der},
};

use super::wim::WimKey;
use crate::{config, naf::UaRefusal};

/// The type of the attribute. It comes from a UUID, which needs no registration (X.667).
pub(super) const PROOF_OID: &str = "2.25.266893527914473016583391540862931186741";
/// The card signs this, followed by the new key.
const STATEMENT_LABEL: &[u8] = b"simgate key origin\0";

// The places of the proof's fields.
const CERTIFICATES: usize = 0;
const SIGNATURE: usize = 1;

/// Which cards the portal believes, and whether it insists on a proof.
pub(super) struct KeyOriginPolicy {
    /// Those to which a card's certificate must lead.
    anchors: X509Store,
    is_required: bool,
    pub wim_key: Option<WimKey>,
}

/// Judges the origin of `key`. A proof that is presented must verify, even where none is required.
///
/// Gives the fingerprint of the card's certificate, if there is a proof.
pub(super) fn check(
    policy: Option<&KeyOriginPolicy>,
    proof: Option<&Der>,
    key: &PKey<Public>,
) -> Result<Option<String>, UaRefusal> {
    let fault = match (proof, policy) {
        (Some(proof), Some(policy)) => match policy.verify(proof, key) {
            Ok(fingerprint) => return Ok(Some(fingerprint)),
            Err(cause) => format!("{cause:#}"),
        },
        (Some(_), None) => "the portal has no trust anchors for it".into(),
        (None, Some(policy)) if policy.is_required => "it is required, and missing".into(),
        (None, _) => return Ok(None),
    };
    Err(UaRefusal::KeyOrigin(fault))
}

impl KeyOriginPolicy {
    pub(super) fn load(config: &config::KeyOrigin) -> Result<Self> {
        let anchors = certificate::read(&config.anchors)?;
        Ok(Self {
            anchors: pki::anchors(&anchors)?.build(),
            is_required: config.required,
            wim_key: config.wim_key.as_deref().map(WimKey::read).transpose()?,
        })
    }

    /// Gives the fingerprint of the card's certificate, which comes first in the proof.
    fn verify(&self, proof: &Der, key: &PKey<Public>) -> Result<String> {
        let mut chain = Vec::new();
        for der in proof.child(CERTIFICATES)?.children()? {
            let certificate = X509::from_der(der.as_bytes()).ok();
            chain.push(certificate.context("a certificate in it is unreadable")?);
        }
        let (card, intermediates) = chain.split_first().context("it has no certificate")?;
        pki::verify(&self.anchors, card, intermediates)?;

        let card_key = card.public_key()?;
        let statement = [STATEMENT_LABEL, &key.public_key_to_der()?].concat();
        let signature = proof.child(SIGNATURE)?.content()?;
        ensure!(
            pki::is_signed(&card_key, MessageDigest::sha256(), &statement, &signature),
            "its signature is not over this key"
        );
        Ok(pki::fingerprint(card)?)
    }
}
