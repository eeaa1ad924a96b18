//! Which cell of a row holds which column.

use crate::{
    cell,
    column::{Column, SqnBase},
    fault::Place,
    named_row::NamedRow,
};

/// The shape of a table's rows, as a header or a known format gives it.
pub(super) struct Layout {
    /// The name of a format that has no header and is known by its rows.
    pub headerless_format: Option<&'static str>,
    pub columns: Vec<ColumnAt>,
    /// How many cells a row must have.
    pub min_cells: usize,
    /// How many cells a row may have, not counting blank ones at its end.
    pub max_cells: usize,
    /// The base of the SQNs, where the format or the title settles it.
    pub sqn_base: Option<SqnBase>,
}

/// A column, and the index of its cell in each row.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct ColumnAt {
    pub column: Column,
    pub index: usize,
}

impl ColumnAt {
    pub(super) const fn new(column: Column, index: usize) -> Self {
        Self { column, index }
    }
}

impl Layout {
    pub(super) fn index_of(&self, column: Column) -> Option<usize> {
        let found = self.columns.iter().find(|at| at.column == column)?;
        Some(found.index)
    }

    /// Whether the row has digits where the IMSI belongs.
    pub(super) fn has_imsi(&self, cells: &[String]) -> bool {
        self.index_of(Column::Imsi)
            .and_then(|index| cells.get(index))
            .is_some_and(|imsi| cell::is_digits(cell::clean(imsi)))
    }

    /// Whether the row has neither too few cells nor too many.
    pub(super) fn fits(&self, cells: &[String]) -> bool {
        let mut surplus = cells.iter().skip(self.max_cells);
        cells.len() >= self.min_cells && surplus.all(|cell| cell::is_blank(cell))
    }

    /// Gives each cell the name of its column.
    pub(super) fn name_cells<'a>(&self, cells: &'a [String], place: Place) -> NamedRow<'a> {
        let mut row = NamedRow::new(place);
        for at in &self.columns {
            if let Some(cell) = cells.get(at.index) {
                row.set(at.column, cell);
            }
        }
        row.sqn_base = self.sqn_base;
        row.has_key_columns = self.columns.iter().any(|at| at.column.is_secret());
        row
    }
}
