//! Creates, migrates and opens the SQLite files. A file's `user_version` counts its migrations.

use std::{
    fs::{File, OpenOptions},
    io::{self, ErrorKind},
    os::unix::fs::OpenOptionsExt,
    path::Path,
    time::Duration,
};

use anyhow::{Context, Result};
use rusqlite::{Connection, OpenFlags, TransactionBehavior};

use super::{
    migrations::{STATE_1, STATE_2, STATE_3, SUBSCRIBERS_1, SUBSCRIBERS_2, SUBSCRIBERS_3},
    version::ensure_known,
};

/// How long a connection waits for another's lock on the file.
const BUSY_TIMEOUT: Duration = Duration::from_secs(30);
const CACHED_STATEMENTS: usize = 64;
const OWNER_ONLY: u32 = 0o600;

/// One SQLite file, and the steps that make its tables.
pub(crate) struct Schema {
    /// The file's name within the store's folder.
    pub file: &'static str,
    /// Only ever appended to.
    migrations: &'static [&'static str],
}

/// What commands write.
pub(crate) const SUBSCRIBERS: Schema = Schema {
    file: "subscribers.db",
    migrations: &[SUBSCRIBERS_1, SUBSCRIBERS_2, SUBSCRIBERS_3],
};

/// What the server writes.
pub(crate) const STATE: Schema = Schema {
    file: "state.db",
    migrations: &[STATE_1, STATE_2, STATE_3],
};

impl Schema {
    /// Connects to the file as it is, if it has been created and this release can read it.
    pub(crate) fn inspect(&self, folder: &Path) -> Result<Option<Connection>> {
        let path = folder.join(self.file);
        self.connect_if_created(&path)
            .with_context(|| cannot_open(&path))
    }

    /// Connects to the file, and creates or migrates it if need be.
    pub(crate) fn open(&self, folder: &Path) -> Result<Connection> {
        let path = folder.join(self.file);
        self.connect_and_migrate(&path)
            .with_context(|| cannot_open(&path))
    }

    fn connect_if_created(&self, path: &Path) -> Result<Option<Connection>> {
        if !path.try_exists()? {
            return Ok(None);
        }
        let connection = connect(path)?;
        let has_tables = self.version(&connection)? > 0;
        Ok(has_tables.then_some(connection))
    }

    fn connect_and_migrate(&self, path: &Path) -> Result<Connection> {
        create_private_file(path)?;
        let mut connection = connect(path)?;
        if self.version(&connection)? < self.migrations.len() {
            self.migrate(&mut connection, path)?;
        }
        connection.execute_batch("PRAGMA synchronous = FULL; PRAGMA secure_delete = FAST;")?;
        Ok(connection)
    }

    /// Runs all the missing migrations in one transaction.
    fn migrate(&self, connection: &mut Connection, path: &Path) -> Result<()> {
        // A change of journal mode does not wait for a process that is creating the same store, so
        // processes take turns by a file of their own.
        let lock_file = File::create(path.with_extension("lock"))?;
        lock_file.lock()?;
        connection.pragma_update(None, "journal_mode", "WAL")?;

        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        // Another process may have migrated the file while this one waited.
        let version = self.version(&transaction)?;
        for migration in &self.migrations[version..] {
            transaction.execute_batch(migration)?;
        }
        transaction.pragma_update(None, "user_version", self.migrations.len() as u32)?;
        transaction.commit()?;
        Ok(())
    }

    /// How many migrations the file has had. It fails for a file from a newer release.
    fn version(&self, connection: &Connection) -> Result<usize> {
        let version: u32 = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
        let version = version as usize;
        ensure_known(version, self.migrations.len())?;
        Ok(version)
    }
}

fn cannot_open(path: &Path) -> String {
    format!("cannot open the database {}", path.display())
}

fn connect(path: &Path) -> Result<Connection> {
    let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    connection.set_prepared_statement_cache_capacity(CACHED_STATEMENTS);
    Ok(connection)
}

/// Creates an empty file, which SQLite itself would make readable by all.
///
/// An existing file is not even opened, since closing any descriptor for it would drop the locks
/// that this process holds on it.
fn create_private_file(path: &Path) -> io::Result<()> {
    let created = OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(OWNER_ONLY)
        .open(path);
    match created {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error),
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn migrations_run_once_each_and_a_failed_one_leaves_no_trace() {
        let folder = tempfile::tempdir().unwrap();
        const FIRST: &str = "CREATE TABLE t (a); INSERT INTO t VALUES (1)";
        let sum = |migrations| -> Result<i64> {
            let database = Schema {
                file: "test.db",
                migrations,
            }
            .open(folder.path())?;
            Ok(database.query_row("SELECT sum(a) FROM t", [], |row| row.get(0))?)
        };
        assert_eq!(sum(&[FIRST]).unwrap(), 1);
        assert!(sum(&[FIRST, "INSERT INTO t VALUES (100); nonsense"]).is_err());
        assert_eq!(sum(&[FIRST, "INSERT INTO t VALUES (10)"]).unwrap(), 11);
        assert!(format!("{:#}", sum(&[FIRST]).unwrap_err()).contains("newer release"));
    }
}
