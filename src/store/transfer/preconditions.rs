//! What must hold before one store is copied over another.

use std::path::Path;

use anyhow::{Result, ensure};

use crate::store::{
    location::Location,
    open::Store,
    schema::{STATE, SUBSCRIBERS},
    sql::Database,
};

/// The files of a SQLite store.
pub(super) const STORE_FILES: [&str; 2] = [SUBSCRIBERS.file, STATE.file];

pub(super) fn ensure_holds_store(folder: &Path) -> Result<()> {
    ensure!(
        STORE_FILES.iter().all(|file| folder.join(file).exists()),
        "{} holds no store",
        folder.display()
    );
    Ok(())
}

/// Opens a SQLite store to copy from. It must exist, or an empty one would be created and copied.
pub(super) fn open_existing(folder: &Path, master_key: &Path) -> Result<Store> {
    ensure_holds_store(folder)?;
    Store::open_at(Location::Sqlite(folder.into()), master_key)
}

/// Fails if a node is connected to PostgreSQL, which `serve.lock` cannot show for other machines. A
/// node's connections are known by their application name.
pub(super) fn ensure_no_node_connected(database: &Database) -> Result<()> {
    if !database.is_shared() {
        return Ok(());
    }
    let sql = "SELECT count(*) FROM pg_stat_activity \
               WHERE datname = current_database() AND application_name = 'simgate'";
    ensure!(
        database.query_number(sql, &[])? == 0,
        "a node is using the database; stop them all first"
    );
    Ok(())
}
