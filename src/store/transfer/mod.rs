//! Copies a whole store: to a backup, back from one, or from SQLite into PostgreSQL.
//!
//! A backup is itself a SQLite store, so later releases open it through the same migrations. Rows
//! are copied as they are, with their secrets still sealed.
//!
//! - `backup`, `restore` and `migrate` are the three commands.
//! - `tables` says which tables they copy, and `copy` how.
//! - `preconditions` has the checks that come before a store is overwritten.

mod backup;
mod copy;
mod migrate;
mod preconditions;
mod restore;
mod tables;

pub(crate) use self::{copy::RowCounts, restore::IfInUse};
