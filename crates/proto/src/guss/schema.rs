//! What the parts of the GUSS schema have in common, for reading and for writing.

use std::fmt::Display;

use roxmltree::Node;

use crate::{
    error::{ParseError, fail},
    xml,
};

pub(super) const XML_DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";

/// The namespace of Release 9, in which documents are written.
pub(super) const NAMESPACE: &str = "urn:3gpp:gba:GBAGUSSSchema-R9:2010-02";

/// Reads a whole number. An error names it as `what`.
pub(super) fn parse_number(what: &str, text: &str) -> Result<u32, ParseError> {
    let max = u32::MAX;
    text.parse()
        .or_else(|_| fail(format!("{what} must be a whole number from 0 to {max}")))
}

/// The text of a later addition to the schema. Writers put these either in the element itself or in
/// its `Extension`.
pub(super) fn extension_text(
    node: Node<'_, '_>,
    name: &'static str,
) -> Result<Option<String>, ParseError> {
    let places = xml::children(node, "Extension").chain([node]);
    let found = places.flat_map(|place| xml::children(place, name));
    Ok(xml::at_most_one(found, name)?.map(xml::text))
}

/// Writes an element. The content must be escaped already.
pub(super) fn element(name: &str, content: impl Display) -> String {
    format!("<{name}>{content}</{name}>")
}

/// Writes a later addition to the schema, inside an `Extension`.
pub(super) fn extension_element(name: &str, content: impl Display) -> String {
    element("Extension", element(name, content))
}

/// Writes an attribute with the space before it, or nothing if it has no value.
pub(super) fn optional_attribute(name: &str, value: Option<&str>) -> String {
    match value {
        Some(value) => format!(" {name}=\"{}\"", xml::escape(value)),
        None => String::new(),
    }
}
