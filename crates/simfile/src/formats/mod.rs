//! The readers, one for each format, grouped by the kind of file that holds it.
//!
//! A reader finds the rows and their cells, and hands them to the `Collector`, either through a
//! `TableReader` or as named rows. It does not judge what a cell holds.

pub(crate) mod database;
pub(crate) mod text;
pub(crate) mod workbook;
