//! Excel 97–2003 workbooks.

use std::io::{Cursor, Read};

use anyhow::{Result, bail};
use calamine::{Reader, Xls};
use zeroize::Zeroizing;

use super::{
    Fault, Reading, SIZE_LIMIT,
    workbook::{self, CURE, Sheets, damaged, guarded},
};

/// calamine lays every sheet out as a full rectangle, however few of its cells are filled.
const CELL_LIMIT: u64 = 4 << 20;

/// The cells in all sheets' rectangles, from the records' own coordinates ([MS-XLS] 2.3).
fn area(mut records: &[u8]) -> u64 {
    let (mut total, mut rows, mut columns) = (0, 0, 0);
    let word = |bytes: &[u8], at: usize| {
        bytes
            .get(at..at + 2)
            .map_or(0, |b| u64::from(b[0]) | u64::from(b[1]) << 8)
    };
    while let Some((record, rest)) = records.split_at_checked(4 + word(records, 2) as usize) {
        match word(record, 0) {
            // EOF
            0x0a => total += std::mem::take(&mut rows) * std::mem::take(&mut columns),
            // MulRk ends with its last column. Formula, RString, LabelSst, Number, Label, BoolErr and RK have one.
            kind @ (0xbd | 0x06 | 0xd6 | 0xfd | 0x203..=0x205 | 0x27e) => {
                rows = rows.max(word(record, 4) + 1);
                columns =
                    columns.max(word(record, if kind == 0xbd { record.len() - 2 } else { 6 }) + 1);
            }
            _ => {}
        }
        records = rest;
    }
    total + rows * columns
}

pub(super) fn read(bytes: &[u8], reading: &mut Reading<'_>) -> Result<()> {
    let mut file = guarded(|| cfb::CompoundFile::open(Cursor::new(bytes)))?;
    let name = if file.is_stream("Workbook") {
        "Workbook"
    } else {
        "Book"
    };
    let mut records = Zeroizing::new(Vec::new());
    file.open_stream(name)
        .and_then(|stream| stream.take(SIZE_LIMIT).read_to_end(&mut records))
        .map_err(damaged)?;
    if area(&records) > CELL_LIMIT {
        bail!(Fault::of_file(format!(
            "the workbook spans over the limit of {CELL_LIMIT} cells; {CURE}"
        )));
    }
    let mut book = guarded(|| Xls::new(Cursor::new(bytes)))?;
    let mut sheets = Sheets::new("Excel 97-2003 workbook", reading);
    for name in book.sheet_names() {
        let range = guarded(|| book.worksheet_range(&name))?;
        let (top, left) = range.start().unwrap_or_default();
        for (row, column, data) in range.used_cells() {
            sheets.cell(
                top + row as u32,
                left + column as u32,
                workbook::text(data.clone()),
            )?;
        }
        sheets.end_sheet()?;
    }
    sheets.finish()
}
