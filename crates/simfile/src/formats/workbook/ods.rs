//! OpenDocument workbooks, which are read from their `content.xml`.
//!
//! calamine is not used for these. It would lay out every repeated row and column, so that a tiny
//! file could fill the memory.

use std::{
    io::{BufReader, Read},
    iter, mem,
};

use anyhow::{Result, bail};
use quick_xml::{
    Reader,
    escape::resolve_predefined_entity,
    events::{BytesEnd, BytesRef, BytesStart, Event},
};

use super::{
    faults::{OrDamaged, damaged},
    sheets::{COLUMN_LIMIT, SheetReader},
};
use crate::{cell, collector::Collector, fault::Fault};

/// The most spaces that one `<text:s>` is taken to stand for.
const SPACE_LIMIT: u32 = 16;

pub(super) fn read(content: impl Read, collector: &mut Collector<'_>) -> Result<()> {
    let mut xml = Reader::from_reader(BufReader::new(content));
    xml.config_mut().expand_empty_elements = true;
    let mut parser = OdsParser::new(SheetReader::new("OpenDocument workbook", collector));
    let mut buffer = Vec::new();
    let mut open_elements = 0i64;
    loop {
        buffer.clear();
        let event = xml.read_event_into(&mut buffer).or_damaged()?;
        match event {
            Event::Start(_) => open_elements += 1,
            Event::End(_) => open_elements -= 1,
            Event::Eof => break,
            _ => {}
        }
        parser.handle(event)?;
    }
    if open_elements != 0 {
        bail!(damaged());
    }
    parser.sheets.finish()
}

/// Follows the elements of `content.xml`, and hands on each cell as it ends.
struct OdsParser<'a, 'c> {
    sheets: SheetReader<'a, 'c>,
    /// The present row, counted from 0.
    row: u32,
    /// How many rows the present row's element stands for.
    row_repeats: u32,
    /// The present column, counted from 0.
    column: u32,
    /// How many columns the present cell's element stands for.
    column_repeats: u32,
    /// What the present cell shows.
    text: String,
    /// The present cell's value, if it is a number.
    number: Option<f64>,
    in_paragraph: bool,
    /// A comment on a cell has paragraphs too, but they are no part of the cell's text.
    in_annotation: bool,
}

impl<'a, 'c> OdsParser<'a, 'c> {
    fn new(sheets: SheetReader<'a, 'c>) -> Self {
        Self {
            sheets,
            row: 0,
            row_repeats: 1,
            column: 0,
            column_repeats: 1,
            text: String::new(),
            number: None,
            in_paragraph: false,
            in_annotation: false,
        }
    }

    fn handle(&mut self, event: Event<'_>) -> Result<()> {
        match event {
            Event::End(element) if element.local_name().into_inner() == "annotation" => {
                self.in_annotation = false;
            }
            _ if self.in_annotation => {}
            Event::Start(element) => self.start_element(&element)?,
            Event::End(element) => self.end_element(&element)?,
            Event::Text(part) if self.in_paragraph => self.text += &part.xml10_content(),
            Event::GeneralRef(reference) if self.in_paragraph => self.add_reference(&reference)?,
            _ => {}
        }
        Ok(())
    }

    fn start_element(&mut self, element: &BytesStart<'_>) -> Result<(), Fault> {
        match element.local_name().into_inner() {
            "annotation" => self.in_annotation = true,
            "table" => self.row = 0,
            "table-row" => {
                self.row_repeats = repeats(element, "number-rows-repeated")?;
                self.column = 0;
            }
            "table-cell" | "covered-table-cell" => {
                self.column_repeats = repeats(element, "number-columns-repeated")?;
                let value = attribute(element, "value");
                self.number = value.map(|value| value.parse()).transpose().or_damaged()?;
                self.text.clear();
            }
            "p" => {
                if !self.text.is_empty() {
                    self.text.push('\n');
                }
                self.in_paragraph = true;
            }
            "s" => {
                let spaces = repeats(element, "c")?.min(SPACE_LIMIT);
                self.text.extend(iter::repeat_n(' ', spaces as usize));
            }
            "tab" => self.text.push('\t'),
            "line-break" => self.text.push('\n'),
            _ => {}
        }
        Ok(())
    }

    fn end_element(&mut self, element: &BytesEnd<'_>) -> Result<()> {
        match element.local_name().into_inner() {
            "p" => self.in_paragraph = false,
            "table-cell" | "covered-table-cell" => self.end_cell()?,
            // A row's repeats would be the same subscriber again, so they are only counted.
            "table-row" => self.row = self.row.saturating_add(self.row_repeats),
            "table" => self.sheets.end_sheet()?,
            _ => {}
        }
        Ok(())
    }

    fn end_cell(&mut self) -> Result<()> {
        let text = match self.number {
            // What a number's cell shows depends on its format, so the value is taken instead.
            Some(number) => cell::from_number(number),
            None => mem::take(&mut self.text),
        };
        let next_column = self.column.saturating_add(self.column_repeats);
        if !text.is_empty() {
            for column in self.column..next_column.min(COLUMN_LIMIT) {
                self.sheets.add_cell(self.row, column, text.clone())?;
            }
        }
        self.column = next_column;
        Ok(())
    }

    /// Adds what the likes of `&#65;` and `&amp;` stand for.
    fn add_reference(&mut self, reference: &BytesRef<'_>) -> Result<(), Fault> {
        match reference.resolve_char_ref().or_damaged()? {
            Some(character) => self.text.push(character),
            None => self.text += resolve_predefined_entity(reference).ok_or_else(damaged)?,
        }
        Ok(())
    }
}

/// The value of the attribute with this local name.
fn attribute(element: &BytesStart<'_>, name: &str) -> Option<String> {
    let found = element
        .attributes()
        .with_checks(false)
        .flatten()
        .find(|attribute| attribute.key.local_name().into_inner() == name)?;
    Some(found.value.into())
}

/// The count in the attribute with this name. It is 1 if the element has no such attribute.
fn repeats(element: &BytesStart<'_>, name: &str) -> Result<u32, Fault> {
    match attribute(element, name) {
        Some(count) => count.parse().or_damaged(),
        None => Ok(1),
    }
}
