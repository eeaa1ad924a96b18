//! GBA User Security Settings (TS 29.109 Annex A).

use std::{fmt, str::FromStr, time::Duration};

use roxmltree::Node;

use crate::{ParseError, UnixTime, error::fail, identity::PublicId, xml};

const NAMESPACE: &str = "urn:3gpp:gba:GBAGUSSSchema-R9:2010-02";

/// A GAA service identifier (GSID): text, and for standard services a number.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct ServiceId(String);

impl From<u32> for ServiceId {
    fn from(number: u32) -> Self {
        Self(number.to_string())
    }
}

impl FromStr for ServiceId {
    type Err = ParseError;
    fn from_str(text: &str) -> Result<Self, ParseError> {
        if !(1..=64).contains(&text.len()) || !text.bytes().all(|b| b.is_ascii_graphic()) {
            return fail("a service identifier must be 1 to 64 visible ASCII characters");
        }
        Ok(Self(text.into()))
    }
}

impl fmt::Display for ServiceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Which keys the home operator allows for a service.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyChoice {
    /// The handset's key.
    Me,
    /// The card's key.
    Uicc,
    /// Either.
    MeOrUicc,
}

impl KeyChoice {
    fn name(self) -> &'static str {
        match self {
            Self::Me => "ME-based-key",
            Self::Uicc => "UICC-based-key",
            Self::MeOrUicc => "ME-UICC-based-keys",
        }
    }

    /// An unknown value is an error: skipping it could admit a key that the operator forbids.
    fn parse(text: &str) -> Result<Self, ParseError> {
        [Self::Me, Self::Uicc, Self::MeOrUicc]
            .into_iter()
            .find(|choice| choice.name().eq_ignore_ascii_case(text))
            .ok_or(ParseError::new(
                "<keyChoice> must be ME-based-key, UICC-based-key or ME-UICC-based-keys",
            ))
    }
}

/// One subscriber's settings for one service.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Uss {
    /// The service.
    pub id: ServiceId,
    /// The kind of service (TS 29.109 Annex B).
    pub service_type: u32,
    /// If set, only NAFs of this group get these settings.
    pub naf_group: Option<String>,
    /// The subscriber's identities at the service.
    pub identities: Vec<PublicId>,
    /// Authorisation flags.
    pub flags: Vec<u32>,
    /// The key that must be used.
    pub key_choice: Option<KeyChoice>,
}

impl Uss {
    /// Settings with no flags. A standard service's type is its number; any other is unspecific.
    pub fn new(id: ServiceId, identities: Vec<PublicId>) -> Self {
        let service_type =
            id.0.parse()
                .ok()
                .filter(|number| *number < 1_000_000)
                .unwrap_or(0);
        Self {
            id,
            service_type,
            naf_group: None,
            identities,
            flags: Vec::new(),
            key_choice: None,
        }
    }

    /// Reads the `ussList` that Zn carries. A whole `guss` is taken too.
    pub fn parse_list(text: &str) -> Result<Vec<Self>, ParseError> {
        let document = xml::parse(text, &["ussList", "guss"])?;
        let root = document.root_element();
        Self::parse_all(xml::children(root, "ussList").chain([root]))
    }

