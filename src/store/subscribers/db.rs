//! The connection to the subscribers, and the transaction that every change to them is made in.

use std::sync::Arc;

use anyhow::Result;

use crate::store::{
    sealing::Sealer,
    sql::{Database, Engine},
};

/// The count that tells nodes on PostgreSQL of a change to any subscriber.
const REVISION: &str = "subscribers";

/// Those who write subscribers share this lock, and a rotation of the master key takes it alone.
pub(crate) const WRITERS_LOCK: &str = "subscribers";

/// The name is the one under which earlier releases lock for an import.
const IMPIS_LOCK: &str = "simgate import";

/// One blocking connection to the subscribers. The other files of this folder hold its queries.
pub(crate) struct SubscriberDb {
    pub(in crate::store) database: Database,
    pub(super) sealer: Arc<Sealer>,
}

impl SubscriberDb {
    pub(in crate::store) fn new(database: Database, sealer: Arc<Sealer>) -> Self {
        Self { database, sealer }
    }

    /// Does all of `work` or none of it. Every change goes through here, so that servers learn of
    /// it.
    pub(crate) fn atomically<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        if self.database.is_in_transaction() {
            return work();
        }
        self.database.atomically(|| {
            // The key's file is read under the lock. So either a rotation waits for this change and
            // reseals it, or this change seals with the new key.
            self.database.lock_shared(WRITERS_LOCK)?;
            self.sealer.refresh()?;
            let result = work()?;
            if self.database.is_shared() {
                self.database.raise_revision(REVISION)?;
            }
            Ok(result)
        })
    }

    /// A number that changes whenever another connection has written.
    pub(crate) fn data_version(&self) -> Result<i64> {
        match self.database.engine {
            Engine::Sqlite(_) => self.database.query_number("PRAGMA data_version", &[]),
            Engine::Postgres(_) => self.database.revision(REVISION),
        }
    }

    /// Keeps others from giving anyone an IMPI until the transaction ends. Take it before
    /// [`Self::lock`], as an import does, or the two can deadlock.
    pub(crate) fn lock_impis(&self) -> Result<()> {
        self.database.lock(IMPIS_LOCK)
    }
}
