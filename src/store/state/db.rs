//! The connection to what the server writes.

use std::sync::Arc;

use anyhow::Result;

use crate::store::{sealing::Sealer, sql::Database};

/// The count that tells nodes of a change to certificates or authorities.
pub(crate) const CERTIFICATES_REVISION: &str = "certificates";

/// The most rows that one step of a sweep deletes, so that other writes need not wait long.
pub(super) const SWEEP_BATCH: u64 = 1000;

/// One blocking connection to the server's state. The other files of this folder hold its queries.
pub(crate) struct StateDb {
    pub(in crate::store) database: Database,
    pub(super) sealer: Arc<Sealer>,
}

impl StateDb {
    pub(in crate::store) fn new(database: Database, sealer: Arc<Sealer>) -> Self {
        Self { database, sealer }
    }

    /// Does all of `work` or none of it.
    pub(crate) fn atomically<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.database.atomically(work)
    }

    /// A number that rises with each revocation and each new authority.
    pub(crate) fn certificate_revision(&self) -> Result<i64> {
        self.database.revision(CERTIFICATES_REVISION)
    }

    /// Checks that the tables are there and that the database takes a write. Reading would not be
    /// enough, since a full disk still allows that.
    pub(crate) fn ping(&self) -> Result<()> {
        let sql = "SELECT count(*) FROM sqn, bootstrap WHERE 1 = 0";
        self.database.query_number(sql, &[])?;
        self.database.raise_revision("ping")
    }
}
