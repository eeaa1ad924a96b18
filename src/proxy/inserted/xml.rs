//! Finds an element's text or an attribute's value in an XML body. Namespaces are ignored.

use roxmltree::{Document, Node, ParsingOptions};

use super::field_name;

// The parser's work grows with the square of the first two. The refusals below state all three.
const MAX_ATTRIBUTES_OF_ELEMENT: usize = 64;
const MAX_NAMESPACE_DECLARATIONS: usize = 256;
const MAX_NODES: u32 = 50_000;

/// Every value that `steps` lead to. They are local names from the root down, and the last may be
/// `@attribute`.
pub(super) fn values(text: &str, steps: &[String]) -> Result<Vec<String>, &'static str> {
    let document = parse(text)?;
    let mut nodes = vec![document.root()];
    for step in steps {
        if let Some(attribute) = step.strip_prefix('@') {
            return Ok(attribute_values(&nodes, attribute));
        }
        // Many parsers take the root element whatever its name.
        let matches_step = |element: &Node<'_, '_>| {
            *element == document.root_element()
                || field_name::resembles(element.tag_name().name(), step)
        };
        nodes = nodes
            .iter()
            .flat_map(Node::children)
            .filter(Node::is_element)
            .filter(matches_step)
            .collect();
    }
    nodes.into_iter().map(element_text).collect()
}

fn parse(text: &str) -> Result<Document<'_>, &'static str> {
    if declares_another_encoding(text) {
        return Err("its encoding is not UTF-8");
    }
    if is_too_costly_to_parse(text) {
        return Err("it has over 64 attributes on an element, or over 256 namespace declarations");
    }
    let options = ParsingOptions {
        nodes_limit: MAX_NODES,
        ..ParsingOptions::default()
    };
    Document::parse_with_options(text, options)
        .map_err(|_| "it is not well-formed XML with no DTD and at most 50,000 nodes")
}

fn declares_another_encoding(text: &str) -> bool {
    let Some(rest) = text.strip_prefix("<?xml") else {
        return false;
    };
    let declaration = rest.split("?>").next().unwrap_or_default();
    let declaration = declaration
        .to_ascii_lowercase()
        .replace([' ', '\t', '\r', '\n'], "")
        .replace('\'', "\"");
    let encodings = declaration.matches("encoding=").count();
    let utf_8_encodings = declaration.matches("encoding=\"utf-8\"").count();
    encodings != utf_8_encodings
}

/// Judges by the bare text, so it may count too many but never too few.
fn is_too_costly_to_parse(text: &str) -> bool {
    let has_crowded_tag = text
        .split('<')
        .any(|tag| count_attributes(tag) > MAX_ATTRIBUTES_OF_ELEMENT);
    has_crowded_tag || text.matches("xmlns").count() > MAX_NAMESPACE_DECLARATIONS
}

fn count_attributes(tag: &str) -> usize {
    tag.split('=')
        .skip(1)
        .filter(|value| value.trim_start().starts_with(['"', '\'']))
        .count()
}

fn attribute_values(elements: &[Node<'_, '_>], name: &str) -> Vec<String> {
    elements
        .iter()
        .flat_map(Node::attributes)
        .filter(|attribute| field_name::resembles(attribute.name(), name))
        .map(|attribute| attribute.value().into())
        .collect()
}

fn element_text(element: Node<'_, '_>) -> Result<String, &'static str> {
    if !element.children().all(|child| child.is_text()) {
        return Err("the identity's element holds more than text");
    }
    Ok(element.text().unwrap_or_default().trim().into())
}
