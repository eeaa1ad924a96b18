//! What Ub carries besides Digest: the AKA nonce (RFC 3310 3.2) and the reply's body
//! (TS 24.109 Annex C).
//!
//! Ub is the interface on which a UE bootstraps with the BSF.

use base64::{Engine, prelude::BASE64_STANDARD};

use crate::{
    aka::{Autn, Auts, Rand},
    error::{ParseError, fail},
    identity::Btid,
    time::UnixTime,
    xml,
};

/// The media type of [`BootstrappingInfo`].
pub const CONTENT_TYPE: &str = "application/vnd.3gpp.bsf+xml";

/// The product token by which each side says that it can use a TMPI.
pub const TMPI_TOKEN: &str = "3gpp-gba-tmpi";

/// The product token by which a UE asks for GBA_Digest.
pub const DIGEST_TOKEN: &str = "GBA_Digest";

/// The nonce of a challenge: RAND and AUTN, and no server data, which some handsets refuse.
pub fn nonce(rand: &Rand, autn: &Autn) -> String {
    BASE64_STANDARD.encode([rand.0, autn.0].concat())
}

/// Reads a nonce, skipping any server data after AUTN.
pub fn parse_nonce(nonce: &str) -> Result<(Rand, Autn), ParseError> {
    let octets = BASE64_STANDARD.decode(nonce).unwrap_or_default();
    let (blocks, _) = octets.as_chunks();
    match blocks {
        [rand, autn, ..] => Ok((Rand(*rand), Autn(*autn))),
        _ => fail("an AKA nonce must be base64 of at least 32 octets"),
    }
}

/// Whether a `User-Agent` or `Server` value has this product token, between spaces or semicolons.
pub fn has_token(header: &[u8], token: &str) -> bool {
    product_tokens(header).any(|word| word.eq_ignore_ascii_case(token.as_bytes()))
}

/// The words of a `User-Agent` or `Server` value. Versions and comments come out as words too.
pub(crate) fn product_tokens(header: &[u8]) -> impl Iterator<Item = &[u8]> {
    header.split(|byte| b" \t;,()/".contains(byte))
}

/// Writes the `auts` parameter, by which a UE asks to resynchronise.
pub fn auts(auts: &Auts) -> String {
    BASE64_STANDARD.encode(auts.0)
}

/// Reads the `auts` parameter.
pub fn parse_auts(text: &str) -> Result<Auts, ParseError> {
    let octets = BASE64_STANDARD.decode(text).unwrap_or_default();
    match octets.try_into() {
        Ok(auts) => Ok(Auts(auts)),
        Err(_) => fail("auts must be base64 of 14 octets"),
    }
}

/// The body of the BSF's 200, which ends a bootstrap.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct BootstrappingInfo {
    /// The key's name.
    pub btid: Btid,
    /// When the key expires.
    pub expires: UnixTime,
}

impl BootstrappingInfo {
    /// Describes the key with this name and expiry.
    pub fn new(btid: Btid, expires: UnixTime) -> Self {
        Self { btid, expires }
    }

    /// Reads a body in any namespace, skipping unknown elements.
    pub fn parse(body: &str) -> Result<Self, ParseError> {
        let document = xml::parse(body, &["BootstrappingInfo"])?;
        let field = |name| match xml::child(document.root_element(), name)? {
            Some(node) => Ok(xml::text(node)),
            None => fail(format!("<{name}> is missing")),
        };
        Ok(Self {
            btid: field("btid")?.parse()?,
            expires: field("lifetime")?.parse()?,
        })
    }

    /// Writes the body. Handsets search it for literal tags, so it has no prefixes and no space
    /// inside the values.
    pub fn to_xml(&self) -> String {
        format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n\
             <BootstrappingInfo xmlns=\"uri:3gpp-gba\">\n\
             <btid>{}</btid>\n<lifetime>{}</lifetime>\n</BootstrappingInfo>\n",
            self.btid, self.expires
        )
    }
}
