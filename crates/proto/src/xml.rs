//! Reading by local name, since peers disagree on namespaces, and writing text as text.

use roxmltree::{Document, Node, ParsingOptions};

use crate::{ParseError, error::fail};

pub(crate) fn parse<'a>(text: &'a str, roots: &[&str]) -> Result<Document<'a>, ParseError> {
    // The parser's work grows with the square of an element's attributes.
    if text.len() > 64 << 10 {
        return fail("the XML is over 64 KiB");
    }
    let options = ParsingOptions {
        allow_dtd: false,
        nodes_limit: 20_000,
        ..Default::default()
    };
    let document = match Document::parse_with_options(
        text.trim_start_matches('\u{feff}').trim_start(),
        options,
    ) {
        Ok(document) => document,
        Err(roxmltree::Error::DtdDetected) => {
            return fail("the XML has a DTD, which is not allowed");
        }
        Err(error) => return fail(format!("the XML is malformed: {error}")),
    };
    if !roots.contains(&document.root_element().tag_name().name()) {
        return fail(format!(
            "the XML's root element must be <{}>",
            roots.join("> or <")
        ));
    }
    Ok(document)
}

pub(crate) fn children<'a, 'i>(
    node: Node<'a, 'i>,
    name: &'static str,
) -> impl Iterator<Item = Node<'a, 'i>> {
    node.children()
        .filter(move |child| child.is_element() && child.tag_name().name() == name)
}

/// The one child of that name. Two would leave open which is meant.
pub(crate) fn child<'a, 'i>(
    node: Node<'a, 'i>,
    name: &'static str,
) -> Result<Option<Node<'a, 'i>>, ParseError> {
    let mut found = children(node, name);
    match (found.next(), found.next()) {
        (first, None) => Ok(first),
        _ => fail(format!("<{name}> appears twice")),
    }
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
