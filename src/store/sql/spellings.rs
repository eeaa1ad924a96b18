//! Finds rows by an IMPI, however its domain is spelled.
//!
//! To fold an IMPI is to put it in lower case and drop any final dot. Nearly every IMPI is in that
//! form already, and the plain index on `impi` finds those. A partial index holds the rest in
//! folded form, so it costs the usual row nothing.
//!
//! Folding covers the user's part too, where case matters, because that is what both engines can
//! index. Callers therefore compare [`Impi::normalised`] forms among the rows that are found.

use anyhow::Result;
use simgate_proto::identity::Impi;

use super::{database::Database, row::Row, value::InList};

/// Folds the column `impi`. It must be the very expression of the partial indexes in the schema.
pub(crate) const FOLDED_IMPI: &str = "rtrim(lower(impi), '.')";

/// A query that still lacks its condition on the IMPI.
pub(crate) struct ImpiQuery {
    /// All that comes before `WHERE`.
    pub select: &'static str,
    pub not_before: Option<NotBefore>,
}

/// A further condition, by which a column of times must be at least `seconds`.
pub(crate) struct NotBefore {
    pub column: &'static str,
    pub seconds: i64,
}

impl Database {
    /// Runs a query for the rows whose IMPI folds like one of `impis`.
    pub(crate) fn spelled_like<'a, T>(
        &self,
        query: ImpiQuery,
        impis: impl IntoIterator<Item = &'a Impi>,
        read: impl FnMut(&Row<'_>) -> Result<T>,
    ) -> Result<Vec<T>> {
        let folded: Vec<String> = impis.into_iter().map(fold).collect();
        let InList {
            placeholders,
            mut values,
        } = InList::of(folded.iter().map(String::as_str));

        let mut time_condition = String::new();
        if let Some(NotBefore { column, seconds }) = query.not_before {
            values.push(seconds.into());
            time_condition = format!("AND {column} >= ?{}", values.len());
        }

        // Each half uses one of the two indexes.
        let select = query.select;
        let sql = format!(
            "{select} WHERE impi IN ({placeholders}) {time_condition}
             UNION ALL {select} WHERE impi != {FOLDED_IMPI} \
             AND {FOLDED_IMPI} IN ({placeholders}) {time_condition}"
        );
        self.query(&sql, &values, read)
    }
}

/// Does what [`FOLDED_IMPI`] does in SQL.
fn fold(impi: &Impi) -> String {
    impi.as_str().trim_end_matches('.').to_ascii_lowercase()
}
