//! `simgate backup`: copies a store of either engine into a new SQLite store, also while it serves.

use std::{
    fs::{self, File},
    path::Path,
};

use anyhow::{Context, Result, ensure};
use simgate_common::{clock, files};

use super::{
    copy::{RowCounts, replace_tables},
    tables::{LASTING_STATE_TABLES, SUBSCRIBER_TABLES, TableKey},
};
use crate::store::{
    location::Location,
    open::Store,
    sql::{Database, values},
};

/// The row of the table `revision` that marks a store as a backup, and holds its time.
pub(super) const BACKUP_TAKEN: &str = "backup taken";

impl Store {
    /// Makes a backup in a folder that must not exist yet. The folder gets its name only once the
    /// backup is whole.
    pub(crate) fn back_up(&self, folder: &Path) -> Result<RowCounts> {
        ensure!(
            folder.symlink_metadata().is_err(),
            "{} exists; a backup goes into a new folder",
            folder.display()
        );
        let parent = files::folder_of(folder);
        let staging = tempfile::Builder::new()
            .prefix(".backup")
            .tempdir_in(parent)
            .with_context(|| format!("cannot create {}", folder.display()))?;
        let counts = self.write_backup(staging.path())?;
        fs::rename(staging.keep(), folder)?;
        File::open(parent)?.sync_all()?;
        Ok(counts)
    }

    /// All connections to the backup are closed when this returns.
    fn write_backup(&self, folder: &Path) -> Result<RowCounts> {
        let backup = Self::open_at(Location::Sqlite(folder.into()), self.sealer.key_path())?;
        let taken = clock::now();
        let subscribers = self.subscribers()?.database;
        let backup_subscribers = backup.subscribers()?.database;
        let state = self.state()?.database;
        let backup_state = backup.state()?.database;

        // The subscribers go first, so that no SQN or certificate in the backup is older than they.
        let mut counts = copy_snapshot(&subscribers, &backup_subscribers, &SUBSCRIBER_TABLES)?;
        counts.extend(copy_snapshot(&state, &backup_state, &LASTING_STATE_TABLES)?);

        let sql = "INSERT INTO revision VALUES (?1, ?2)";
        backup_state.execute(sql, values![BACKUP_TAKEN, taken.seconds()])?;
        Ok(counts)
    }
}

/// Copies tables as they are at one moment.
fn copy_snapshot(from: &Database, to: &Database, tables: &[TableKey]) -> Result<RowCounts> {
    from.snapshot(|| to.atomically(|| replace_tables(from, to, tables)))
}
