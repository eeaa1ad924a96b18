//! The JSON of Nbsp_GBA's `bootstrapping-info-retrieval` (TS 29.309 6.1.6), for both its ends.
//!
//! The types follow the schema, field for field. It wants at least one item in each list, so an
//! empty list is left out.

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use simgate_proto::{
    UnixTime,
    guss::{KeyChoice, Uss},
    kdf::KsNaf,
};
use zeroize::Zeroizing;

use super::keys::{KeyAnswer, Scheme};

/// The one resource, to which a [`Request`] is posted.
pub(crate) const PATH: &str = "/nbsp-gba/v1/bootstrapping-info-retrieval";
/// The media type of a request and of a successful answer.
pub(crate) const JSON: &str = "application/json";

/// The most USSs that are accepted in one answer.
const MAX_USS_COUNT: usize = 64;

const GBA_TYPE_3G: &str = "3G_GBA";
const GBA_TYPE_2G: &str = "2G_GBA";
const GBA_TYPE_DIGEST: &str = "GBA_DIGEST";

/// Each key choice of a USS, with its name in `keyChoice`.
const KEY_CHOICES: [(KeyChoice, &str); 3] = [
    (KeyChoice::Me, "ME_BASED_KEY"),
    (KeyChoice::Uicc, "UICC_BASED_KEY"),
    (KeyChoice::MeOrUicc, "ME_UICC_BASED_KEYS"),
];

/// The body of a NAF's request for a key.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Request {
    pub bt_id: String,
    pub naf_id: NafId,
    #[serde(default, rename = "gbaUAware")]
    pub gba_u_aware: bool,
    /// The services whose USSs are wanted.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub gs_ids: Vec<u32>,
}

/// The two parts of NAF_Id: the host's name, and the Ua security protocol identifier.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct NafId {
    pub naf_fqdn: String,
    pub ua_sec_prot_id: String,
}

/// The body of the BSF's successful answer. Keys are in hex.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Response {
    me_key_material: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    uicc_key_material: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    key_expiry_time: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    bootstrapping_info_creation_time: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    uss_list: Vec<UssItem>,
    #[serde(skip_serializing_if = "Option::is_none")]
    gba_type: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    impi: Option<String>,
}

impl Response {
    /// Writes an answer for the BSF. It is `None` without the ME's key, which the schema requires.
    pub(crate) fn from_answer(answer: &KeyAnswer) -> Option<Self> {
        let to_hex = |key: &KsNaf| hex::encode(key.expose());
        let me_key = answer.key.as_ref()?;
        let uss_list = answer.uss.iter().filter_map(UssJson::from_uss);
        let gba_type = match answer.scheme {
            Scheme::GbaMe | Scheme::GbaU => GBA_TYPE_3G,
            Scheme::Gsm => GBA_TYPE_2G,
            Scheme::Digest => GBA_TYPE_DIGEST,
        };
        Some(Self {
            me_key_material: to_hex(me_key),
            uicc_key_material: answer.uicc_key.as_ref().map(to_hex),
            key_expiry_time: Some(answer.expires.to_string()),
            bootstrapping_info_creation_time: answer.created.map(|time| time.to_string()),
            uss_list: uss_list.map(|uss| UssItem { uss }).collect(),
            gba_type: Some(gba_type.into()),
            impi: answer.impi.as_ref().map(ToString::to_string),
        })
    }

    /// The scheme that `gbaType` names, or `None` if it is one that we do not know.
    pub(crate) fn scheme(&self) -> Option<Scheme> {
        match self.gba_type.as_deref() {
            None | Some(GBA_TYPE_3G) => Some(Scheme::GbaMe),
            Some(GBA_TYPE_2G) => Some(Scheme::Gsm),
            Some(GBA_TYPE_DIGEST) => Some(Scheme::Digest),
            Some(_) => None,
        }
    }

    /// Reads an answer for the NAF, given its [`scheme`](Self::scheme).
    pub(crate) fn read(self, scheme: Scheme) -> Result<KeyAnswer> {
        ensure!(self.uss_list.len() <= MAX_USS_COUNT, "it has too many USSs");
        let uss_list = self.uss_list.into_iter().map(|item| item.uss.into_uss());
        Ok(KeyAnswer {
            scheme,
            key: Some(parse_key(self.me_key_material)?),
            uicc_key: self.uicc_key_material.map(parse_key).transpose()?,
            impi: self.impi.and_then(|impi| impi.parse().ok()),
            created: parse_time(self.bootstrapping_info_creation_time)?,
            expires: KeyAnswer::expiry(parse_time(self.key_expiry_time)?),
            uss: uss_list.collect::<Result<_>>()?,
        })
    }
}

/// Reads a key in hex, and wipes the text.
fn parse_key(text: String) -> Result<KsNaf> {
    Ok(Zeroizing::new(text).parse()?)
}

fn parse_time(text: Option<String>) -> Result<Option<UnixTime>> {
    Ok(text.map(|text| text.parse()).transpose()?)
}

#[derive(Serialize, Deserialize)]
struct UssItem {
    uss: UssJson,
}

/// A subscriber's settings for one service, as the schema has them.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct UssJson {
    gs_id: u32,
    gs_type: u32,
    #[serde(default)]
    ue_ids: Vec<UeIdItem>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    flags: Vec<FlagItem>,
    #[serde(skip_serializing_if = "Option::is_none")]
    key_choice: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct UeIdItem {
    ue_id: String,
}

#[derive(Serialize, Deserialize)]
struct FlagItem {
    flag: u32,
}

impl UssJson {
    /// It is `None` if the service's identifier is not a number, which the schema requires.
    fn from_uss(uss: &Uss) -> Option<Self> {
        let ue_ids = uss.identities.iter().map(|identity| UeIdItem {
            ue_id: identity.to_string(),
        });
        Some(Self {
            gs_id: uss.id.to_string().parse().ok()?,
            gs_type: uss.service_type,
            ue_ids: ue_ids.collect(),
            flags: uss.flags.iter().map(|&flag| FlagItem { flag }).collect(),
            key_choice: uss.key_choice.and_then(key_choice_name).map(String::from),
        })
    }

    fn into_uss(self) -> Result<Uss> {
        let identities = self.ue_ids.iter().map(|item| item.ue_id.parse());
        let mut uss = Uss::new(self.gs_id.into(), identities.collect::<Result<_, _>>()?);
        uss.service_type = self.gs_type;
        uss.flags = self.flags.iter().map(|item| item.flag).collect();
        if let Some(name) = self.key_choice {
            let choice = key_choice_named(&name).context("keyChoice is unknown")?;
            uss.key_choice = Some(choice);
        }
        Ok(uss)
    }
}

fn key_choice_name(wanted: KeyChoice) -> Option<&'static str> {
    let (_, name) = KEY_CHOICES.iter().find(|(choice, _)| *choice == wanted)?;
    Some(name)
}

fn key_choice_named(wanted: &str) -> Option<KeyChoice> {
    let (choice, _) = KEY_CHOICES.iter().find(|(_, name)| *name == wanted)?;
    Some(*choice)
}
