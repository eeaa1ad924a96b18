//! The whole GUSS of a subscriber: what it tells the BSF, and the settings for each service.

use std::time::Duration;

use roxmltree::Node;

use super::{
    schema::{
        NAMESPACE, XML_DECLARATION, element, extension_element, extension_text, optional_attribute,
        parse_number,
    },
    service_id::ServiceId,
    uss::Uss,
};
use crate::{
    error::{ParseError, fail},
    time::UnixTime,
    xml,
};

/// All of one subscriber's settings.
#[derive(Debug, Clone, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct Guss {
    /// The IMPI, if the document names it.
    pub id: Option<String>,
    /// Whether the card can do GBA_U.
    pub gba_u: bool,
    /// The lifetime of this subscriber's keys, in place of the BSF's.
    pub lifetime: Option<Duration>,
    /// The settings for each service.
    pub services: Vec<Uss>,
    /// When the settings last changed.
    pub timestamp: Option<UnixTime>,
}

impl Guss {
    /// Reads a document of up to 64 KiB, in any namespace or none. Unknown elements are skipped
    /// and a DTD is refused.
    pub fn parse(text: &str) -> Result<Self, ParseError> {
        let document = xml::parse(text, &["guss"])?;
        let root = document.root_element();
        let mut guss = Self {
            id: root.attribute("id").map(String::from),
            ..Self::default()
        };
        if let Some(bsf_info) = xml::child(root, "bsfInfo")? {
            guss.gba_u = parse_gba_u(bsf_info)?;
            guss.lifetime = parse_lifetime(bsf_info)?;
        }
        guss.services = Uss::parse_all(xml::children(root, "ussList"))?;
        if let Some(text) = extension_text(root, "timestamp")? {
            guss.timestamp = Some(text.parse()?);
        }
        Ok(guss)
    }

    /// The settings that a NAF of `group` gets for a service: its group's own, else the general
    /// ones.
    pub fn select(&self, service: &ServiceId, group: Option<&str>) -> Option<&Uss> {
        let find = |group| {
            self.services
                .iter()
                .find(|uss| uss.id == *service && uss.naf_group.as_deref() == group)
        };
        find(group).or_else(|| find(None))
    }

    /// Writes the document in the Release 9 namespace.
    pub fn to_xml(&self) -> String {
        let id = optional_attribute("id", self.id.as_deref());
        let uicc_type = element("uiccType", if self.gba_u { "GBA_U" } else { "GBA" });
        let lifetime = match self.lifetime {
            Some(lifetime) => element("lifeTime", lifetime.as_secs()),
            None => String::new(),
        };
        let services: String = self.services.iter().map(Uss::to_xml).collect();
        let timestamp = match self.timestamp {
            Some(time) => extension_element("timestamp", time),
            None => String::new(),
        };
        format!(
            "{XML_DECLARATION}<guss xmlns=\"{NAMESPACE}\"{id}>\
             <bsfInfo>{uicc_type}{lifetime}</bsfInfo>\
             <ussList>{services}</ussList>{timestamp}</guss>"
        )
    }
}

/// Whether `bsfInfo` says that the card can do GBA_U.
fn parse_gba_u(bsf_info: Node<'_, '_>) -> Result<bool, ParseError> {
    let uicc_type = xml::child(bsf_info, "uiccType")?.map(xml::text);
    match uicc_type.as_deref() {
        None | Some("" | "GBA") => Ok(false),
        Some("GBA_U") => Ok(true),
        Some(_) => fail("<uiccType> must be GBA or GBA_U"),
    }
}

fn parse_lifetime(bsf_info: Node<'_, '_>) -> Result<Option<Duration>, ParseError> {
    let Some(node) = xml::child(bsf_info, "lifeTime")? else {
        return Ok(None);
    };
    let seconds = parse_number("<lifeTime>", &xml::text(node))?;
    if seconds == 0 {
        return fail("<lifeTime> must be at least 1 second");
    }
    Ok(Some(Duration::from_secs(seconds.into())))
}
