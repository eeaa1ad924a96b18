//! What is wrong with a file, and where. A fault never quotes a cell, since any cell may hold a key.

use std::fmt;

use serde::Serialize;

use super::Column;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct Place {
    /// Counted from 1, in a workbook.
    pub sheet: Option<u32>,
    /// In a database, the row's id.
    pub line: i64,
}

impl Place {
    pub(super) fn line(line: i64) -> Self {
        Self { sheet: None, line }
    }

    pub fn fault(self, message: impl Into<String>) -> Fault {
        Fault {
            place: Some(self),
            ..Fault::of_file(message)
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

#[derive(Debug, Serialize)]
pub struct Fault {
    #[serde(flatten)]
    pub place: Option<Place>,
    pub column: Option<Column>,
    /// The cause, and then the cure.
    pub message: String,
}

impl Fault {
    pub(super) fn of_file(message: impl Into<String>) -> Self {
        Self {
            place: None,
            column: None,
            message: message.into(),
        }
    }

    pub fn in_column(self, column: Column) -> Self {
        Self {
            column: Some(column),
            ..self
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
