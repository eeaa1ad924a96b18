//! A table's header, and the layout that its titles give.

use super::layout::{ColumnAt, Layout};
use crate::{
    cell,
    column::Column,
    fault::{Fault, Place},
    options::Options,
    titles::{self, Title},
    transport_keys::TransportKeys,
};

/// The most unknown columns that a warning lists.
const UNKNOWN_COLUMN_LIMIT: usize = 50;

/// A row, read as if it were a header.
pub(super) struct HeaderRow<'a> {
    cells: &'a [String],
    /// The cells that are the title of some column.
    titles: Vec<TitleAt>,
}

struct TitleAt {
    title: Title,
    index: usize,
}

impl<'a> HeaderRow<'a> {
    pub(super) fn new(cells: &'a [String]) -> Self {
        let mut titles = Vec::new();
        for (index, cell) in cells.iter().enumerate() {
            if let Some(title) = Title::parse(cell) {
                titles.push(TitleAt { title, index });
            }
        }
        Self { cells, titles }
    }

    pub(super) fn has(&self, column: Column) -> bool {
        self.titles().any(|title| title.column == column)
    }

    /// Whether the row names enough columns to be a header. An export without keys has a column for
    /// the algorithm and none for K.
    pub(super) fn is_complete(&self, options: &Options) -> bool {
        self.has(Column::Imsi)
            && (options.profiles_only || self.has(Column::K) || self.has(Column::Algorithm))
    }

    /// The layout of the rows under this header, which is at `place`.
    pub(super) fn layout(&self, place: Place, options: &Options) -> Result<Layout, Fault> {
        let last_filled = self.cells.iter().rposition(|cell| !cell::is_blank(cell));
        let mut layout = Layout {
            headerless_format: None,
            columns: Vec::new(),
            min_cells: last_filled.map_or(0, |index| index + 1),
            max_cells: self.cells.len(),
            sqn_base: None,
        };
        for &TitleAt { title, index } in &self.titles {
            let column = title.column;
            if title.is_loose && self.has_exact_title(column) {
                continue;
            }
            if layout.index_of(column).is_some() {
                let message = "the header has two such columns; remove or rename one";
                return Err(place.fault_in(column, message));
            }
            if column.is_key() && !options.profiles_only {
                self.check_encryption(title, &options.transport_keys)
                    .map_err(|message| place.fault_in(column, message))?;
            }
            layout.columns.push(ColumnAt { column, index });
            if column == Column::Sqn {
                layout.sqn_base = title.base;
            }
        }
        Ok(layout)
    }

    /// The numbers, counted from 1, of the columns that are skipped though they might matter.
    pub(super) fn unknown_columns(&self, layout: &Layout) -> Vec<usize> {
        let is_used = |index| layout.columns.iter().any(|at| at.index == index);
        (0..self.cells.len())
            .filter(|&index| !is_used(index) && !titles::is_unwanted(&self.cells[index]))
            .map(|index| index + 1)
            .take(UNKNOWN_COLUMN_LIMIT)
            .collect()
    }

    fn titles(&self) -> impl Iterator<Item = Title> {
        self.titles.iter().map(|at| at.title)
    }

    fn has_exact_title(&self, column: Column) -> bool {
        self.titles()
            .any(|title| title.column == column && !title.is_loose)
    }

    fn encrypted_columns(&self) -> impl Iterator<Item = Column> {
        self.titles()
            .filter(|title| title.is_encrypted)
            .map(|title| title.column)
    }

    /// Checks that the transport keys agree with what the header says of a key column.
    ///
    /// A header that marks some keys as encrypted says of the others that they are clear.
    /// Decrypting those would store wrong keys unnoticed.
    fn check_encryption(&self, title: Title, transport_keys: &TransportKeys) -> Result<(), String> {
        let column = title.column;
        let will_decrypt = transport_keys.covers(column);
        if title.is_encrypted && !will_decrypt {
            return Err("its title says that it is encrypted; give --transport-key".into());
        }
        if title.is_encrypted || !will_decrypt {
            return Ok(());
        }
        if self.encrypted_columns().any(|other| other == column) {
            return Err("the header has it both clear and encrypted; remove one of the two".into());
        }
        if let Some(other) = self.encrypted_columns().next()
            && !transport_keys.names(column)
        {
            return Err(format!(
                "only {other} is titled as encrypted, but the transport key would apply here too; \
                 give it as {other}:HEX, or title this column e{column} if it is encrypted"
            ));
        }
        Ok(())
    }
}
