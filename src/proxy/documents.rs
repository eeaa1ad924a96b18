//! Finds identities in XML, JSON and form bodies. It looks wherever a lenient parser might.

use std::fmt;

use http::{header, request::Parts};
use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};

use crate::{config::Check, naf::UaRefusal};
use simgate_net::message;

/// The values at the place that `check` names. A body that none of `all` can read is refused.
pub(super) fn claims(
    check: &Check,
    all: &[Check],
    head: &Parts,
    body: &[u8],
) -> Result<Vec<String>, UaRefusal> {
    let mut claims = Vec::new();
    if let Check::Form(name) = check {
        claims.extend(in_form(head.uri.query().unwrap_or_default(), name));
    }
    if body.is_empty() {
        return Ok(claims);
    }
    let media_type = media_type(head).map_err(UaRefusal::UncheckableBody)?;
    let reads = |check: &Check| match check {
        Check::Xml(_) => media_type.ends_with("/xml") || media_type.ends_with("+xml"),
        Check::Json(_) => media_type.ends_with("/json") || media_type.ends_with("+json"),
        Check::Form(_) => media_type == "application/x-www-form-urlencoded",
        _ => false,
    };
    if !all.iter().any(reads) {
        return Err(UaRefusal::UncheckableBody(
            "no check is for its Content-Type",
        ));
    }
    let text = str::from_utf8(body).map_err(|_| UaRefusal::UncheckableBody("it is not UTF-8"))?;
    let text = text.trim_start_matches('\u{feff}');
    // Some applications ignore Content-Type, so a body is also checked as whatever else it could be.
    let found = match check {
        Check::Xml(steps) if reads(check) || text.trim_start().starts_with('<') => {
            in_xml(text, steps)
        }
        Check::Json(steps) if reads(check) || text.trim_start().starts_with(['{', '[']) => {
            in_json(text, steps)
        }
        Check::Form(name) => Ok(in_form(text, name)),
        _ => Ok(Vec::new()),
    };
    claims.extend(found.map_err(UaRefusal::UncheckableBody)?);
    Ok(claims)
}

fn media_type(head: &Parts) -> Result<String, &'static str> {
    if message::items(&head.headers, &header::CONTENT_ENCODING)
        .any(|coding| !coding.eq_ignore_ascii_case(b"identity"))
    {
        return Err("it has a Content-Encoding");
    }
    let header = message::only(&head.headers, &header::CONTENT_TYPE)
        .map_err(|_| "Content-Type is repeated")?;
    let header = header
        .unwrap_or_default()
        .to_ascii_lowercase()
        .replace([' ', '\t', '"'], "");
    let mut parts = header.split(';');
    let media_type = parts.next().unwrap_or_default();
    if parts.any(|part| {
        part.starts_with("charset") && !matches!(part, "charset=utf-8" | "charset=us-ascii")
    }) {
        return Err("its charset is not UTF-8");
    }
    if media_type.contains(',') {
        Err("it has two content types")
    } else {
        Ok(media_type.into())
    }
}

/// Names compare as loosely as any framework compares them: in any case, and with `_` for punctuation.
fn same_name(left: &str, right: &str) -> bool {
    let fold = |c: char| {
        if c.is_alphanumeric() {
            c.to_uppercase().flat_map(char::to_lowercase).next()
        } else {
            None
        }
    };
    left.trim().chars().map(fold).eq(right.chars().map(fold))
}

fn in_form(form: &str, name: &str) -> Vec<String> {
    let is_named = |key: &str| {
        same_name(key, name) || same_name(key.split(['[', '\0']).next().unwrap_or(key), name)
    };
    let mut values = Vec::new();
    for pair in form.split('&') {
        // Some parsers split at semicolons too, which would find a field inside a value.
        let inner = pair.split(';').skip(1);
        let fields = std::iter::once(pair)
            .chain(inner)
            .flat_map(|pair| form_urlencoded::parse(pair.as_bytes()));
        values.extend(
            fields
                .filter(|(key, _)| is_named(key))
                .map(|(_, value)| value.into_owned()),
        );
    }
    values
}

