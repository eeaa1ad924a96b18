//! One subscriber's fields as text, which is the form that every format is brought to.
//!
//! A reader builds a [`NamedRow`], and `record` checks it. Neither knows more of the other.

use strum::EnumCount;

use crate::{
    cell,
    column::{Column, SqnBase},
    fault::Place,
};

/// What exports of databases write for a missing value.
const NULLS: [&str; 3] = ["NULL", "null", "\\N"];

/// The text that one row, record or document has for each column.
pub(crate) struct NamedRow<'a> {
    pub place: Place,
    /// The base of the SQN, where the format or a title settles it.
    pub sqn_base: Option<SqnBase>,
    /// It is false for a table with no column for any secret, such as an export without keys.
    pub has_key_columns: bool,
    /// Each is at the index of its column.
    fields: [Option<NamedField<'a>>; Column::COUNT],
}

#[derive(Clone, Copy)]
struct NamedField<'a> {
    column: Column,
    text: &'a str,
}

impl<'a> NamedRow<'a> {
    /// A row in which every column is empty.
    pub(crate) fn new(place: Place) -> Self {
        Self {
            place,
            sqn_base: None,
            has_key_columns: true,
            fields: [None; Column::COUNT],
        }
    }

    /// Takes a cell as the file has it. One that is blank or null leaves the column empty.
    pub(crate) fn set(&mut self, column: Column, cell: &'a str) {
        self.fields[column as usize] =
            value_of(column, cell).map(|text| NamedField { column, text });
    }

    /// The column's text, unless it is empty.
    pub(crate) fn get(&self, column: Column) -> Option<&'a str> {
        self.fields[column as usize].map(|field| field.text)
    }

    pub(crate) fn has(&self, column: Column) -> bool {
        self.get(column).is_some()
    }

    /// The columns that are not empty.
    pub(crate) fn columns(&self) -> impl Iterator<Item = Column> {
        self.fields.iter().flatten().map(|field| field.column)
    }
}

fn value_of(column: Column, cell: &str) -> Option<&str> {
    // Quotes may be part of a password, and any word may be one.
    if column == Column::Password {
        return Some(cell.trim()).filter(|text| !text.is_empty());
    }
    Some(cell::clean(cell)).filter(|text| !text.is_empty() && !NULLS.contains(text))
}
