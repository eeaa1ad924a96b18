//! Excel 97–2003 workbooks.
//!
//! calamine lays every sheet out as a full rectangle, however few of its cells are filled. So the
//! rectangles are first measured from the coordinates in the file's own records (\[MS-XLS\] 2.3).

use std::io::{Cursor, Read};

use anyhow::{Result, bail};
use calamine::{Reader, Xls};
use cfb::CompoundFile;
use zeroize::Zeroizing;

use super::{
    excel::{cell_text, guarded},
    faults::{CURE_FOR_SIZE, OrDamaged},
    sheets::SheetReader,
};
use crate::{collector::Collector, fault::Fault, limits::SIZE_LIMIT};

/// The most cells in the rectangles of all sheets together.
const CELL_LIMIT: u64 = 4 * 1024 * 1024;

// A record starts with its type and the length of its body. The body of a cell's record starts
// with its row and column. Each of these four is a little-endian word.
const WORD_LENGTH: usize = 2;
const TYPE_OFFSET: usize = 0;
const LENGTH_OFFSET: usize = 2;
const BODY_OFFSET: usize = 4;
const ROW_OFFSET: usize = 4;
const COLUMN_OFFSET: usize = 6;

/// The record that ends a sheet.
const EOF: u16 = 0x000a;
/// The record for several cells of one row. It ends with the last one's column.
const MUL_RK: u16 = 0x00bd;

// The records for one cell.
const FORMULA: u16 = 0x0006;
const R_STRING: u16 = 0x00d6;
const LABEL_SST: u16 = 0x00fd;
const NUMBER: u16 = 0x0203;
const LABEL: u16 = 0x0204;
const BOOL_ERR: u16 = 0x0205;
const RK: u16 = 0x027e;

pub(crate) fn read(bytes: &[u8], collector: &mut Collector<'_>) -> Result<()> {
    let records = read_records(bytes)?;
    if spanned_cells(&records) > CELL_LIMIT {
        bail!(Fault::of_file(format!(
            "the workbook spans over the limit of {CELL_LIMIT} cells; {CURE_FOR_SIZE}"
        )));
    }

    let mut workbook = guarded(|| Xls::new(Cursor::new(bytes)))?;
    let mut sheets = SheetReader::new("Excel 97-2003 workbook", collector);
    for name in workbook.sheet_names() {
        let range = guarded(|| workbook.worksheet_range(&name))?;
        let (top, left) = range.start().unwrap_or_default();
        for (row, column, data) in range.used_cells() {
            let text = cell_text(data.clone());
            sheets.add_cell(top + row as u32, left + column as u32, text)?;
        }
        sheets.end_sheet()?;
    }
    sheets.finish()
}

/// Takes the stream of records out of the compound file. Older versions of Excel call it `Book`.
fn read_records(bytes: &[u8]) -> Result<Zeroizing<Vec<u8>>, Fault> {
    let mut file = guarded(|| CompoundFile::open(Cursor::new(bytes)))?;
    let name = if file.is_stream("Workbook") {
        "Workbook"
    } else {
        "Book"
    };
    let mut stream = file.open_stream(name).or_damaged()?.take(SIZE_LIMIT);
    let mut records = Zeroizing::new(Vec::new());
    stream.read_to_end(&mut records).or_damaged()?;
    Ok(records)
}

/// The number of cells in the rectangles of all sheets.
fn spanned_cells(mut records: &[u8]) -> u64 {
    let mut in_earlier_sheets = 0;
    let mut rows = 0;
    let mut columns = 0;
    while let Some((record, rest)) = split_off_record(records) {
        records = rest;
        let last_column = match word_at(record, TYPE_OFFSET) {
            EOF => {
                in_earlier_sheets += rows * columns;
                rows = 0;
                columns = 0;
                continue;
            }
            MUL_RK => word_at(record, record.len() - WORD_LENGTH),
            FORMULA | R_STRING | LABEL_SST | NUMBER | LABEL | BOOL_ERR | RK => {
                word_at(record, COLUMN_OFFSET)
            }
            _ => continue,
        };
        let row = word_at(record, ROW_OFFSET);
        rows = u64::max(rows, u64::from(row) + 1);
        columns = u64::max(columns, u64::from(last_column) + 1);
    }
    in_earlier_sheets + rows * columns
}

/// The first record and all that follows it, unless the record is cut short.
fn split_off_record(records: &[u8]) -> Option<(&[u8], &[u8])> {
    let body_length = usize::from(word_at(records, LENGTH_OFFSET));
    records.split_at_checked(BODY_OFFSET + body_length)
}

/// Gives 0 for a word that lies past the end.
fn word_at(bytes: &[u8], offset: usize) -> u16 {
    match bytes.get(offset..offset + WORD_LENGTH) {
        Some(&[low, high]) => u16::from_le_bytes([low, high]),
        _ => 0,
    }
}
