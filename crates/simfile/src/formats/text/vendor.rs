//! SIM vendors' `.out` batches.
//!
//! A batch has a header of `Name : value` lines, then a line that names the columns, and then rows
//! with spaces between their cells. One file may hold several batches.
//!
//! ```text
//! Quantity : 1
//! var_out: IMSI/KI/OPC
//! 001010000000001 465b5ce8… cd63cb71…
//! ```

use std::mem;

use anyhow::{Result, bail};

use super::{
    reader::{TextLine, TextReader},
    splitter::Cells,
};
use crate::{
    cell,
    collector::Collector,
    fault::{Fault, Place},
    options::Options,
    table::TableReader,
    titles,
};

/// What the lines above a batch's `var_out` say about it.
#[derive(Default)]
pub(super) struct BatchHeader {
    quantity: Option<Quantity>,
    encryption: Encryption,
}

/// The number of rows that a header announces.
struct Quantity {
    place: Place,
    /// It is `None` if the line has no whole number.
    rows: Option<u64>,
}

/// What a header says of a transport key, and in which line.
#[derive(Default)]
enum Encryption {
    #[default]
    Unstated,
    Clear(Place),
    Encrypted(Place),
}

/// The `var_out` line, which names a batch's columns.
pub(super) struct BatchTitles {
    place: Place,
    titles: Vec<String>,
}

/// One `Name : value` line.
struct HeaderField<'a> {
    /// It is in the normal form of a title.
    name: String,
    value: &'a str,
}

impl<'a> HeaderField<'a> {
    /// A row can have colons too, in a key. But a name starts with a letter, and is not in a line
    /// that holds a subscriber.
    fn parse(line: &'a str) -> Option<Self> {
        let (name, value) = line.split_once(':')?;
        if !cell::clean(name).starts_with(char::is_alphabetic) || cell::holds_card(line) {
            return None;
        }
        Some(Self {
            name: titles::normalised(name),
            value: cell::clean(value),
        })
    }
}

impl Encryption {
    /// Reads the value of a line that names the transport key. Index 0 stands for none.
    fn parse(value: &str, place: Place) -> Self {
        if value.is_empty() {
            return Self::Unstated;
        }
        match titles::normalised(value).trim_matches('0') {
            "" | "none" | "no" => Self::Clear(place),
            _ => Self::Encrypted(place),
        }
    }
}

impl BatchHeader {
    /// Takes note of a line, if it is a field that matters.
    pub(super) fn note(&mut self, line: &TextLine) {
        let Some(field) = HeaderField::parse(&line.text) else {
            return;
        };
        match field.name.as_str() {
            "quantity" | "qty" => {
                self.quantity = Some(Quantity {
                    place: line.place,
                    rows: field.value.parse().ok(),
                });
            }
            "transportkey" | "transportkeyindex" | "transportkeyid" => {
                self.encryption = Encryption::parse(field.value, line.place);
            }
            _ => {}
        }
    }

    /// Checks that the operator has given a transport key if, and only if, the batch needs one.
    fn check_encryption(&self, options: &Options) -> Result<(), Fault> {
        if options.profiles_only {
            return Ok(());
        }
        let has_transport_key = !options.transport_keys.is_empty();
        match self.encryption {
            Encryption::Encrypted(place) if !has_transport_key => Err(place.fault(
                "the batch names a transport key, so its keys are encrypted; give \
                 --transport-key, or set this line to 0 if the vendor says that they are clear",
            )),
            Encryption::Clear(place) if has_transport_key => Err(place.fault(
                "the batch says that its keys are clear; import it without a transport key, or \
                 remove this line if the vendor says that they are encrypted",
            )),
            _ => Ok(()),
        }
    }

    /// Compares the announced number of rows with the number that the batch had.
    fn check_quantity(&self, rows: u64, collector: &mut Collector<'_>) -> Result<()> {
        let Some(quantity) = &self.quantity else {
            collector
                .warn("the batch gives no Quantity, so it could have been cut short unnoticed");
            return Ok(());
        };
        let message = match quantity.rows {
            Some(announced) if announced == rows => return Ok(()),
            Some(announced) => format!(
                "Quantity is {announced}, but the batch has {rows} rows: it was cut short or \
                 edited; get the whole file, or correct Quantity"
            ),
            None => "Quantity is not a whole number; correct it".into(),
        };
        collector.add_fault(quantity.place.fault(message))
    }
}

/// The titles of a batch's columns, if this is the line that names them.
pub(super) fn titles(line: &TextLine) -> Option<BatchTitles> {
    let field = HeaderField::parse(&line.text)?;
    if !matches!(field.name.as_str(), "varout" | "varoutlist") {
        return None;
    }
    Some(BatchTitles {
        place: line.place,
        titles: field.value.split('/').map(String::from).collect(),
    })
}

/// Reads the rest of a file whose first header and `var_out` line have been read.
pub(super) fn read(
    mut header: BatchHeader,
    first_titles: &BatchTitles,
    reader: &mut TextReader<'_>,
    collector: &mut Collector<'_>,
) -> Result<()> {
    collector.set_format("vendor's .out batch");
    let mut table = begin_batch(&header, first_titles, collector)?;
    let mut next_header = BatchHeader::default();

    while let Some(line) = reader.next_line()? {
        if let Some(titles) = titles(&line) {
            header.check_quantity(table.rows(), collector)?;
            header = mem::take(&mut next_header);
            table = begin_batch(&header, &titles, collector)?;
        } else if HeaderField::parse(&line.text).is_some() {
            next_header.note(&line);
        } else if !is_decoration(&line.text, &table) {
            table.push(&split_at_spaces(&line.text), line.place, collector)?;
        }
    }

    header.check_quantity(table.rows(), collector)?;
    // The file may have been cut short within the header of a further batch.
    if next_header.quantity.is_some() {
        next_header.check_quantity(0, collector)?;
    }
    Ok(())
}

fn begin_batch(
    header: &BatchHeader,
    BatchTitles { place, titles }: &BatchTitles,
    collector: &mut Collector<'_>,
) -> Result<TableReader> {
    header.check_encryption(collector.options)?;
    let mut table = TableReader::for_text();
    table.push(titles, *place, collector)?;
    if !table.has_begun() {
        bail!(place.fault("var_out must name IMSI and KI, with / between the names"));
    }
    Ok(table)
}

/// Whether the line is a rule, a block's title, or closing words below the rows.
fn is_decoration(line: &str, table: &TableReader) -> bool {
    let is_closing_words = table.rows() > 0 && !line.contains(|c: char| c.is_ascii_digit());
    let is_rule_or_title = line.trim_start().starts_with(['*', '-', '=']);
    (is_closing_words || is_rule_or_title) && !cell::holds_card(line)
}

fn split_at_spaces(line: &str) -> Cells {
    let words = line.split(cell::is_padding).filter(|word| !word.is_empty());
    Cells::new(words.map(String::from).collect())
}
