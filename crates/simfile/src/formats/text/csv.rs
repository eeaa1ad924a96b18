//! CSV with any usual separator, such as sysmocom's and pySim's.
//!
//! The separator is the one that makes a header, or a row of a known format, out of a line. A
//! vendor's batch is found here too, because its header looks like any other preamble until the
//! `var_out` line.

use std::cmp::Reverse;

use anyhow::{Result, bail};

use super::{
    reader::{TextLine, TextReader},
    splitter::{Cells, split_line, split_row},
    vendor::{self, BatchHeader},
};
use crate::{cell, collector::Collector, fault::Fault, options::Options, table::TableReader};

const USUAL_SEPARATORS: [char; 4] = [',', ';', '\t', '|'];
/// How many lines may stand above the header.
const PREAMBLE_LIMIT: i64 = 1000;

pub(crate) fn read(reader: &mut TextReader<'_>, collector: &mut Collector<'_>) -> Result<()> {
    collector.set_format("CSV");
    let mut table = TableReader::for_text();
    let mut batch_header = BatchHeader::default();
    let mut separators = Separators::default();
    let mut is_empty = true;

    while let Some(line) = reader.next_line()? {
        if line.text.chars().all(cell::is_padding) {
            continue;
        }
        is_empty = false;

        // Until the first subscriber, any line may still settle the format or the separator.
        if table.rows() == 0 {
            if let Some(titles) = vendor::titles(&line) {
                return vendor::read(batch_header, &titles, reader, collector);
            }
            if let Some(separator) = declared_separator(&line.text) {
                separators.prefer(separator);
                continue;
            }
            if let Some(separator) = separators.beginning_a_table(&line.text, collector.options) {
                separators.in_use = separator;
            } else if !table.has_begun() {
                if line.place.line > PREAMBLE_LIMIT {
                    break;
                }
                if !line.text.trim_start().starts_with('#') {
                    batch_header.note(&line);
                    table.skip_preamble(&widest_split(&line), line.place, collector.options)?;
                }
                continue;
            }
        }

        // A quote in a remark opens nothing.
        let cells = if line.text.starts_with('#') {
            split_line(&line.text, separators.in_use)
        } else {
            split_row(&line, separators.in_use, reader)?
        };
        table.push(&cells, line.place, collector)?;
    }

    if is_empty {
        bail!(Fault::of_file("the file is empty"));
    }
    if !table.has_begun() {
        bail!(table.why_not_begun());
    }
    Ok(())
}

/// The separator of a file, and those that it may yet turn out to be.
struct Separators {
    in_use: char,
    /// Of two that do equally well, the earlier is taken.
    candidates: Vec<char>,
}

impl Default for Separators {
    fn default() -> Self {
        Self {
            in_use: ',',
            candidates: USUAL_SEPARATORS.to_vec(),
        }
    }
}

impl Separators {
    /// Puts a separator first. However many a file declares, the candidates grow by only one.
    fn prefer(&mut self, separator: char) {
        self.candidates.insert(0, separator);
        self.candidates.truncate(USUAL_SEPARATORS.len() + 1);
    }

    /// The candidate with which a table can begin at this line. If there are several, it is the one
    /// that gives the most cells.
    fn beginning_a_table(&self, line: &str, options: &Options) -> Option<char> {
        let (separator, _) = self
            .candidates
            .iter()
            .map(|&separator| (separator, split_line(line, separator)))
            .filter(|(_, cells)| TableReader::can_begin_with(cells, options))
            .min_by_key(|(_, cells)| Reverse(cells.len()))?;
        Some(separator)
    }
}

/// Reads Excel's first line, `sep=;`.
fn declared_separator(line: &str) -> Option<char> {
    const KEYWORD: &str = "sep=";
    let unquoted = line.trim_start_matches('"');
    let (start, rest) = unquoted.split_at_checked(KEYWORD.len())?;
    if !start.eq_ignore_ascii_case(KEYWORD) {
        return None;
    }
    rest.chars().next()
}

/// Splits a line whose separator is unknown, by the one that gives the most cells.
fn widest_split(line: &TextLine) -> Cells {
    USUAL_SEPARATORS
        .into_iter()
        .map(|separator| split_line(&line.text, separator))
        .max_by_key(|cells| cells.len())
        .unwrap_or_default()
}
