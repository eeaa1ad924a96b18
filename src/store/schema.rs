//! Tables and their migrations. A file's `user_version` counts the migrations it has had.

use std::{fs::OpenOptions, os::unix::fs::OpenOptionsExt, path::Path, time::Duration};

use anyhow::{Context, Result, bail};
use rusqlite::{Connection, OpenFlags, TransactionBehavior};

pub(super) struct Schema {
    file: &'static str,
    /// Only ever appended to.
    migrations: &'static [&'static str],
}

pub(super) const SUBSCRIBERS: Schema = Schema {
    file: "subscribers.db",
    migrations: &["
        CREATE TABLE secret (name TEXT PRIMARY KEY, sealed BLOB NOT NULL) STRICT;
        CREATE TABLE subscriber (
            imsi TEXT PRIMARY KEY, impi TEXT NOT NULL UNIQUE, msisdn TEXT,
            algorithm TEXT NOT NULL, sealed BLOB NOT NULL, amf INTEGER NOT NULL, sqn INTEGER NOT NULL,
            generation INTEGER NOT NULL, guss TEXT, gba_u TEXT
        ) STRICT, WITHOUT ROWID;
        CREATE INDEX subscriber_msisdn ON subscriber (msisdn);"],
};

pub(super) const STATE: Schema = Schema {
    file: "state.db",
    migrations: &["
        CREATE TABLE sqn (imsi TEXT PRIMARY KEY, last INTEGER NOT NULL, floor INTEGER NOT NULL) STRICT, WITHOUT ROWID;
        CREATE TABLE bootstrap (
            id INTEGER PRIMARY KEY, btid TEXT NOT NULL UNIQUE, impi TEXT NOT NULL, generation INTEGER NOT NULL,
            salt BLOB NOT NULL, sealed BLOB NOT NULL, created INTEGER NOT NULL, expires INTEGER NOT NULL,
            scheme INTEGER NOT NULL
        ) STRICT;
        CREATE TABLE tmpi (impi TEXT PRIMARY KEY, tmpi TEXT NOT NULL UNIQUE) STRICT;
        CREATE INDEX bootstrap_impi ON bootstrap (impi);
        CREATE INDEX bootstrap_expires ON bootstrap (expires);
        CREATE TABLE remote (
            impi TEXT PRIMARY KEY, generation INTEGER NOT NULL, guss TEXT, asked INTEGER NOT NULL
        ) STRICT;"],
};

impl Schema {
    fn connect(&self, path: &Path) -> Result<(Connection, usize)> {
        let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        connection.busy_timeout(Duration::from_secs(30))?;
        let version = self.version(&connection)?;
        Ok((connection, version))
    }

    fn version(&self, connection: &Connection) -> Result<usize> {
        let version: u32 = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
        let known = self.migrations.len();
        if version as usize > known {
            bail!("it is from a newer release of simgate (schema version {version}; this one knows {known})");
        }
        Ok(version as usize)
    }

    /// The database, if it has been created and this release can read it.
    pub(super) fn inspect(&self, folder: &Path) -> Result<Option<Connection>> {
        let path = folder.join(self.file);
        let context = || format!("cannot open the database {}", path.display());
        if !path.try_exists().with_context(context)? {
            return Ok(None);
        }
        let (connection, version) = self.connect(&path).with_context(context)?;
        Ok((version > 0).then_some(connection))
    }

    pub(super) fn open(&self, folder: &Path) -> Result<Connection> {
        let path = folder.join(self.file);
        self.migrate(&path).with_context(|| format!("cannot open the database {}", path.display()))
    }

    fn migrate(&self, path: &Path) -> Result<Connection> {
        // SQLite would create it readable by all. An existing file is left alone, since closing any
        // descriptor for it drops the locks that this process holds.
        match OpenOptions::new().write(true).create_new(true).mode(0o600).open(path) {
            Err(error) if error.kind() != std::io::ErrorKind::AlreadyExists => return Err(error.into()),
            _ => {}
        }
        let (mut connection, version) = self.connect(path)?;
        if version < self.migrations.len() {
            // Changing the journal mode does not wait for a process that is creating the same store.
            let turn = std::fs::File::create(path.with_extension("lock"))?;
            turn.lock()?;
            connection.pragma_update(None, "journal_mode", "WAL")?;
            let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            for migration in &self.migrations[self.version(&transaction)?..] {
                transaction.execute_batch(migration)?;
            }
            transaction.pragma_update(None, "user_version", self.migrations.len() as u32)?;
            transaction.commit()?;
        }
        connection.execute_batch("PRAGMA synchronous = FULL; PRAGMA secure_delete = FAST;")?;
        Ok(connection)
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
            let database = Schema { file: "test.db", migrations }.open(folder.path())?;
            Ok(database.query_row("SELECT sum(a) FROM t", [], |row| row.get(0))?)
        };
        assert_eq!(sum(&[FIRST]).unwrap(), 1);
        assert!(sum(&[FIRST, "INSERT INTO t VALUES (100); nonsense"]).is_err());
        assert_eq!(sum(&[FIRST, "INSERT INTO t VALUES (10)"]).unwrap(), 11);
        assert!(format!("{:#}", sum(&[FIRST]).unwrap_err()).contains("newer release"));
    }
}
