//! CSV with any usual separator, such as sysmocom's and pySim's.

use anyhow::{Result, bail};
use zeroize::Zeroizing;

use super::{Fault, LINE_LIMIT, Place, Reading, cell, table::Table, text::Text, vendor};

const SEPARATORS: [char; 4] = [',', ';', '\t', '|'];
/// How many lines may stand above the header.
const TITLE_LIMIT: i64 = 1000;

/// Splits a row as it arrives. Unlike RFC 4180, it allows padding around quotes.
struct Splitter {
    separator: char,
    cells: Zeroizing<Vec<String>>,
    cell: String,
    in_quotes: bool,
}

impl Splitter {
    fn new(separator: char) -> Self {
        Self {
            separator,
            cells: Vec::new().into(),
            cell: String::new(),
            in_quotes: false,
        }
    }

    fn feed(&mut self, line: &str) {
        let mut characters = line.chars().peekable();
        while let Some(c) = characters.next() {
            match c {
                '"' if self.in_quotes && characters.next_if_eq(&'"').is_some() => {
                    self.cell.push('"')
                }
                '"' if self.in_quotes => self.in_quotes = false,
                '"' if self.cell.chars().rev().all(cell::is_padding) => self.in_quotes = true,
                _ if c == self.separator && !self.in_quotes => {
                    self.cells.push(std::mem::take(&mut self.cell))
                }
                _ => self.cell.push(c),
            }
        }
    }

    fn finish(mut self) -> Zeroizing<Vec<String>> {
        self.cells.push(self.cell);
        self.cells
    }
}

fn split(line: &str, separator: char) -> Zeroizing<Vec<String>> {
    let mut splitter = Splitter::new(separator);
    splitter.feed(line);
    splitter.finish()
}

/// Reads on while a quoted cell holds line ends.
fn row(
    line: &str,
    separator: char,
    place: Place,
    text: &mut Text<'_>,
) -> Result<Zeroizing<Vec<String>>> {
    let (mut splitter, mut length) = (Splitter::new(separator), line.len());
    splitter.feed(line);
    while splitter.in_quotes {
        // A stray quote must not swallow the subscribers below it.
        let next = text
            .line()?
            .filter(|(_, next)| length < LINE_LIMIT && !swallows(&splitter, next));
        let Some((_, next)) = next else {
            bail!(
                place.fault(
                    "a quote opens here and is not closed; remove it, or add the closing one"
                )
            );
        };
        length += next.len() + 1;
        splitter.feed("\n");
        splitter.feed(&next);
    }
    Ok(splitter.finish())
}

/// Whether a whole subscriber would end up inside the open cell.
fn swallows(splitter: &Splitter, line: &str) -> bool {
    let inside = line.split('"').next().unwrap_or_default();
    !splitter.cell.starts_with(['<', '\'']) && cell::holds_card(inside)
}

/// Excel's first line, `sep=;`.
fn declared(line: &str) -> Option<char> {
    let (word, rest) = line.trim_start_matches('"').split_at_checked(4)?;
    rest.chars()
        .next()
        .filter(|_| word.eq_ignore_ascii_case("sep="))
}

/// Also finds a vendor's batch, whose header looks like titles until its `var_out` line.
pub(super) fn read(text: &mut Text<'_>, reading: &mut Reading<'_>) -> Result<()> {
    let (mut table, mut batch) = (Table::default(), vendor::Header::default());
    let (mut separators, mut is_empty) = (SEPARATORS.to_vec(), true);
    let mut separator = ',';
    reading.found.format = "CSV";
    while let Some((place, line)) = text.line()? {
        if line.chars().all(cell::is_padding) {
            continue;
        }
        is_empty = false;
        if table.rows() == 0 {
            if let Some(titles) = vendor::titles(&line) {
                return vendor::read(batch, &titles, place, text, reading);
            }
            if let Some(declared) = declared(&line) {
                separators.insert(0, declared);
                separators.truncate(SEPARATORS.len() + 1);
                continue;
            }
            let fitting = separators
                .iter()
                .map(|separator| (*separator, split(&line, *separator)));
            let fitting = fitting.filter(|(_, cells)| Table::starts(cells, reading.options));
            match fitting.min_by_key(|(_, cells)| std::cmp::Reverse(cells.len())) {
                Some((found, _)) => separator = found,
                None if table.has_begun() => {}
                None if place.line > TITLE_LIMIT => break,
                None if line.trim_start().starts_with('#') => continue,
                None => {
                    batch.note(&line, place);
                    let widest = SEPARATORS.map(|separator| split(&line, separator));
                    let widest = widest
                        .into_iter()
                        .max_by_key(|cells| cells.len())
                        .unwrap_or_default();
                    table.pass_over(&widest, place, reading)?;
                    continue;
                }
            }
        }
        // A quote in a remark opens nothing.
        let is_remark = line.starts_with('#');
        let cells = if is_remark {
            split(&line, separator)
        } else {
            row(&line, separator, place, text)?
        };
        table.push(&cells, place, reading)?;
    }
    match (is_empty, table.has_begun()) {
        (true, _) => bail!(Fault::of_file("the file is empty")),
        (_, false) => bail!(table.missing()),
        _ => Ok(()),
    }
}
