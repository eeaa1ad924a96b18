//! Creates and migrates the tables in PostgreSQL, which holds those of both SQLite files.
//!
//! The database's version is a row of the table `revision`.

use anyhow::{Context, Result};

use super::{
    migrations::{STATE_1, STATE_2, STATE_3, SUBSCRIBERS_1, SUBSCRIBERS_2, SUBSCRIBERS_3},
    version::ensure_known,
};
use crate::store::sql::{Database, Engine};

/// The migrations that make up each version. This too is only ever appended to.
const VERSIONS: &[&[&str]] = &[
    &[SUBSCRIBERS_1, SUBSCRIBERS_2, STATE_1, STATE_2],
    &[SUBSCRIBERS_3, STATE_3],
];

/// SQLite's words, each with what replaces it. They are replaced in this order. The collation makes
/// text sort by its octets, as it does in SQLite.
const TRANSLATIONS: [(&str, &str); 7] = [
    (" STRICT, WITHOUT ROWID", ""),
    (" STRICT", ""),
    (" AUTOINCREMENT", ""),
    ("id INTEGER PRIMARY KEY", "id BIGSERIAL PRIMARY KEY"),
    ("INTEGER", "BIGINT"),
    ("BLOB", "BYTEA"),
    ("TEXT", "TEXT COLLATE \"C\""),
];

const VERSION_REVISION: &str = "schema";
const MIGRATION_LOCK: &str = "simgate schema";

/// The database's version, which is 0 if it has no tables yet. It fails for one that is too new.
pub(crate) fn postgres_version(database: &Database) -> Result<usize> {
    let sql = "SELECT count(*) FROM pg_tables \
               WHERE schemaname = current_schema() AND tablename = 'revision'";
    if database.query_number(sql, &[])? == 0 {
        return Ok(0);
    }
    let version = usize::try_from(database.revision(VERSION_REVISION)?)?;
    ensure_known(version, VERSIONS.len()).context("cannot open store.database")?;
    Ok(version)
}

/// Runs all the missing migrations in one transaction. Nodes that start together take turns, and
/// the later ones find nothing to do.
pub(crate) fn migrate_postgres(database: &Database) -> Result<()> {
    let Engine::Postgres(postgres) = &database.engine else {
        return Ok(());
    };
    database.atomically(|| {
        database.lock(MIGRATION_LOCK)?;
        let version = postgres_version(database)?;
        for migrations in &VERSIONS[version..] {
            for migration in *migrations {
                postgres.execute_batch(&translate(migration))?;
            }
            database.raise_revision(VERSION_REVISION)?;
        }
        Ok(())
    })
}

fn translate(migration: &str) -> String {
    let mut sql = migration.to_owned();
    for (sqlite, postgres) in TRANSLATIONS {
        sql = sql.replace(sqlite, postgres);
    }
    sql
}
