//! Reading and writing the small XML documents of GBA.
//!
//! Elements are found by their local names alone, since peers disagree on namespaces.

use roxmltree::{Document, Node, ParsingOptions};

use crate::error::{ParseError, fail};

/// The parser's work grows with the square of an element's attributes, so its input is kept small.
const MAX_OCTETS: usize = 64 * 1024;
const MAX_NODES: u32 = 20_000;

const BYTE_ORDER_MARK: char = '\u{feff}';

/// Parses a document whose root element has one of the names in `roots`.
pub(crate) fn parse<'a>(text: &'a str, roots: &[&str]) -> Result<Document<'a>, ParseError> {
    if text.len() > MAX_OCTETS {
        return fail("the XML is over 64 KiB");
    }
    let options = ParsingOptions {
        allow_dtd: false,
        nodes_limit: MAX_NODES,
        ..Default::default()
    };
    let text = text.trim_start_matches(BYTE_ORDER_MARK).trim_start();
    let document = match Document::parse_with_options(text, options) {
        Ok(document) => document,
        Err(roxmltree::Error::DtdDetected) => {
            return fail("the XML has a DTD, which is not allowed");
        }
        Err(error) => return fail(format!("the XML is malformed: {error}")),
    };
    if !roots.contains(&document.root_element().tag_name().name()) {
        let expected = roots.join("> or <");
        return fail(format!("the XML's root element must be <{expected}>"));
    }
    Ok(document)
}

/// The child elements with this local name.
pub(crate) fn children<'a, 'i>(
    node: Node<'a, 'i>,
    name: &'static str,
) -> impl Iterator<Item = Node<'a, 'i>> {
    node.children()
        .filter(move |child| child.is_element() && child.tag_name().name() == name)
}

/// The child element with this local name, if there is one.
pub(crate) fn child<'a, 'i>(
    node: Node<'a, 'i>,
    name: &'static str,
) -> Result<Option<Node<'a, 'i>>, ParseError> {
    at_most_one(children(node, name), name)
}

/// The element in `found`, if there is one. Two are an error, since they leave open which is meant.
pub(crate) fn at_most_one<'a, 'i: 'a>(
    mut found: impl Iterator<Item = Node<'a, 'i>>,
    name: &str,
) -> Result<Option<Node<'a, 'i>>, ParseError> {
    let first = found.next();
    if found.next().is_some() {
        return fail(format!("<{name}> appears twice"));
    }
    Ok(first)
}

/// All the element's own text, even where a comment splits it.
pub(crate) fn text(node: Node<'_, '_>) -> String {
    let whole: String = node
        .children()
        .filter(Node::is_text)
        .filter_map(|part| part.text())
        .collect();
    whole.trim().to_owned()
}

/// Makes text safe to write as the content of an element or the value of an attribute.
pub(crate) fn escape(text: &str) -> String {
    let text = text
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;");
    if !text.contains(['\t', '\n', '\r']) {
        return text;
    }
    // In an attribute, a reader would turn these into spaces.
    text.replace('\t', "&#9;")
        .replace('\n', "&#10;")
        .replace('\r', "&#13;")
}
