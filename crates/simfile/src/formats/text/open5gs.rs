//! Open5GS's subscribers as `mongoexport` writes them: JSON documents one after another, or in an
//! array.
//!
//! The documents are cut out and parsed one by one, so that an array of any length needs the memory
//! of one.

use anyhow::{Result, bail};
use serde_json::Value;
use zeroize::Zeroizing;

use super::reader::{TextReader, decode};
use crate::{
    cell,
    collector::Collector,
    column::{Column, SqnBase},
    fault::Place,
    limits::{LINE_LIMIT, LINE_LIMIT_KIB},
    named_row::NamedRow,
};

const CURE: &str = "export it again with mongoexport";
const DOS_END_OF_FILE: u8 = 0x1a;

const SQN_POINTER: &str = "/security/sqn";
/// Each column, with the JSON pointer to it in a subscriber's document.
const POINTERS: [(Column, &str); 7] = [
    (Column::Imsi, "/imsi"),
    (Column::Msisdn, "/msisdn"),
    (Column::K, "/security/k"),
    (Column::Opc, "/security/opc"),
    (Column::Op, "/security/op"),
    (Column::Amf, "/security/amf"),
    (Column::Sqn, SQN_POINTER),
];

/// MongoDB's extended JSON wraps a number in an object, under one of these names.
const NUMBER_WRAPPERS: [&str; 3] = ["$numberLong", "$numberInt", "$numberDouble"];

/// Whether the text is JSON. A bracket alone does not show that, since a heading above a table may
/// start with one too.
pub(crate) fn starts_here(reader: &mut TextReader<'_>) -> Result<bool> {
    let start = reader.peek_visible(2)?;
    Ok(matches!(start[..], [b'{', ..] | [b'[', b'{' | b']']))
}

pub(crate) fn read(reader: &mut TextReader<'_>, collector: &mut Collector<'_>) -> Result<()> {
    collector.set_format("Open5GS export");
    let mut in_array = false;
    while let Some(byte) = reader.next_byte()? {
        let place = reader.place();
        match byte {
            b'[' if !in_array => in_array = true,
            b']' if in_array => in_array = false,
            b' ' | b'\t' | b'\n' | b',' | DOS_END_OF_FILE => {}
            b'{' => read_document(reader, place, collector)?,
            _ => bail!(place.fault(format!(
                "something other than a JSON document stands here; {CURE}"
            ))),
        }
    }
    if in_array {
        let message = format!("the array never ends, so it was cut short; {CURE}");
        bail!(reader.place().fault(message));
    }
    Ok(())
}

/// Reads the document whose opening brace has just been read, at `place`.
fn read_document(
    reader: &mut TextReader<'_>,
    place: Place,
    collector: &mut Collector<'_>,
) -> Result<()> {
    let text = decode(&cut_out_document(reader, place)?);
    match serde_json::from_str(&text) {
        Ok(document) => read_subscriber(&document, place, collector),
        Err(error) => {
            let lines_further = error.line().saturating_sub(1);
            let place = Place::line(place.line + lines_further as i64);
            collector.add_fault(place.fault(format!("this is not valid JSON; {CURE}")))
        }
    }
}

/// Reads up to the brace that closes the one just read, and gives all from one to the other.
fn cut_out_document(reader: &mut TextReader<'_>, place: Place) -> Result<Zeroizing<Vec<u8>>> {
    let mut bytes = Zeroizing::new(vec![b'{']);
    let mut depth = 1;
    let mut in_string = false;
    let mut is_escaped = false;
    while depth > 0 {
        let Some(byte) = reader.next_byte()? else {
            bail!(place.fault(format!("the document that starts here never ends; {CURE}")));
        };
        if bytes.len() == LINE_LIMIT {
            bail!(place.fault(format!(
                "the document is over the limit of {LINE_LIMIT_KIB} KiB; {CURE}"
            )));
        }
        bytes.push(byte);
        if is_escaped {
            is_escaped = false;
            continue;
        }
        match byte {
            b'\\' if in_string => is_escaped = true,
            b'"' => in_string = !in_string,
            b'{' if !in_string => depth += 1,
            b'}' if !in_string => depth -= 1,
            _ => {}
        }
    }
    Ok(bytes)
}

fn read_subscriber(document: &Value, place: Place, collector: &mut Collector<'_>) -> Result<()> {
    let mut cells = Vec::new();
    for (column, pointer) in POINTERS {
        let mut value = document.pointer(pointer).unwrap_or(&Value::Null);
        if column == Column::Msisdn
            && let Value::Array(numbers) = value
        {
            if numbers.len() > 1 {
                collector.warn("of a subscriber's several MSISDNs, only the first is stored");
            }
            value = numbers.first().unwrap_or(&Value::Null);
        }
        let Some(text) = as_cell(value) else {
            let message = format!("it is neither text nor a number; {CURE}");
            return collector.add_fault(place.fault_in(column, message));
        };
        cells.push((column, Zeroizing::new(text)));
    }

    let mut row = NamedRow::new(place);
    for (column, text) in &cells {
        row.set(*column, text);
    }
    row.sqn_base = sqn_base(document);
    collector.add_row(&row)
}

/// The text of a value that is text, a number or null.
fn as_cell(value: &Value) -> Option<String> {
    match value {
        Value::Null => Some(String::new()),
        Value::String(text) => Some(text.clone()),
        Value::Number(number) => Some(number.to_string()),
        Value::Object(_) => NUMBER_WRAPPERS
            .iter()
            .find_map(|name| as_cell(value.get(name)?)),
        Value::Bool(_) | Value::Array(_) => None,
    }
}

/// Open5GS counts in decimal. Only a string with padding or letters suggests that something else
/// wrote the SQN, and its base is then left open.
fn sqn_base(document: &Value) -> Option<SqnBase> {
    match document.pointer(SQN_POINTER).and_then(Value::as_str) {
        Some(text) if !cell::is_digits(text) || text.starts_with('0') => None,
        _ => Some(SqnBase::Decimal),
    }
}
