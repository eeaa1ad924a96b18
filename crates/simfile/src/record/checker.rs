//! Reads the fields of one row and gathers their faults, so that the operator sees them all at
//! once.

use super::parse::Parsed;
use crate::{column::Column, fault::Fault, named_row::NamedRow, options::Options};

/// A row that is being checked, with the faults found in it so far.
pub(super) struct RowChecker<'a> {
    pub row: &'a NamedRow<'a>,
    pub options: &'a Options,
    pub faults: Vec<Fault>,
}

impl<'a> RowChecker<'a> {
    pub(super) fn new(row: &'a NamedRow<'a>, options: &'a Options) -> Self {
        Self {
            row,
            options,
            faults: Vec::new(),
        }
    }

    pub(super) fn add_fault(&mut self, column: Column, message: impl Into<String>) {
        self.faults.push(self.row.place.fault_in(column, message));
    }

    /// Adds a fault if the column is empty.
    pub(super) fn require(&mut self, column: Column) {
        if !self.row.has(column) {
            self.add_fault(column, "it is empty; fill it in, or remove the row");
        }
    }

    /// The column's value. It is `None` if the column is empty, or if a fault was added for it.
    pub(super) fn parse<T>(
        &mut self,
        column: Column,
        parse: impl FnOnce(&str) -> Parsed<T>,
    ) -> Option<T> {
        match parse(self.row.get(column)?) {
            Ok(value) => Some(value),
            Err(message) => {
                self.add_fault(column, message);
                None
            }
        }
    }
}
