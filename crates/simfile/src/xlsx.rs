//! Excel workbooks, a cell at a time.

use std::io::Cursor;

use anyhow::Result;
use calamine::{Reader, SheetType, Xlsx};

use super::{
    Reading,
    workbook::{self, Sheets, guarded},
};

pub(super) fn read(bytes: &[u8], reading: &mut Reading<'_>) -> Result<()> {
    let mut book = guarded(|| Xlsx::new(Cursor::new(bytes)))?;
    let mut sheets = Sheets::new("Excel workbook", reading);
    for sheet in book.sheets_metadata().to_vec() {
        if sheet.typ == SheetType::WorkSheet {
            let book = &mut book;
            let mut cells = guarded(move || { book }.worksheet_cells_reader(&sheet.name))?;
            while let Some(cell) = guarded(|| cells.next_cell())? {
                let (row, column) = cell.get_position();
                sheets.cell(row, column, workbook::text(cell.get_value().clone().into()))?;
            }
        }
        sheets.end_sheet()?;
    }
    sheets.finish()
}
