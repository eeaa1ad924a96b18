//! Open5GS's subscribers as `mongoexport` writes them: JSON documents in a row, or in an array.

use anyhow::{Result, bail};
use serde_json::Value;
use zeroize::Zeroizing;

use super::{
    Column, LINE_LIMIT, Place, Reading, SqnBase,
    record::Row,
    text::{self, Text},
};

const CURE: &str = "export it again with mongoexport";
const FIELDS: [(Column, &str); 7] = [
    (Column::Imsi, "/imsi"),
    (Column::Msisdn, "/msisdn"),
    (Column::K, "/security/k"),
    (Column::Opc, "/security/opc"),
    (Column::Op, "/security/op"),
    (Column::Amf, "/security/amf"),
    (Column::Sqn, "/security/sqn"),
];

/// A title above a table may start with a bracket too.
pub(super) fn is_next(text: &mut Text<'_>) -> Result<bool> {
    Ok(matches!(text.peek()?[..], [b'{', ..] | [b'[', b'{' | b']']))
}

/// Documents are cut out one by one, so that an array of any length needs the memory of one.
pub(super) fn read(text: &mut Text<'_>, reading: &mut Reading<'_>) -> Result<()> {
    reading.found.format = "Open5GS export";
    let mut in_array = false;
    loop {
        let place = text.place();
        match (text.byte()?, in_array) {
            (None, false) => return Ok(()),
            (None, true) => {
                bail!(place.fault(format!("the array never ends, so it was cut short; {CURE}")))
            }
            (Some(b'['), false) | (Some(b']'), true) => in_array = !in_array,
            (Some(b' ' | b'\t' | b'\n' | b',' | 0x1a), _) => {}
            (Some(b'{'), _) => {
                match serde_json::from_str(&text::decoded(&document(text, place)?)) {
                    Ok(document) => subscriber(&document, place, reading)?,
                    Err(error) => {
                        let place = Place::line(place.line + error.line().saturating_sub(1) as i64);
                        reading.fault(place.fault(format!("this is not valid JSON; {CURE}")))?;
                    }
                }
            }
            _ => bail!(place.fault(format!(
                "something other than a JSON document stands here; {CURE}"
            ))),
        }
    }
}

/// Reads up to the brace that closes the one just read.
fn document(text: &mut Text<'_>, place: Place) -> Result<Zeroizing<Vec<u8>>> {
    let (mut bytes, mut depth, mut in_string, mut is_escaped) =
        (Zeroizing::new(vec![b'{']), 1, false, false);
    while depth > 0 {
        let Some(byte) = text.byte()? else {
            bail!(place.fault(format!("the document that starts here never ends; {CURE}")));
        };
        if bytes.len() == LINE_LIMIT {
            bail!(place.fault(format!(
                "the document is over the limit of {} KiB; {CURE}",
                LINE_LIMIT >> 10
            )));
        }
        bytes.push(byte);
        match byte {
            _ if std::mem::take(&mut is_escaped) => {}
            b'\\' => is_escaped = in_string,
            b'"' => in_string = !in_string,
            b'{' if !in_string => depth += 1,
            b'}' if !in_string => depth -= 1,
            _ => {}
        }
    }
    Ok(bytes)
}

fn scalar(value: &Value) -> Option<String> {
    match value {
        Value::Null => Some(String::new()),
        Value::String(text) => Some(text.clone()),
        Value::Number(number) => Some(number.to_string()),
        Value::Object(_) => ["$numberLong", "$numberInt", "$numberDouble"]
            .iter()
            .find_map(|name| scalar(value.get(name)?)),
        Value::Bool(_) | Value::Array(_) => None,
    }
}

fn subscriber(document: &Value, place: Place, reading: &mut Reading<'_>) -> Result<()> {
    let mut cells = Vec::new();
    for (column, pointer) in FIELDS {
        let mut value = document.pointer(pointer).unwrap_or(&Value::Null);
        if let (Column::Msisdn, Value::Array(numbers)) = (column, value) {
            if numbers.len() > 1 {
                reading.warn("of a subscriber's several MSISDNs, only the first is stored");
            }
            value = numbers.first().unwrap_or(&Value::Null);
        }
        let Some(text) = scalar(value) else {
            return reading.fault(
                place
                    .fault(format!("it is neither text nor a number; {CURE}"))
                    .in_column(column),
            );
        };
        cells.push((column, Zeroizing::new(text)));
    }
    let mut row = Row::new(
        place,
        cells.iter().map(|(column, text)| (*column, text.as_str())),
    );
    // Open5GS counts in decimal. Only padding or letters in a string suggest that something else wrote it.
    let text = document.pointer("/security/sqn").and_then(Value::as_str);
    let is_plain = text.is_none_or(|text| super::cell::is_digits(text) && !text.starts_with('0'));
    row.sqn_base = is_plain.then_some(SqnBase::Decimal);
    reading.row(&row)
}
