//! What a rotation of the master key must know of a table that holds secrets.

use anyhow::Result;

use crate::store::sql::Row;

/// The column `sealed` of one table. Each such table defines one beside its queries, and
/// `Store::reseal` must list it.
pub(crate) struct SealedColumn {
    pub table: &'static str,
    /// The name of a unique text column, in whose order the table is walked.
    pub key: &'static str,
    /// Where that column is in a whole row.
    pub key_position: usize,
    /// Where `sealed` is in a whole row.
    pub sealed_position: usize,
    /// Reads from a whole row the fields to which its secret is bound.
    pub binding: fn(&Row<'_>) -> Result<Vec<String>>,
}
