//! Gathers a workbook's cells into rows, and reads each sheet as a table.

use std::mem;

use anyhow::{Result, bail};
use zeroize::{Zeroize, Zeroizing};

use crate::{
    collector::Collector,
    fault::{Fault, Place},
    limits::{LINE_LIMIT, LINE_LIMIT_KIB},
    table::TableReader,
};

/// Cells further right are not looked at.
pub(super) const COLUMN_LIMIT: u32 = 1024;

/// Takes the cells of a workbook in reading order, sheet after sheet.
pub(super) struct SheetReader<'a, 'c> {
    collector: &'a mut Collector<'c>,
    /// The table of the present sheet.
    table: TableReader,
    /// The present sheet, counted from 1.
    sheet: u32,
    /// The present row, counted from 1. It is 0 until the sheet has had a cell.
    line: i64,
    /// The cells of the present row.
    cells: Zeroizing<Vec<String>>,
    /// The bytes in those cells.
    row_length: usize,
    /// Whether any sheet so far had a table.
    has_table: bool,
    /// Why a sheet had no table. It is reported if none has one.
    why_no_table: Option<Fault>,
}

impl<'a, 'c> SheetReader<'a, 'c> {
    pub(super) fn new(format: &'static str, collector: &'a mut Collector<'c>) -> Self {
        collector.set_format(format);
        Self {
            collector,
            table: TableReader::for_sheet(),
            sheet: 1,
            line: 0,
            cells: Zeroizing::default(),
            row_length: 0,
            has_table: false,
            why_no_table: None,
        }
    }

    /// Takes the next cell. `row` and `column` count from 0.
    pub(super) fn add_cell(&mut self, row: u32, column: u32, text: String) -> Result<()> {
        if text.is_empty() || column >= COLUMN_LIMIT {
            return Ok(());
        }
        let line = i64::from(row) + 1;
        if line != self.line {
            self.end_row()?;
            self.line = line;
        }
        self.row_length += text.len();
        if self.row_length > LINE_LIMIT {
            let message = format!("it is over the limit of {LINE_LIMIT_KIB} KiB; shorten it");
            bail!(self.place().fault(message));
        }
        let index = column as usize;
        if self.cells.len() <= index {
            self.cells.resize(index + 1, String::new());
        }
        self.cells[index] = text;
        Ok(())
    }

    /// Must follow every sheet, even an empty one, so that the next has the right number.
    pub(super) fn end_sheet(&mut self) -> Result<()> {
        self.end_row()?;
        let table = mem::replace(&mut self.table, TableReader::for_sheet());
        if table.has_begun() {
            self.has_table = true;
        } else if self.line > 0 {
            self.note_skipped_sheet(&table);
        }
        self.sheet += 1;
        self.line = 0;
        Ok(())
    }

    /// Fails unless some sheet had a table.
    pub(super) fn finish(self) -> Result<()> {
        if self.has_table {
            return Ok(());
        }
        match self.why_no_table {
            Some(fault) => bail!(fault),
            None => bail!(Fault::of_file("the workbook is empty")),
        }
    }

    fn place(&self) -> Place {
        Place {
            sheet: Some(self.sheet),
            line: self.line,
        }
    }

    fn end_row(&mut self) -> Result<()> {
        self.table.push(&self.cells, self.place(), self.collector)?;
        // This also leaves the row with no cells.
        self.cells.zeroize();
        self.row_length = 0;
        Ok(())
    }

    fn note_skipped_sheet(&mut self, table: &TableReader) {
        self.collector.warn(format!(
            "skipped sheet {}, which has no header with IMSI and key",
            self.sheet
        ));
        // The first fault that points at a row is the most helpful, and is kept.
        let earlier = self.why_no_table.as_ref();
        if earlier.is_none_or(|fault| fault.place.is_none()) {
            self.why_no_table = Some(table.why_not_begun());
        }
    }
}
