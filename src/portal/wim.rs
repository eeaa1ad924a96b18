//! The round trip by which the portal lets a card's WIM make a key (TS 33.221 4.4.1).
//!
//! A WIM (Wireless Identity Module) that needs this sends a nonce and a key id before it enrols,
//! and gets back a code that it can verify. The specification names these steps and gives no
//! coding, so the one in `docs/certificates.md` is ours.

use std::{fs, ops::RangeInclusive, path::Path};

use anyhow::{Context, Result, bail};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use simgate_proto::identity::Impi;
use zeroize::Zeroizing;

use crate::naf::UaRefusal;

const NONCE_LENGTHS: RangeInclusive<usize> = 8..=64;
const KEY_ID_LENGTH: usize = 20;
const WIM_KEY_LENGTH: usize = 32;

/// A card's request to be allowed to make a key.
pub(super) struct WimRequest {
    nonce: Vec<u8>,
    key_id: [u8; KEY_ID_LENGTH],
}

impl WimRequest {
    /// Reads `WIM Nonce=HEX&KeyId=HEX`. `None` if the body is something else.
    pub(super) fn read(body: &[u8]) -> Result<Option<Self>, UaRefusal> {
        let Ok(text) = str::from_utf8(body) else {
            return Ok(None);
        };
        let is_wim_request = text.trim_start().starts_with("WIM") || text.starts_with("KeyId");
        if !is_wim_request {
            return Ok(None);
        }
        if let Some(nonce) = hex_field(text, "WIMNonce")
            && NONCE_LENGTHS.contains(&nonce.len())
            && let Some(key_id) = hex_field(text, "KeyId")
            && let Ok(key_id) = key_id.try_into()
        {
            return Ok(Some(Self { nonce, key_id }));
        }
        Err(UaRefusal::Malformed(
            "WIM Nonce must be 8 to 64 octets and KeyId 20, both in hex",
        ))
    }
}

/// The value of the first field called `wanted`, however a space in its name is written.
fn hex_field(text: &str, wanted: &str) -> Option<Vec<u8>> {
    let fields = text.split(['&', '\n']);
    for (name, value) in fields.filter_map(|field| field.split_once('=')) {
        let name = name.replace("%20", "").replace([' ', '+', '_'], "");
        if name.eq_ignore_ascii_case(wanted) {
            return hex::decode(value.trim().trim_matches('"')).ok();
        }
    }
    None
}

/// The operator's secret, from which the key in each card is derived.
pub(super) struct WimKey(Zeroizing<Vec<u8>>);

impl WimKey {
    pub(super) fn read(path: &Path) -> Result<Self> {
        let text = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
        let text = Zeroizing::new(text);
        match hex::decode(text.trim_ascii()) {
            Ok(key) if key.len() == WIM_KEY_LENGTH => Ok(Self(Zeroizing::new(key))),
            _ => bail!("{} must hold 64 hex digits", path.display()),
        }
    }

    /// The answer that lets a card make a key for `name`.
    ///
    /// The card's own key comes from its subscriber's IMPI, so nobody can get a code for another's
    /// card.
    pub(super) fn authorise(
        &self,
        request: &WimRequest,
        impi: &Impi,
        name: &str,
    ) -> Option<String> {
        let card_key = hmac_sha_256(&self.0, &[impi.as_str().as_bytes()])?;
        let nonce_length = [request.nonce.len() as u8];
        let covered: [&[u8]; 4] = [
            &request.key_id,
            &nonce_length,
            &request.nonce,
            name.as_bytes(),
        ];
        let code = hmac_sha_256(&card_key, &covered)?;
        Some(format!(
            "GenEnrollReq={},{}\n",
            hex::encode(name),
            hex::encode(code)
        ))
    }
}

/// `None` only if the library refuses the key's length.
fn hmac_sha_256(key: &[u8], parts: &[&[u8]]) -> Option<[u8; 32]> {
    let mut mac = Hmac::<Sha256>::new_from_slice(key).ok()?;
    for part in parts {
        mac.update(part);
    }
    Some(mac.finalize().into_bytes().into())
}
