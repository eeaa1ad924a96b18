//! A [`KeyRequest`] and its [`KeyAnswer`] as Diameter AVPs, for whoever asks on Zn (TS 29.109 5.2).
//!
//! The NAF and the load generator both do. Each adds the AVPs that every Diameter request has, and
//! judges the result code, in its own way.

use simgate_net::diameter::dictionary::{
    BOOTSTRAP_INFO_CREATION_TIME, GAA_SERVICE_IDENTIFIER, GBA_TYPE, GBA_U_AWARENESS_INDICATOR,
    GBA_USER_SEC_SETTINGS, KEY_EXPIRY_TIME, ME_KEY_MATERIAL, NAF_ID, TRANSACTION_IDENTIFIER,
    UICC_KEY_MATERIAL, USER_NAME,
};
use simgate_proto::{
    ParseError, UnixTime,
    diameter::{Avp, Avps, Fault, Kind},
    guss::Uss,
    kdf::{KeyType, KsNaf},
};

use super::keys::{KeyAnswer, KeyError, KeyRequest, Scheme};

/// The values of GBA_U-Awareness-Indicator. With the second, a NAF asks for Ks_int_NAF too.
pub(crate) const GBA_U_UNAWARE: u32 = 0;
pub(crate) const GBA_U_AWARE: u32 = 1;

/// The GBA-Type of an answer that has none, which is that of GBA_ME and GBA_U.
pub(crate) const DEFAULT_GBA_TYPE: u32 = 0;

/// Why a successful answer is of no use.
#[derive(Debug, thiserror::Error)]
enum UnusableAnswer {
    #[error(transparent)]
    MalformedAvp(#[from] Fault),
    #[error(transparent)]
    MalformedSettings(#[from] ParseError),
    #[error("it has no key")]
    NoKey,
}

impl From<UnusableAnswer> for KeyError {
    fn from(cause: UnusableAnswer) -> Self {
        Self::Unavailable(format!("its answer is unusable: {cause}"))
    }
}

/// The AVPs that make a request a Bootstrapping-Info-Request for this key.
pub(crate) fn encode_request(request: &KeyRequest) -> Vec<Avp> {
    let mut avps = Vec::new();
    if let Some(service) = &request.service {
        avps.push(GAA_SERVICE_IDENTIFIER.octets(service.to_string()));
    }
    avps.push(TRANSACTION_IDENTIFIER.octets(request.btid.as_str()));
    avps.push(NAF_ID.octets(request.naf.to_bytes()));
    if request.wants_uicc_key {
        avps.push(GBA_U_AWARENESS_INDICATOR.number(GBA_U_AWARE));
    }
    avps
}

/// The AVP in which an answer carries this kind of key.
pub(crate) fn key_avp(key_type: KeyType) -> Kind {
    match key_type {
        KeyType::Uicc => UICC_KEY_MATERIAL,
        _ => ME_KEY_MATERIAL,
    }
}

/// Reads a Bootstrapping-Info-Answer whose result is a success.
pub(crate) fn decode_answer(avps: &[Avp]) -> Result<KeyAnswer, KeyError> {
    let scheme = scheme(avps)?.ok_or_else(KeyError::unknown_scheme)?;
    Ok(key_answer(scheme, avps)?)
}

/// `None` for a GBA-Type that we do not know.
fn scheme(avps: &[Avp]) -> Result<Option<Scheme>, UnusableAnswer> {
    let gba_type = match avps.optional(GBA_TYPE)? {
        Some(avp) => avp.number()?,
        None => DEFAULT_GBA_TYPE,
    };
    // GBA_U has a number of its own in the store, which is no GBA-Type.
    Ok(Scheme::numbered(gba_type).filter(|scheme| scheme.gba_type() == gba_type))
}

fn key_answer(scheme: Scheme, avps: &[Avp]) -> Result<KeyAnswer, UnusableAnswer> {
    let me_key = key(avps, KeyType::Me)?;
    let uicc_key = key(avps, KeyType::Uicc)?;
    if me_key.is_none() && uicc_key.is_none() {
        return Err(UnusableAnswer::NoKey);
    }
    let settings: String = match avps.optional(GBA_USER_SEC_SETTINGS)? {
        Some(avp) => avp.text()?,
        None => String::new(),
    };
    let user_name = avps.optional(USER_NAME)?;
    Ok(KeyAnswer {
        scheme,
        key: me_key,
        uicc_key,
        // A name that is no IMPI counts as one that the BSF has kept from us.
        impi: user_name.and_then(|name| name.text().ok()),
        created: time(avps, BOOTSTRAP_INFO_CREATION_TIME)?,
        expires: KeyAnswer::expiry(time(avps, KEY_EXPIRY_TIME)?),
        uss: parse_settings(&settings)?,
    })
}

fn key(avps: &[Avp], key_type: KeyType) -> Result<Option<KsNaf>, Fault> {
    match avps.optional(key_avp(key_type))? {
        Some(avp) => Ok(Some(KsNaf::new(avp.array()?))),
        None => Ok(None),
    }
}

fn time(avps: &[Avp], kind: Kind) -> Result<Option<UnixTime>, Fault> {
    avps.optional(kind)?.map(Avp::time).transpose()
}

/// NULs after the XML are ignored.
fn parse_settings(text: &str) -> Result<Vec<Uss>, ParseError> {
    match text.trim_end_matches('\0') {
        "" => Ok(Vec::new()),
        xml => Uss::parse_list(xml),
    }
}