fn in_xml(text: &str, steps: &[String]) -> Result<Vec<String>, &'static str> {
    let declaration = text
        .strip_prefix("<?xml")
        .and_then(|rest| rest.split("?>").next())
        .unwrap_or_default();
    let declaration = declaration
        .to_ascii_lowercase()
        .replace([' ', '\t', '\r', '\n'], "")
        .replace('\'', "\"");
    if declaration.matches("encoding=").count() != declaration.matches("encoding=\"utf-8\"").count()
    {
        return Err("its encoding is not UTF-8");
    }
    // The parser's work grows with the square of these.
    let attributes = |tag: &str| {
        tag.split('=')
            .skip(1)
            .filter(|rest| rest.trim_start().starts_with(['"', '\'']))
            .count()
    };
    if text.split('<').any(|tag| attributes(tag) > 64) || text.matches("xmlns").count() > 256 {
        return Err("it has over 64 attributes on an element, or over 256 namespace declarations");
    }
    let options = roxmltree::ParsingOptions {
        nodes_limit: 50_000,
        ..Default::default()
    };
    let document = roxmltree::Document::parse_with_options(text, options)
        .map_err(|_| "it is not well-formed XML with no DTD and at most 50,000 nodes")?;
    let mut nodes = vec![document.root()];
    for step in steps {
        if let Some(name) = step.strip_prefix('@') {
            let attributes = nodes.iter().flat_map(roxmltree::Node::attributes);
            return Ok(attributes
                .filter(|found| same_name(found.name(), name))
                .map(|found| found.value().into())
                .collect());
        }
        // Many parsers take the root element whatever its name.
        let is_named = |node: &roxmltree::Node<'_, '_>| {
            node.is_element()
                && (*node == document.root_element() || same_name(node.tag_name().name(), step))
        };
        nodes = nodes
            .iter()
            .flat_map(roxmltree::Node::children)
            .filter(is_named)
            .collect();
    }
    let text_of = |node: roxmltree::Node<'_, '_>| match node.children().all(|child| child.is_text())
    {
        true => Ok(node.text().unwrap_or_default().trim().into()),
        false => Err("the identity's element holds more than text"),
    };
    nodes.into_iter().map(text_of).collect()
}

/// JSON that keeps repeated keys, since parsers differ in which of them wins.
enum Json {
    Null,
    Text(String),
    Other,
    List(Vec<Json>),
    Object(Vec<(String, Json)>),
}

fn in_json(text: &str, steps: &[String]) -> Result<Vec<String>, &'static str> {
    let mut found = Vec::new();
    collect(
        &serde_json::from_str(text).map_err(|_| "it is not valid JSON")?,
        steps,
        &mut found,
    )?;
    Ok(found)
}

/// A step that is a number picks from a list; any other step, or none, looks into all its items.
fn collect(value: &Json, steps: &[String], found: &mut Vec<String>) -> Result<(), &'static str> {
    match (value, steps) {
        (Json::List(items), [step, rest @ ..]) if step.parse::<usize>().is_ok() => step
            .parse()
            .ok()
            .and_then(|index: usize| items.get(index))
            .map_or(Ok(()), |item| collect(item, rest, found)),
        (Json::List(items), _) => items
            .iter()
            .try_for_each(|item| collect(item, steps, found)),
        (Json::Object(members), [step, rest @ ..]) => members
            .iter()
            .filter(|(key, _)| same_name(key, step))
            .try_for_each(|(_, item)| collect(item, rest, found)),
        (Json::Text(text), []) => {
            found.push(text.clone());
            Ok(())
        }
        (Json::Other | Json::Object(_), []) => Err("the identity is not a string"),
        _ => Ok(()),
    }
}

struct JsonVisitor;

macro_rules! visit_scalars {
    ($($method:ident: $kind:ty),*) => {$(
        fn $method<E: Error>(self, _: $kind) -> Result<Json, E> {
            Ok(Json::Other)
        }
    )*};
}

impl<'de> Visitor<'de> for JsonVisitor {
    type Value = Json;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    visit_scalars!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_f64: f64);

    fn visit_unit<E: Error>(self) -> Result<Json, E> {
        Ok(Json::Null)
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Json, E> {
        Ok(Json::Text(text.into()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Json, A::Error> {
        std::iter::from_fn(|| items.next_element().transpose())
            .collect::<Result<_, _>>()
            .map(Json::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Json, A::Error> {
        std::iter::from_fn(|| members.next_entry().transpose())
            .collect::<Result<_, _>>()
            .map(Json::Object)
    }
}

impl<'de> Deserialize<'de> for Json {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(JsonVisitor)
    }
}
