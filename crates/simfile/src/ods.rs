//! OpenDocument workbooks, from their `content.xml`.
//!
//! calamine would lay out every repeated row and column, so that a tiny file could fill the memory.

use std::io::{BufReader, Read};

use anyhow::Result;
use quick_xml::{
    Reader,
    escape::resolve_predefined_entity,
    events::{BytesStart, Event},
};

use super::{
    Fault, Reading,
    workbook::{self, COLUMN_LIMIT, Sheets, damaged},
};

fn attribute(element: &BytesStart<'_>, name: &str) -> Option<String> {
    let mut attributes = element.attributes();
    let found = attributes
        .with_checks(false)
        .flatten()
        .find(|found| found.key.local_name().into_inner() == name);
    found.map(|found| found.value.into())
}

fn repeats(element: &BytesStart<'_>, name: &str) -> Result<u32, Fault> {
    attribute(element, name).map_or(Ok(1), |count| count.parse().map_err(damaged))
}

pub(super) fn read(content: impl Read, reading: &mut Reading<'_>) -> Result<()> {
    let (mut xml, mut buffer) = (Reader::from_reader(BufReader::new(content)), Vec::new());
    xml.config_mut().expand_empty_elements = true;
    let mut sheets = Sheets::new("OpenDocument workbook", reading);
    let (mut row, mut rows, mut column, mut columns) = (0u32, 1, 0u32, 1);
    let (mut text, mut number, mut in_paragraph, mut in_note, mut depth) =
        (String::new(), None, false, false, 0);
    loop {
        buffer.clear();
        let event = xml.read_event_into(&mut buffer).map_err(damaged)?;
        depth +=
            i64::from(matches!(event, Event::Start(_))) - i64::from(matches!(event, Event::End(_)));
        match event {
            Event::End(end) if end.local_name().into_inner() == "annotation" => in_note = false,
            Event::Eof if depth == 0 => return sheets.finish(),
            Event::Eof => return Err(damaged(()).into()),
            _ if in_note => {}
            Event::Start(start) => match start.local_name().into_inner() {
                "annotation" => in_note = true,
                "table" => row = 0,
                "table-row" => (rows, column) = (repeats(&start, "number-rows-repeated")?, 0),
                "table-cell" | "covered-table-cell" => {
                    columns = repeats(&start, "number-columns-repeated")?;
                    // What a number's cell shows is only its format's doing.
                    number = attribute(&start, "value")
                        .map(|value| value.parse().map_err(damaged))
                        .transpose()?;
                    text.clear();
                }
                "p" => {
                    text.extend((!text.is_empty()).then_some('\n'));
                    in_paragraph = true;
                }
                "s" => text.extend(std::iter::repeat_n(
                    ' ',
                    repeats(&start, "c")?.min(16) as usize,
                )),
                "tab" => text.push('\t'),
                "line-break" => text.push('\n'),
                _ => {}
            },
            Event::Text(part) if in_paragraph => text += &part.xml10_content(),
            Event::GeneralRef(entity) if in_paragraph => match entity
                .resolve_char_ref()
                .map_err(damaged)?
            {
                Some(character) => text.push(character),
                None => text += resolve_predefined_entity(&entity).ok_or_else(|| damaged(()))?,
            },
            Event::End(end) => match end.local_name().into_inner() {
                "p" => in_paragraph = false,
                "table-cell" | "covered-table-cell" => {
                    let text = number.map_or_else(|| std::mem::take(&mut text), workbook::number);
                    let next = column.saturating_add(columns);
                    if !text.is_empty() {
                        (column..next.min(COLUMN_LIMIT))
                            .try_for_each(|at| sheets.cell(row, at, text.clone()))?;
                    }
                    column = next;
                }
                // A row's repeats are the same subscriber again.
                "table-row" => row = row.saturating_add(rows),
                "table" => sheets.end_sheet()?,
                _ => {}
            },
            _ => {}
        }
    }
}
