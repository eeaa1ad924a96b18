//! The JSON of Nbsp_GBA's `bootstrapping-info-retrieval` (TS 29.309 6.1.6), for both its ends.

use anyhow::{Result, bail, ensure};
use serde::{Deserialize, Serialize};
use simgate_proto::guss::{self, KeyChoice};

use super::keys::{KeyAnswer, Scheme};

/// In the order of GBA-Type.
const GBA_TYPES: [&str; 3] = ["3G_GBA", "2G_GBA", "GBA_DIGEST"];

pub(crate) const PATH: &str = "/nbsp-gba/v1/bootstrapping-info-retrieval";
pub(crate) const JSON: &str = "application/json";

const KEY_CHOICES: [(KeyChoice, &str); 3] = [
    (KeyChoice::Me, "ME_BASED_KEY"),
    (KeyChoice::Uicc, "UICC_BASED_KEY"),
    (KeyChoice::MeOrUicc, "ME_UICC_BASED_KEYS"),
];

/// The schema wants at least one item in each list, so an empty one is left out.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Request {
    pub bt_id: String,
    pub naf_id: NafId,
    #[serde(default, rename = "gbaUAware")]
    pub gba_u_aware: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub gs_ids: Vec<u32>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct NafId {
    pub naf_fqdn: String,
    pub ua_sec_prot_id: String,
}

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

#[derive(Serialize, Deserialize)]
struct UssItem {
    uss: Uss,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Uss {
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

impl Uss {
    fn of(uss: &guss::Uss) -> Option<Self> {
        Some(Self {
            gs_id: uss.id.to_string().parse().ok()?,
            gs_type: uss.service_type,
            ue_ids: uss
                .identities
                .iter()
                .map(|identity| UeIdItem {
                    ue_id: identity.to_string(),
                })
                .collect(),
            flags: uss
                .flags
                .iter()
                .map(|flag| FlagItem { flag: *flag })
                .collect(),
            key_choice: KEY_CHOICES
                .iter()
                .find(|(choice, _)| Some(*choice) == uss.key_choice)
                .map(|(_, name)| (*name).into()),
        })
    }

    fn read(self) -> Result<guss::Uss> {
        let identities = self
            .ue_ids
            .iter()
            .map(|item| item.ue_id.parse())
            .collect::<Result<_, _>>()?;
        let mut uss = guss::Uss::new(self.gs_id.into(), identities);
        uss.service_type = self.gs_type;
        uss.flags = self.flags.iter().map(|item| item.flag).collect();
        if let Some(given) = self.key_choice {
            let Some((choice, _)) = KEY_CHOICES.iter().find(|(_, name)| *name == given) else {
                bail!("keyChoice is unknown")
            };
            uss.key_choice = Some(*choice);
        }
        Ok(uss)
    }
}

impl Response {
    /// `None` without the ME's key, which the schema requires.
    pub(crate) fn of(answer: &KeyAnswer) -> Option<Self> {
        Some(Self {
            me_key_material: hex::encode(answer.key.as_ref()?.expose()),
            uicc_key_material: answer
                .uicc_key
                .as_ref()
                .map(|key| hex::encode(key.expose())),
            key_expiry_time: Some(answer.expires.to_string()),
            bootstrapping_info_creation_time: answer.created.map(|time| time.to_string()),
            uss_list: answer
                .uss
                .iter()
                .filter_map(Uss::of)
                .map(|uss| UssItem { uss })
                .collect(),
            gba_type: Some(GBA_TYPES[answer.scheme.gba_type() as usize].into()),
            impi: answer.impi.as_ref().map(ToString::to_string),
        })
    }

    pub(crate) fn scheme(&self) -> Option<Scheme> {
        let given = self.gba_type.as_deref().unwrap_or(GBA_TYPES[0]);
        Scheme::numbered(GBA_TYPES.iter().position(|name| *name == given)? as u32)
    }

    pub(crate) fn read(self, scheme: Scheme) -> Result<KeyAnswer> {
        ensure!(self.uss_list.len() <= 64, "it has too many USSs");
        let time = |text: Option<String>| text.map(|text| text.parse()).transpose();
        Ok(KeyAnswer {
            scheme,
            key: Some(zeroize::Zeroizing::new(self.me_key_material).parse()?),
            uicc_key: self
                .uicc_key_material
                .map(|key| zeroize::Zeroizing::new(key).parse())
                .transpose()?,
            impi: self.impi.and_then(|impi| impi.parse().ok()),
            created: time(self.bootstrapping_info_creation_time)?,
            expires: KeyAnswer::expiry(time(self.key_expiry_time)?),
            uss: self
                .uss_list
                .into_iter()
                .map(|item| item.uss.read())
                .collect::<Result<_>>()?,
        })
    }
}