    /// Writes the `ussList` that Zn carries.
    pub fn list_to_xml(list: &[Self]) -> String {
        let content: String = list.iter().map(Self::to_xml).collect();
        format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<ussList xmlns=\"{NAMESPACE}\">{content}</ussList>"
        )
    }

    fn parse_all<'a, 'i: 'a>(
        lists: impl Iterator<Item = Node<'a, 'i>>,
    ) -> Result<Vec<Self>, ParseError> {
        let mut all = Vec::<Self>::new();
        for node in lists.flat_map(|list| xml::children(list, "uss")) {
            let uss = Self::parse(node)?;
            if all
                .iter()
                .any(|other| (&other.id, &other.naf_group) == (&uss.id, &uss.naf_group))
            {
                return fail(format!(
                    "two <uss> have the id {} and the same nafGroup",
                    uss.id
                ));
            }
            all.push(uss);
        }
        Ok(all)
    }

    fn parse(node: Node<'_, '_>) -> Result<Self, ParseError> {
        let attribute = |name| {
            node.attributes()
                .find(|a| a.name() == name)
                .map(|a| a.value().trim())
        };
        let list = |outer, inner| {
            xml::children(node, outer)
                .flat_map(move |n| xml::children(n, inner))
                .map(xml::text)
        };
        let id = attribute("id")
            .ok_or(ParseError::new("a <uss> has no id"))?
            .parse()?;
        let mut uss = Self::new(
            id,
            list("uids", "uid")
                .map(|uid| uid.parse())
                .collect::<Result<_, _>>()?,
        );
        if let Some(text) = attribute("type") {
            uss.service_type = number("a <uss> type", text)?;
        }
        uss.naf_group = attribute("nafGroup")
            .filter(|group| !group.is_empty())
            .map(String::from);
        if uss
            .naf_group
            .as_ref()
            .is_some_and(|group| group.contains(char::is_control))
        {
            return fail("a nafGroup cannot hold a control character");
        }
        uss.flags = list("flags", "flag")
            .map(|flag| number("a <flag>", &flag))
            .collect::<Result<_, _>>()?;
        uss.key_choice = extension(node, "keyChoice")?
            .map(|text| KeyChoice::parse(&text))
            .transpose()?;
        Ok(uss)
    }

    fn to_xml(&self) -> String {
        let group = self
            .naf_group
            .as_ref()
            .map(|group| format!(" nafGroup=\"{}\"", xml::escape(group)));
        let uids: String = self
            .identities
            .iter()
            .map(|id| element("uid", &xml::escape(id.as_str())))
            .collect();
        let flags: String = self
            .flags
            .iter()
            .map(|flag| element("flag", flag))
            .collect();
        let choice = self
            .key_choice
            .map(|choice| element("Extension", &element("keyChoice", &choice.name())));
        format!(
            "<uss id=\"{}\" type=\"{}\"{}><uids>{uids}</uids><flags>{flags}</flags>{}</uss>",
            xml::escape(&self.id.0),
            self.service_type,
            group.unwrap_or_default(),
            choice.unwrap_or_default()
        )
    }
}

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
    /// Reads a document of up to 64 KiB, in any namespace or none. Unknown elements are skipped and a DTD is refused.
    pub fn parse(text: &str) -> Result<Self, ParseError> {
        let document = xml::parse(text, &["guss"])?;
        let root = document.root_element();
        let mut guss = Self {
            id: root.attribute("id").map(String::from),
            ..Self::default()
        };
        if let Some(info) = xml::child(root, "bsfInfo")? {
            guss.gba_u = match xml::child(info, "uiccType")?.map(xml::text).as_deref() {
                None | Some("" | "GBA") => false,
                Some("GBA_U") => true,
                Some(_) => return fail("<uiccType> must be GBA or GBA_U"),
            };
            if let Some(node) = xml::child(info, "lifeTime")? {
                match number("<lifeTime>", &xml::text(node))? {
                    0 => return fail("<lifeTime> must be at least 1 second"),
                    seconds => guss.lifetime = Some(Duration::from_secs(seconds.into())),
                }
            }
        }
        guss.services = Uss::parse_all(xml::children(root, "ussList"))?;
        guss.timestamp = extension(root, "timestamp")?
            .map(|text| text.parse())
            .transpose()?;
        Ok(guss)
    }

    /// The settings that a NAF of `group` gets for a service: its group's own, else the general ones.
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
        let id = self
            .id
            .as_ref()
            .map(|id| format!(" id=\"{}\"", xml::escape(id)))
            .unwrap_or_default();
        let card = element("uiccType", &if self.gba_u { "GBA_U" } else { "GBA" });
        let lifetime = self
            .lifetime
            .map(|lifetime| element("lifeTime", &lifetime.as_secs()))
            .unwrap_or_default();
        let services: String = self.services.iter().map(Uss::to_xml).collect();
        let stamp = self
            .timestamp
            .map(|time| element("Extension", &element("timestamp", &time)))
            .unwrap_or_default();
        format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<guss xmlns=\"{NAMESPACE}\"{id}>\
             <bsfInfo>{card}{lifetime}</bsfInfo><ussList>{services}</ussList>{stamp}</guss>"
        )
    }
}

fn element(name: &str, content: &dyn fmt::Display) -> String {
    format!("<{name}>{content}</{name}>")
}

fn number(what: &str, text: &str) -> Result<u32, ParseError> {
    text.parse().or_else(|_| {
        fail(format!(
            "{what} must be a whole number from 0 to {}",
            u32::MAX
        ))
    })
}

/// A later addition to the schema, which writers put in the element itself or in its `Extension`.
fn extension(node: Node<'_, '_>, name: &'static str) -> Result<Option<String>, ParseError> {
    let places = xml::children(node, "Extension").chain([node]);
    let mut found = places.flat_map(|place| xml::children(place, name));
    match (found.next(), found.next()) {
        (first, None) => Ok(first.map(xml::text)),
        _ => fail(format!("<{name}> appears twice")),
    }
}
