//! Proof that a key was made inside a card, and the round trip that lets the card make it (TS 33.221 4.4.1).
//!
//! The specification names these steps and gives no coding, so the one in docs/certificates.md is ours.

use anyhow::{Context, Result, ensure};
use hmac::{Hmac, KeyInit, Mac};
use openssl::{
    pkey::{PKey, Public},
    x509::{X509, store::X509Store},
};
use sha2::Sha256;
use simgate_proto::identity::Impi;
use zeroize::Zeroizing;

use crate::{config, naf::UaRefusal};
use simgate_net::{
    certificate,
    pki::{self, Der},
};

/// From a UUID, which needs no registration (X.667).
pub(super) const OID: &str = "2.25.266893527914473016583391540862931186741";
const LABEL: &[u8] = b"simgate key origin\0";

pub(super) struct KeyOrigin {
    anchors: X509Store,
    pub required: bool,
    wim_key: Option<Zeroizing<Vec<u8>>>,
}

/// A card's request to be allowed to make a key.
pub(super) struct WimRequest {
    nonce: Vec<u8>,
    key_id: [u8; 20],
}

impl WimRequest {
    /// `None` if the body is something else.
    pub(super) fn read(body: &[u8]) -> Option<Result<Self, UaRefusal>> {
        let text = str::from_utf8(body)
            .ok()
            .filter(|text| text.trim_start().starts_with("WIM") || text.starts_with("KeyId"))?;
        let field = |wanted: &str| {
            let mut pairs = text
                .split(['&', '\n'])
                .filter_map(|pair| pair.split_once('='));
            let (_, value) = pairs.find(|(name, _)| {
                name.replace("%20", "")
                    .replace([' ', '+', '_'], "")
                    .eq_ignore_ascii_case(wanted)
            })?;
            hex::decode(value.trim().trim_matches('"')).ok()
        };
        let nonce = field("WIMNonce").filter(|nonce| (8..=64).contains(&nonce.len()));
        let request = nonce
            .zip(field("KeyId").and_then(|id| id.try_into().ok()))
            .map(|(nonce, key_id)| Self { nonce, key_id });
        Some(request.ok_or(UaRefusal::Malformed(
            "WIM Nonce must be 8 to 64 octets and KeyId 20, both in hex",
        )))
    }
}

impl KeyOrigin {
    pub(super) fn load(config: &config::KeyOrigin) -> Result<Self> {
        let read = |path: &std::path::Path| {
            let text = Zeroizing::new(
                std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?,
            );
            let key = hex::decode(text.trim_ascii())
                .ok()
                .filter(|key| key.len() == 32);
            key.map(Zeroizing::new)
                .with_context(|| format!("{} must hold 64 hex digits", path.display()))
        };
        let anchors = pki::anchors(&certificate::read(&config.anchors)?)?.build();
        Ok(Self {
            anchors,
            required: config.required,
            wim_key: config.wim_key.as_deref().map(read).transpose()?,
        })
    }

    /// Gives the fingerprint of the card's certificate.
    pub(super) fn verify(&self, proof: &Der, key: &PKey<Public>) -> Result<String> {
        let chain = proof.at(&[0])?.children()?;
        let chain = chain
            .iter()
            .map(|der| X509::from_der(&der.0))
            .collect::<Result<Vec<_>, _>>();
        let chain = chain.ok().context("a certificate in it is unreadable")?;
        let (device, others) = chain.split_first().context("it has no certificate")?;
        pki::verify(&self.anchors, device, others)?;
        let (signer, statement) = (
            device.public_key()?,
            [LABEL, &key.public_key_to_der()?].concat(),
        );
        let is_signed = pki::is_signed(
            &signer,
            openssl::hash::MessageDigest::sha256(),
            &statement,
            &proof.at(&[1])?.content()?,
        );
        ensure!(is_signed, "its signature is not over this key");
        Ok(pki::fingerprint(device)?)
    }

    /// The card's own key comes from its subscriber's IMPI, so nobody can get a code for another's card.
    pub(super) fn authorise(
        &self,
        request: &WimRequest,
        impi: &Impi,
        name: &str,
    ) -> Option<String> {
        let mac = |key: &[u8], parts: &[&[u8]]| {
            let mac = Hmac::<Sha256>::new_from_slice(key).ok()?;
            Some(
                parts
                    .iter()
                    .fold(mac, |mac, part| mac.chain_update(part))
                    .finalize()
                    .into_bytes(),
            )
        };
        let card_key = mac(self.wim_key.as_ref()?, &[impi.as_str().as_bytes()])?;
        let code = mac(
            &card_key,
            &[
                &request.key_id,
                &[request.nonce.len() as u8],
                &request.nonce,
                name.as_bytes(),
            ],
        )?;
        Some(format!(
            "GenEnrollReq={},{}\n",
            hex::encode(name),
            hex::encode(code)
        ))
    }
}
