//! What Ub carries besides Digest: the AKA nonce (RFC 3310 3.2) and the reply's body (TS 24.109 Annex C).

use base64::{Engine, prelude::BASE64_STANDARD};

use crate::{
    ParseError, UnixTime,
    aka::{Autn, Auts, Rand},
    error::fail,
    identity::Btid,
    xml,
};

/// The media type of [`BootstrappingInfo`].
pub const CONTENT_TYPE: &str = "application/vnd.3gpp.bsf+xml";

/// The nonce of a challenge: RAND and AUTN, and no server data, which some handsets refuse.
pub fn nonce(rand: &Rand, autn: &Autn) -> String {
    BASE64_STANDARD.encode([rand.0, autn.0].concat())
}

/// Reads a nonce, skipping any server data after AUTN.
pub fn parse_nonce(nonce: &str) -> Result<(Rand, Autn), ParseError> {
    match BASE64_STANDARD
        .decode(nonce)
        .unwrap_or_default()
        .as_chunks()
        .0
    {
        [rand, autn, ..] => Ok((Rand(*rand), Autn(*autn))),
        _ => fail("an AKA nonce must be base64 of at least 32 octets"),
    }
}

/// Whether a `User-Agent` or `Server` value has this product token, between spaces or semicolons.
pub fn has_token(header: &[u8], token: &str) -> bool {
    product_tokens(header).any(|word| word.eq_ignore_ascii_case(token.as_bytes()))
}

pub(crate) fn product_tokens(header: &[u8]) -> impl Iterator<Item = &[u8]> {
    header.split(|byte| b" \t;,()/".contains(byte))
}

/// By this token each side says that it can use a TMPI.
pub const TMPI_TOKEN: &str = "3gpp-gba-tmpi";

/// By this token a UE asks for GBA_Digest.
pub const DIGEST_TOKEN: &str = "GBA_Digest";

/// The `auts` parameter.
pub fn auts(auts: &Auts) -> String {
    BASE64_STANDARD.encode(auts.0)
}

/// Reads the `auts` parameter.
pub fn parse_auts(text: &str) -> Result<Auts, ParseError> {
    let bytes = BASE64_STANDARD.decode(text).unwrap_or_default();
    bytes
        .try_into()
        .map(Auts)
        .or_else(|_| fail("auts must be base64 of 14 octets"))
}

/// The body of the BSF's 200.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct BootstrappingInfo {
    /// The key's name.
    pub btid: Btid,
    /// When the key expires.
    pub expires: UnixTime,
}

impl BootstrappingInfo {
    /// Joins the two.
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

    /// Handsets search this for literal tags, so it has no prefixes and no space inside the values.
    pub fn to_xml(&self) -> String {
        format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<BootstrappingInfo xmlns=\"uri:3gpp-gba\">\n\
             <btid>{}</btid>\n<lifetime>{}</lifetime>\n</BootstrappingInfo>\n",
            self.btid, self.expires
        )
    }
}
