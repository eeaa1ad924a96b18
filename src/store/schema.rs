//! Tables and their migrations. A file's `user_version` counts the migrations it has had.

use std::{fs::OpenOptions, os::unix::fs::OpenOptionsExt, path::Path, time::Duration};

use anyhow::{Context, Result, bail};
use rusqlite::{Connection, OpenFlags, TransactionBehavior};

use super::sql::{Database, Engine};

pub(super) struct Schema {
    file: &'static str,
    /// Only ever appended to.
    migrations: &'static [&'static str],
}

pub(super) const SUBSCRIBERS: Schema = Schema {
    file: "subscribers.db",
    migrations: &[
        "
        CREATE TABLE secret (name TEXT PRIMARY KEY, sealed BLOB NOT NULL) STRICT;
        CREATE TABLE subscriber (
            imsi TEXT PRIMARY KEY, impi TEXT NOT NULL UNIQUE, msisdn TEXT,
            algorithm TEXT NOT NULL, sealed BLOB NOT NULL, amf INTEGER NOT NULL, sqn INTEGER NOT NULL,
            generation INTEGER NOT NULL, guss TEXT, gba_u TEXT
        ) STRICT, WITHOUT ROWID;
        CREATE INDEX subscriber_msisdn ON subscriber (msisdn);",
        "ALTER TABLE subscriber ADD COLUMN barred INTEGER NOT NULL DEFAULT 0",
        "
        ALTER TABLE subscriber ADD COLUMN identity_sources TEXT;
        CREATE INDEX subscriber_unexamined ON subscriber (imsi) WHERE guss IS NOT NULL AND identity_sources IS NULL;
        CREATE INDEX subscriber_folded_impi ON subscriber (rtrim(lower(impi), '.'))
            WHERE impi != rtrim(lower(impi), '.');
        CREATE TABLE written_number (
            imsi TEXT NOT NULL, msisdn TEXT NOT NULL, PRIMARY KEY (imsi, msisdn)
        ) STRICT, WITHOUT ROWID;
        CREATE INDEX written_number_msisdn ON written_number (msisdn);
        CREATE TABLE impi_generation (impi TEXT PRIMARY KEY, generation INTEGER NOT NULL) STRICT, WITHOUT ROWID;
        CREATE TABLE review (
            id INTEGER PRIMARY KEY AUTOINCREMENT, impi TEXT NOT NULL, ends_access INTEGER NOT NULL,
            lost TEXT NOT NULL
        ) STRICT;",
    ],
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
        ) STRICT;", "
        CREATE TABLE revision (name TEXT PRIMARY KEY, value INTEGER NOT NULL) STRICT;
        CREATE TABLE authority (
            id TEXT PRIMARY KEY, origin TEXT NOT NULL, chain TEXT NOT NULL, sealed BLOB, position INTEGER NOT NULL
        ) STRICT;
        CREATE TABLE issuance (
            id TEXT PRIMARY KEY, usage TEXT NOT NULL, authority TEXT NOT NULL, serial TEXT NOT NULL,
            der BLOB NOT NULL, names TEXT NOT NULL, key_origin TEXT, btid TEXT NOT NULL, impi TEXT NOT NULL,
            generation INTEGER, scheme INTEGER NOT NULL, key_type TEXT NOT NULL, bootstrapped INTEGER,
            uss TEXT NOT NULL, client TEXT NOT NULL, issued INTEGER NOT NULL, expires INTEGER NOT NULL,
            revoked INTEGER, times INTEGER NOT NULL, reported INTEGER NOT NULL
        ) STRICT;
        CREATE INDEX issuance_time ON issuance (issued, id);
        CREATE INDEX issuance_impi ON issuance (impi, issued, id);
        CREATE INDEX issuance_serial ON issuance (serial, issued, id);
        CREATE INDEX issuance_revoked ON issuance (authority, expires) WHERE revoked IS NOT NULL;", "
        CREATE INDEX issuance_folded_impi ON issuance (rtrim(lower(impi), '.'))
            WHERE impi != rtrim(lower(impi), '.');"],
};

/// PostgreSQL has the same tables in one database. These are the SQLite migrations that make up each of its
/// versions, and they too are only ever appended to.
const SHARED: &[&[&str]] = &[
    &[
        SUBSCRIBERS.migrations[0],
        SUBSCRIBERS.migrations[1],
        STATE.migrations[0],
        STATE.migrations[1],
    ],
    &[SUBSCRIBERS.migrations[2], STATE.migrations[2]],
];

fn for_postgres(sql: &str) -> String {
    let words = [
        (" STRICT, WITHOUT ROWID", ""),
        (" STRICT", ""),
        (" AUTOINCREMENT", ""),
        ("id INTEGER PRIMARY KEY", "id BIGSERIAL PRIMARY KEY"),
        ("INTEGER", "BIGINT"),
        ("BLOB", "BYTEA"),
        ("TEXT", "TEXT COLLATE \"C\""),
    ];
    words.iter().fold(sql.into(), |sql, (sqlite, postgres)| {
        sql.replace(sqlite, postgres)
    })
}

fn readable(version: usize, known: usize) -> Result<usize> {
    if version > known {
        bail!(
            "it is from a newer release of simgate (schema version {version}; this one knows {known})"
        );
    }
    Ok(version)
}

pub(super) fn shared_version(database: &Database) -> Result<usize> {
    let sql = "SELECT count(*) FROM pg_tables WHERE schemaname = current_schema() AND tablename = 'revision'";
    let version = if database.number(sql, &[])? == 0 {
        0
    } else {
        database.revision("schema")?
    };
    readable(version.try_into()?, SHARED.len()).context("cannot open store.database")
}

/// Nodes that start together take turns, and the later ones find nothing to do.
pub(super) fn migrate_shared(database: &Database) -> Result<()> {
    let Engine::Postgres(postgres) = &database.engine else {
        return Ok(());
    };
    database.atomically(|| {
        database.lock("simgate schema")?;
        for steps in &SHARED[shared_version(database)?..] {
            steps
                .iter()
                .try_for_each(|sql| postgres.batch(&for_postgres(sql)))?;
            database.revise("schema")?;
        }
        Ok(())
    })
}

impl Schema {
    fn connect(&self, path: &Path) -> Result<(Connection, usize)> {
        let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        connection.busy_timeout(Duration::from_secs(30))?;
        connection.set_prepared_statement_cache_capacity(64);
        let version = self.version(&connection)?;
        Ok((connection, version))
    }

    fn version(&self, connection: &Connection) -> Result<usize> {
        let version: u32 = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
        readable(version as usize, self.migrations.len())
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
        self.migrate(&path)
            .with_context(|| format!("cannot open the database {}", path.display()))
    }

    fn migrate(&self, path: &Path) -> Result<Connection> {
        // SQLite would create it readable by all. An existing file is left alone, since closing any
        // descriptor for it drops the locks that this process holds.
        match OpenOptions::new()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(path)
        {
            Err(error) if error.kind() != std::io::ErrorKind::AlreadyExists => {
                return Err(error.into());
            }
            _ => {}
        }
        let (mut connection, version) = self.connect(path)?;
        if version < self.migrations.len() {
            // Changing the journal mode does not wait for a process that is creating the same store.
            let turn = std::fs::File::create(path.with_extension("lock"))?;
            turn.lock()?;
            connection.pragma_update(None, "journal_mode", "WAL")?;
            let transaction =
                connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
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
