//! User Security Settings (USS): the part of a GUSS that concerns one service, and the only part
//! that a NAF sees.

use roxmltree::Node;

use super::{
    schema::{
        NAMESPACE, XML_DECLARATION, element, extension_element, extension_text, optional_attribute,
        parse_number,
    },
    service_id::ServiceId,
};
use crate::{
    error::{ParseError, fail},
    identity::PublicId,
    xml,
};

const UNSPECIFIC_SERVICE: u32 = 0;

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
        let service_type = id.standard_number().unwrap_or(UNSPECIFIC_SERVICE);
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
        format!("{XML_DECLARATION}<ussList xmlns=\"{NAMESPACE}\">{content}</ussList>")
    }

    /// Reads every `uss` in these `ussList` elements.
    pub(super) fn parse_all<'a, 'i: 'a>(
        lists: impl Iterator<Item = Node<'a, 'i>>,
    ) -> Result<Vec<Self>, ParseError> {
        let mut all = Vec::new();
        for node in lists.flat_map(|list| xml::children(list, "uss")) {
            let uss = Self::parse(node)?;
            let is_twin = |other: &Self| other.id == uss.id && other.naf_group == uss.naf_group;
            if all.iter().any(is_twin) {
                let id = uss.id;
                return fail(format!("two <uss> have the id {id} and the same nafGroup"));
            }
            all.push(uss);
        }
        Ok(all)
    }

    fn parse(node: Node<'_, '_>) -> Result<Self, ParseError> {
        let Some(id) = attribute(node, "id") else {
            return fail("a <uss> has no id");
        };
        let mut uss = Self::new(id.parse()?, Vec::new());
        for uid in list_items(node, "uids", "uid") {
            uss.identities.push(uid.parse()?);
        }
        if let Some(text) = attribute(node, "type") {
            uss.service_type = parse_number("a <uss> type", text)?;
        }
        if let Some(group) = attribute(node, "nafGroup")
            && !group.is_empty()
        {
            if group.contains(char::is_control) {
                return fail("a nafGroup cannot hold a control character");
            }
            uss.naf_group = Some(group.into());
        }
        for flag in list_items(node, "flags", "flag") {
            uss.flags.push(parse_number("a <flag>", &flag)?);
        }
        if let Some(text) = extension_text(node, "keyChoice")? {
            uss.key_choice = Some(KeyChoice::parse(&text)?);
        }
        Ok(uss)
    }

    pub(super) fn to_xml(&self) -> String {
        let id = xml::escape(self.id.as_str());
        let service_type = self.service_type;
        let group = optional_attribute("nafGroup", self.naf_group.as_deref());
        let uids: String = self
            .identities
            .iter()
            .map(|identity| element("uid", xml::escape(identity.as_str())))
            .collect();
        let flags: String = self
            .flags
            .iter()
            .map(|flag| element("flag", flag))
            .collect();
        let key_choice = match self.key_choice {
            Some(choice) => extension_element("keyChoice", choice.name()),
            None => String::new(),
        };
        format!(
            "<uss id=\"{id}\" type=\"{service_type}\"{group}>\
             <uids>{uids}</uids><flags>{flags}</flags>{key_choice}</uss>"
        )
    }
}

/// The trimmed value of the attribute with this local name.
fn attribute<'a>(node: Node<'a, '_>, name: &str) -> Option<&'a str> {
    let mut attributes = node.attributes();
    let attribute = attributes.find(|attribute| attribute.name() == name)?;
    Some(attribute.value().trim())
}

/// The text of each `item` element inside the `list` elements of a node.
fn list_items(
    node: Node<'_, '_>,
    list: &'static str,
    item: &'static str,
) -> impl Iterator<Item = String> {
    xml::children(node, list)
        .flat_map(move |list| xml::children(list, item))
        .map(xml::text)
}
