//! The keys of GBA and how they are derived (TS 33.220 Annex B).
//!
//! A bootstrap leaves the UE and the BSF with [`Ks`]. Each derives from it a [`KsNaf`] for every
//! NAF that the UE visits, so that no NAF learns a key that works at another.

use std::borrow::Cow;

use base64::{Engine, prelude::BASE64_STANDARD};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

use crate::{
    aka::{Ck, Ik, Rand},
    identity::{Impi, NafId},
    ub::product_tokens,
};

/// The function code (FC) of all of GBA's own keys.
const FC_GBA: u8 = 0x01;
/// The FC of the browser's token.
const FC_BROWSER_TOKEN: u8 = 0xf0;

const SHA256_BLOCK_OCTETS: usize = 64;
/// How much of its key a TMPI shows.
const TMPI_OCTETS: usize = 24;

secret!(
    /// The key of one bootstrap. It stays with the UE and the BSF.
    Ks, 32, "Ks"
);
secret!(
    /// A key for one NAF and one Ua protocol.
    KsNaf, 32, "Ks_NAF"
);

impl Ks {
    /// CK followed by IK (TS 33.220 4.5.2).
    pub fn from_aka(ck: &Ck, ik: &Ik) -> Self {
        let mut ks = Self([0; 32]);
        let (ck_part, ik_part) = ks.0.split_at_mut(ck.expose().len());
        ck_part.copy_from_slice(ck.expose());
        ik_part.copy_from_slice(ik.expose());
        ks
    }

    /// Ks_NAF (TS 33.220 B.3).
    pub fn naf_key(&self, rand: &Rand, impi: &Impi, naf: &NafId) -> KsNaf {
        self.derive(KeyType::Me, &rand.0, impi, &naf.to_bytes())
    }

    /// A key of any kind (B.3, B.6). `salt` is RAND, or what stands in for it in GBA_Digest.
    ///
    /// `naf_id` is taken exactly as sent, since letter case changes the key. Each must be under
    /// 64 KiB.
    pub fn derive(&self, kind: KeyType, salt: &[u8], impi: &Impi, naf_id: &[u8]) -> KsNaf {
        self.derive_as(kind, salt, impi.as_str(), naf_id)
    }

    /// As [`derive`](Self::derive), with any text in place of the IMPI. It serves to recognise a
    /// handset's mistake.
    pub fn derive_as(&self, kind: KeyType, salt: &[u8], identity: &str, naf_id: &[u8]) -> KsNaf {
        let label = match kind {
            KeyType::Me => "gba-me",
            KeyType::Uicc => "gba-u",
            KeyType::Digest => "gba-digest",
        };
        // Text enters the KDF in the Unicode form NFKC (TS 33.220 B.2.1.2), as ASCII already is.
        let impi: Cow<'_, str> = if identity.is_ascii() {
            identity.into()
        } else {
            identity.nfkc().collect()
        };
        let parameters = [label.as_bytes(), salt, impi.as_bytes(), naf_id];
        KsNaf(derive(&self.0, &parameters))
    }
}

impl KsNaf {
    /// The TMPI, if this is the key for [`Btid::bsf_id`](crate::identity::Btid::bsf_id)
    /// (TS 33.220 B.4).
    pub fn tmpi(&self) -> Impi {
        Impi::temporary(&BASE64_STANDARD.encode(&self.0[..TMPI_OCTETS]))
    }

    /// Ks_js_NAF (TS 33.222 D.1.3.2), from what TLS exports as `TLS_MK_Extr` and the hash of the
    /// server's certificate.
    ///
    /// No FC is allocated for it, so it takes the first of the private range.
    pub fn browser_token(&self, exported: &[u8; 48], end_point: &[u8]) -> Self {
        Self(derive_with_code(
            FC_BROWSER_TOKEN,
            &self.0,
            &[exported, end_point],
        ))
    }

    /// The Digest password on Ua: the key in padded base64.
    pub fn password(&self) -> Zeroizing<String> {
        BASE64_STANDARD.encode(self.0).into()
    }
}

/// Derives one of GBA's own keys, from a key of up to 64 octets.
pub(crate) fn derive(key: &[u8], parameters: &[&[u8]]) -> [u8; 32] {
    derive_with_code(FC_GBA, key, parameters)
}

/// The key derivation function of TS 33.220 B.2: HMAC-SHA-256 over the function code and then each
/// parameter, which is followed by its length in two octets.
fn derive_with_code(code: u8, key: &[u8], parameters: &[&[u8]]) -> [u8; 32] {
    // HMAC pads a short key with zeros to one block; doing it here makes the call infallible.
    let mut block = Zeroizing::new([0; SHA256_BLOCK_OCTETS]);
    block[..key.len()].copy_from_slice(key);
    let mut mac = Hmac::<Sha256>::new((&*block).into());
    mac.update(&[code]);
    for parameter in parameters {
        mac.update(parameter);
        mac.update(&(parameter.len() as u16).to_be_bytes());
    }
    mac.finalize().into_bytes().into()
}

/// Which key secures Ua (TS 33.222 5.3.0).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum KeyType {
    /// Ks_NAF or Ks_ext_NAF, held by the handset.
    Me,
    /// Ks_int_NAF, held by the card.
    Uicc,
    /// The Ks_NAF of GBA_Digest.
    Digest,
}

impl KeyType {
    const ALL: [Self; 3] = [Self::Me, Self::Uicc, Self::Digest];

    /// The token by which a client offers this key in `User-Agent`.
    pub fn product_token(self) -> &'static str {
        match self {
            Self::Me => "3gpp-gba",
            Self::Uicc => "3gpp-gba-uicc",
            Self::Digest => "3gpp-gba-digest",
        }
    }

    /// What precedes `@` in the realm by which a NAF asks for this key.
    pub fn realm_prefix(self) -> &'static str {
        match self {
            Self::Me => "3GPP-bootstrapping",
            Self::Uicc => "3GPP-bootstrapping-uicc",
            Self::Digest => "3GPP-bootstrapping-digest",
        }
    }

    /// The key that a realm or a PSK identity names by this prefix.
    pub fn from_prefix(prefix: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|key| key.realm_prefix().eq_ignore_ascii_case(prefix))
    }

    /// The keys that a `User-Agent` value offers. Handsets part tokens with spaces or semicolons.
    pub fn offered(user_agent: &[u8]) -> impl Iterator<Item = Self> {
        product_tokens(user_agent).filter_map(|word| {
            Self::ALL
                .into_iter()
                .find(|key| word.eq_ignore_ascii_case(key.product_token().as_bytes()))
        })
    }
}
