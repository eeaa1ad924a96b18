//! Splits one row of CSV into its cells.
//!
//! Quotes work as in RFC 4180, except that padding may stand around them.

use std::mem;

use anyhow::{Result, bail};
use zeroize::Zeroizing;

use super::reader::{TextLine, TextReader};
use crate::{cell, limits::LINE_LIMIT};

/// The cells of one row.
pub(super) type Cells = Zeroizing<Vec<String>>;

/// Splits a single line. A quote that is left open ends with it.
pub(super) fn split_line(line: &str, separator: char) -> Cells {
    let mut splitter = Splitter::new(separator);
    splitter.feed(line);
    splitter.finish()
}

/// Splits the row that starts with `first`, and reads further lines while a quoted cell is open.
pub(super) fn split_row(
    first: &TextLine,
    separator: char,
    reader: &mut TextReader<'_>,
) -> Result<Cells> {
    let mut splitter = Splitter::new(separator);
    splitter.feed(&first.text);
    let mut length = first.text.len();
    while splitter.in_quotes {
        let next = match reader.next_line()? {
            Some(next) if length < LINE_LIMIT && !splitter.would_swallow_card(&next.text) => next,
            _ => {
                bail!(first.place.fault(
                    "a quote opens here and is not closed; remove it, or add the closing one"
                ))
            }
        };
        length += "\n".len() + next.text.len();
        splitter.feed("\n");
        splitter.feed(&next.text);
    }
    Ok(splitter.finish())
}

/// A row that is split as its lines arrive.
struct Splitter {
    separator: char,
    finished_cells: Cells,
    open_cell: String,
    in_quotes: bool,
}

impl Splitter {
    fn new(separator: char) -> Self {
        Self {
            separator,
            finished_cells: Cells::default(),
            open_cell: String::new(),
            in_quotes: false,
        }
    }

    fn feed(&mut self, text: &str) {
        let mut characters = text.chars().peekable();
        while let Some(c) = characters.next() {
            if self.in_quotes {
                // Two quotes stand for one, and a quote on its own is the closing one.
                let is_closing_quote = c == '"' && characters.next_if_eq(&'"').is_none();
                if is_closing_quote {
                    self.in_quotes = false;
                } else {
                    self.open_cell.push(c);
                }
            } else if c == '"' && self.is_at_start_of_cell() {
                self.in_quotes = true;
            } else if c == self.separator {
                self.finished_cells.push(mem::take(&mut self.open_cell));
            } else {
                self.open_cell.push(c);
            }
        }
    }

    /// Looks from the end, so that each quote in a long cell does not scan the padding again.
    fn is_at_start_of_cell(&self) -> bool {
        self.open_cell.chars().rev().all(cell::is_padding)
    }

    /// Whether a whole subscriber would end up inside the open cell, as happens after a stray
    /// quote. A cell of XML, or one that is marked as text, may hold anything.
    fn would_swallow_card(&self, line: &str) -> bool {
        let before_quote = line.split('"').next().unwrap_or_default();
        !self.open_cell.starts_with(['<', '\'']) && cell::holds_card(before_quote)
    }

    fn finish(mut self) -> Cells {
        self.finished_cells.push(self.open_cell);
        self.finished_cells
    }
}
