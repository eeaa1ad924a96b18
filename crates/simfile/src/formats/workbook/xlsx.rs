//! Excel's `.xlsx` workbooks, which are read a cell at a time so that no sheet is laid out whole.

use std::io::Cursor;

use anyhow::Result;
use calamine::{Reader, SheetType, Xlsx};

use super::{
    excel::{cell_text, guarded},
    sheets::SheetReader,
};
use crate::collector::Collector;

pub(super) fn read(bytes: &[u8], collector: &mut Collector<'_>) -> Result<()> {
    let mut workbook = guarded(|| Xlsx::new(Cursor::new(bytes)))?;
    let mut sheets = SheetReader::new("Excel workbook", collector);
    for sheet in workbook.sheets_metadata().to_vec() {
        if sheet.typ == SheetType::WorkSheet {
            read_worksheet(&mut workbook, &sheet.name, &mut sheets)?;
        }
        sheets.end_sheet()?;
    }
    sheets.finish()
}

fn read_worksheet(
    workbook: &mut Xlsx<Cursor<&[u8]>>,
    name: &str,
    sheets: &mut SheetReader<'_, '_>,
) -> Result<()> {
    let mut cells = guarded(|| workbook.worksheet_cells_reader(name))?;
    while let Some(cell) = guarded(|| cells.next_cell())? {
        let (row, column) = cell.get_position();
        let text = cell_text(cell.get_value().clone().into());
        sheets.add_cell(row, column, text)?;
    }
    Ok(())
}
