//! What all workbooks share: the limit on their unpacked size, and cells gathered into rows of a table.

use std::{
    io::{self, Cursor, Read},
    panic::{AssertUnwindSafe, catch_unwind},
};

use anyhow::{Result, bail};
use calamine::Data;
use zeroize::{Zeroize, Zeroizing};
use zip::ZipArchive;

use super::{Fault, LINE_LIMIT, Place, Reading, SIZE_LIMIT, ods, table::Table, xlsx};

pub(super) const CURE: &str = "save the sheet as CSV, which has no such limit";
/// Cells further right are not looked at.
pub(super) const COLUMN_LIMIT: u32 = 1024;

/// A library's own message can quote a cell.
pub(super) fn damaged<E>(_: E) -> Fault {
    Fault::of_file(
        "the workbook is damaged or has a password; open it, and save it again without one or as CSV",
    )
}

/// Runs a step of calamine, which indexes by numbers that it finds in the file.
pub(super) fn guarded<T, E>(step: impl FnOnce() -> Result<T, E>) -> Result<T, Fault> {
    catch_unwind(AssertUnwindSafe(step))
        .map_err(damaged)?
        .map_err(damaged)
}

pub(super) fn read_zipped(bytes: &[u8], reading: &mut Reading<'_>) -> Result<()> {
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let too_large = || {
        Fault::of_file(format!(
            "the workbook unpacks to over the limit of {} MiB; {CURE}",
            SIZE_LIMIT >> 20
        ))
    };
    if archive
        .decompressed_size()
        .is_some_and(|size| size > SIZE_LIMIT.into())
    {
        bail!(too_large());
    }
    // The sizes that an archive states may be missing or false.
    let mut room = SIZE_LIMIT;
    for index in 0..archive.len() {
        let mut part = archive.by_index(index).map_err(damaged)?.take(room + 1);
        room = room
            .checked_sub(io::copy(&mut part, &mut io::sink()).map_err(damaged)?)
            .ok_or_else(too_large)?;
    }
    if let Some(index) = archive.index_for_name("content.xml") {
        ods::read(archive.by_index(index).map_err(damaged)?, reading)
    } else if archive.index_for_name("xl/workbook.xml").is_some() {
        xlsx::read(bytes, reading)
    } else {
        bail!(Fault::of_file(
            "the archive is not an .xlsx or .ods workbook; unpack it, or save it as one"
        ))
    }
}

/// A spreadsheet keeps 15 digits. Written out in full, a longer number could pass for a key.
pub(super) fn number(value: f64) -> String {
    if value.abs() < 1e15 {
        value.to_string()
    } else {
        format!("{value:.1E}")
    }
}

pub(super) fn text(data: Data) -> String {
    match data {
        Data::String(text) => text,
        Data::Float(value) => number(value),
        Data::Int(value) => number(value as f64),
        // As a number, it would pass for an SQN or an AMF.
        Data::DateTime(_) => "(a date)".into(),
        other => other.to_string(),
    }
}

/// Takes cells in reading order. Every sheet that has a header is imported.
pub(super) struct Sheets<'a, 'b> {
    reading: &'a mut Reading<'b>,
    table: Table,
    sheet: u32,
    line: i64,
    cells: Zeroizing<Vec<String>>,
    length: usize,
    has_table: bool,
    /// Why a sheet had none.
    missing: Option<Fault>,
}

impl<'a, 'b> Sheets<'a, 'b> {
    pub(super) fn new(format: &'static str, reading: &'a mut Reading<'b>) -> Self {
        reading.found.format = format;
        let (table, cells) = (Table::grid(), Vec::new().into());
        Self {
            reading,
            table,
            sheet: 1,
            line: 0,
            cells,
            length: 0,
            has_table: false,
            missing: None,
        }
    }

    fn place(&self) -> Place {
        Place {
            sheet: Some(self.sheet),
            line: self.line,
        }
    }

    /// `row` and `column` count from 0.
    pub(super) fn cell(&mut self, row: u32, column: u32, text: String) -> Result<()> {
        if text.is_empty() || column >= COLUMN_LIMIT {
            return Ok(());
        }
        if i64::from(row) + 1 != self.line {
            self.end_row()?;
            self.line = i64::from(row) + 1;
        }
        self.length += text.len();
        if self.length > LINE_LIMIT {
            bail!(self.place().fault(format!(
                "it is over the limit of {} KiB; shorten it",
                LINE_LIMIT >> 10
            )));
        }
        let width = self.cells.len().max(column as usize + 1);
        self.cells.resize(width, String::new());
        self.cells[column as usize] = text;
        Ok(())
    }

    fn end_row(&mut self) -> Result<()> {
        let place = self.place();
        self.table.push(&self.cells, place, self.reading)?;
        self.cells.zeroize();
        self.length = 0;
        Ok(())
    }

    pub(super) fn end_sheet(&mut self) -> Result<()> {
        self.end_row()?;
        let table = std::mem::replace(&mut self.table, Table::grid());
        self.has_table |= table.has_begun();
        if !table.has_begun() && self.line > 0 {
            self.reading.warn(format!(
                "skipped sheet {}, which has no header with IMSI and key",
                self.sheet
            ));
            self.missing = self
                .missing
                .take()
                .filter(|fault| fault.place.is_some())
                .or(Some(table.missing()));
        }
        (self.sheet, self.line) = (self.sheet + 1, 0);
        Ok(())
    }

    pub(super) fn finish(self) -> Result<()> {
        if !self.has_table {
            bail!(
                self.missing
                    .unwrap_or_else(|| Fault::of_file("the workbook is empty"))
            );
        }
        Ok(())
    }
}
