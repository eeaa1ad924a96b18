//! Finds the strings that a JSON pointer leads to in a body.

use std::fmt;

use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};

use super::field_name;

/// A JSON value that keeps repeated keys, since parsers differ in which of them wins.
enum JsonValue {
    Null,
    BooleanOrNumber,
    String(String),
    Array(Vec<JsonValue>),
    /// Each key with its value.
    Object(Vec<(String, JsonValue)>),
}

/// Every string that `steps` lead to.
pub(super) fn values(text: &str, steps: &[String]) -> Result<Vec<String>, &'static str> {
    let root: JsonValue = serde_json::from_str(text).map_err(|_| "it is not valid JSON")?;
    let mut found = Vec::new();
    collect(&root, steps, &mut found)?;
    Ok(found)
}

fn collect(
    value: &JsonValue,
    steps: &[String],
    found: &mut Vec<String>,
) -> Result<(), &'static str> {
    match (value, steps) {
        (JsonValue::Array(items), _) => collect_in_array(items, steps, found)?,
        (JsonValue::Object(members), [step, rest @ ..]) => {
            for (key, member) in members {
                if field_name::resembles(key, step) {
                    collect(member, rest, found)?;
                }
            }
        }
        (JsonValue::String(text), []) => found.push(text.clone()),
        (JsonValue::BooleanOrNumber | JsonValue::Object(_), []) => {
            return Err("the identity is not a string");
        }
        // A null names nobody, and no step leads into a plain value.
        (JsonValue::Null, _) | (JsonValue::String(_) | JsonValue::BooleanOrNumber, [_, ..]) => {}
    }
    Ok(())
}

/// A step that is a number picks one item. Any other step, or none, looks into them all.
fn collect_in_array(
    items: &[JsonValue],
    steps: &[String],
    found: &mut Vec<String>,
) -> Result<(), &'static str> {
    if let [step, rest @ ..] = steps
        && let Ok(index) = step.parse::<usize>()
    {
        return match items.get(index) {
            Some(item) => collect(item, rest, found),
            None => Ok(()),
        };
    }
    for item in items {
        collect(item, steps, found)?;
    }
    Ok(())
}

impl<'de> Deserialize<'de> for JsonValue {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(JsonVisitor)
    }
}

struct JsonVisitor;

impl<'de> Visitor<'de> for JsonVisitor {
    type Value = JsonValue;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("JSON")
    }

    fn visit_unit<E: Error>(self) -> Result<JsonValue, E> {
        Ok(JsonValue::Null)
    }

    fn visit_bool<E: Error>(self, _: bool) -> Result<JsonValue, E> {
        Ok(JsonValue::BooleanOrNumber)
    }

    fn visit_i64<E: Error>(self, _: i64) -> Result<JsonValue, E> {
        Ok(JsonValue::BooleanOrNumber)
    }

    fn visit_u64<E: Error>(self, _: u64) -> Result<JsonValue, E> {
        Ok(JsonValue::BooleanOrNumber)
    }

    fn visit_f64<E: Error>(self, _: f64) -> Result<JsonValue, E> {
        Ok(JsonValue::BooleanOrNumber)
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<JsonValue, E> {
        Ok(JsonValue::String(text.into()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut array: A) -> Result<JsonValue, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = array.next_element()? {
            items.push(item);
        }
        Ok(JsonValue::Array(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut object: A) -> Result<JsonValue, A::Error> {
        let mut members = Vec::new();
        while let Some(member) = object.next_entry()? {
            members.push(member);
        }
        Ok(JsonValue::Object(members))
    }
}
