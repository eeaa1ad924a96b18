//! Finds rows by an IMPI, however its domain is spelled.
//!
//! Nearly every IMPI is in lower case already, and the plain index on `impi` finds those. A partial index holds
//! the rest in folded form, so it costs the usual row nothing. Folding covers the user's part too, because that is
//! what both engines can index. Callers therefore compare [`Impi::normalised`] forms among the rows found.

use anyhow::Result;
use simgate_proto::identity::Impi;

use super::sql::{Database, List, Row};

/// The expression of the partial indexes in the schema.
pub(super) const FOLDED: &str = "rtrim(lower(impi), '.')";

/// A query that still lacks its condition on the IMPI.
pub(super) struct Query {
    /// All up to `WHERE`.
    pub select: &'static str,
    /// A column of times, and the earliest that is wanted.
    pub since: Option<(&'static str, i64)>,
}

impl Database {
    /// Runs a query for the rows whose IMPI folds like one of `impis`.
    pub(super) fn spelled_like<'a, T>(
        &self,
        Query { select, since }: Query,
        impis: impl IntoIterator<Item = &'a Impi>,
        read: impl FnMut(&Row<'_>) -> Result<T>,
    ) -> Result<Vec<T>> {
        let fold = |impi: &Impi| impi.as_str().trim_end_matches('.').to_ascii_lowercase();
        let folded: Vec<String> = impis.into_iter().map(fold).collect();
        let List { marks, mut values } = List::of(folded.iter().map(String::as_str));
        let mut recent = String::new();
        if let Some((column, time)) = since {
            values.push(time.into());
            recent = format!("AND {column} >= ?{}", values.len());
        }
        let sql = format!(
            "{select} WHERE impi IN ({marks}) {recent}
             UNION ALL {select} WHERE impi != {FOLDED} AND {FOLDED} IN ({marks}) {recent}"
        );
        self.all(&sql, &values, read)
    }
}
