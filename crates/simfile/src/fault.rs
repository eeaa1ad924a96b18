//! What is wrong with a file, and where.
//!
//! A fault never quotes a cell, since any cell may hold a key.

use std::fmt;

use serde::Serialize;

use crate::column::Column;

/// Where in a file a row is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct Place {
    /// The sheet of a workbook, counted from 1.
    pub sheet: Option<u32>,
    /// The line, counted from 1. In a database it is the row's id.
    pub line: i64,
}

impl Place {
    /// A place in a file that has no sheets.
    pub(crate) fn line(line: i64) -> Self {
        Self { sheet: None, line }
    }

    /// A fault of the row at this place.
    pub(crate) fn fault(self, message: impl Into<String>) -> Fault {
        Fault {
            place: Some(self),
            column: None,
            message: message.into(),
        }
    }

    /// A fault of one cell in the row at this place.
    pub fn fault_in(self, column: Column, message: impl Into<String>) -> Fault {
        Fault {
            place: Some(self),
            column: Some(column),
            message: message.into(),
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(sheet) = self.sheet {
            write!(f, "sheet {sheet}, ")?;
        }
        write!(f, "line {}", self.line)
    }
}

/// One thing that is wrong with a cell, a row or the whole file.
#[derive(Debug, Serialize)]
pub struct Fault {
    /// The row, unless the whole file is at fault.
    #[serde(flatten)]
    pub place: Option<Place>,
    /// The cell, unless the whole row is at fault.
    pub column: Option<Column>,
    /// The cause, and then the cure.
    pub message: String,
}

impl Fault {
    /// A fault of the file as a whole.
    pub(crate) fn of_file(message: impl Into<String>) -> Self {
        Self {
            place: None,
            column: None,
            message: message.into(),
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.place, self.column) {
            (Some(place), Some(column)) => write!(f, "{place}, column {column}: {}", self.message),
            (Some(place), None) => write!(f, "{place}: {}", self.message),
            (None, _) => f.write_str(&self.message),
        }
    }
}

impl std::error::Error for Fault {}
