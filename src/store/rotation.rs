//! Replaces the master key in three steps. After any of them, and in the middle of any, every
//! record opens.
//!
//! The key's file is the only record of progress, and it is always replaced in one atomic move.
//! Say that the key in use is A.
//!
//! | Step | The file then holds | Seals | Opens | A crash during the step leaves |
//! |---|---|---|---|---|
//! | 1. Announce | A, `next` B | A | A and B | The file with or without B, which is unused |
//! | 2. Switch | B, `old` A | B | A and B | One of two files that both hold both keys |
//! | 3. Finish | B | B | B | Some records under A and some under B, and both keys in the file |
//!
//! The first two steps are apart because nodes do not all get the file at the same moment. No node
//! may seal with B before every node can open with it. Likewise, the third step must wait until no
//! node seals with A any more.
//!
//! The third step reseals every record, saves A in a file of its own for earlier backups, and only
//! then drops A. It keeps no note of how far it has come. After a crash it starts again, and
//! resealing a record twice does no harm.

use std::{
    fs::File,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use simgate_common::{clock, files};

use super::{
    open::Store,
    pseudonym_secret::SEALED_SECRETS,
    redis::Redis,
    sealing::{KeyFile, MasterKey, SealedColumn, Sealer, SecondKey, random_key},
    sql::{Database, Row, values},
    state::{SEALED_AUTHORITIES, SEALED_BOOTSTRAPS},
    subscribers::{SEALED_CREDENTIALS, WRITERS_LOCK},
};

/// How many rows are resealed in one transaction, during which other writers may have to wait.
const BATCH_SIZE: i64 = 2000;

/// How far a rotation has come.
#[derive(PartialEq, Eq)]
pub(crate) enum Rotation {
    /// The new key is in the file, and seals nothing yet.
    Announced,
    /// The new key seals.
    Switched,
    /// The old key is gone from the file. It is kept at this path, for earlier backups.
    Finished(PathBuf),
}

impl Store {
    /// Takes the one step that the key's file calls for. Every node must have the resulting file
    /// before the next step.
    pub(crate) async fn rotate(&self, redis: Option<&Redis>) -> Result<Rotation> {
        let path = self.sealer.key_path();
        let _lock = lock_out_other_rotations(path)?;
        self.sealer.refresh()?;
        let before = KeyFile::read(path)?.context("the master key is missing")?;
        let (after, progress) = match before.second {
            None => {
                let file = KeyFile {
                    current: before.current,
                    second: Some(SecondKey::Next(random_key())),
                };
                (file, Rotation::Announced)
            }
            Some(SecondKey::Next(next)) => {
                let file = KeyFile {
                    current: next,
                    second: Some(SecondKey::Old(before.current)),
                };
                (file, Rotation::Switched)
            }
            Some(SecondKey::Old(old)) => {
                self.reseal()?;
                if let Some(redis) = redis {
                    redis.reseal().await?;
                }
                let retired = save_retired_key(old, path)?;
                (KeyFile::single(before.current), Rotation::Finished(retired))
            }
        };
        after.replace(path)?;
        self.sealer.refresh()?;
        Ok(progress)
    }

    /// Seals every secret in the database again, with the current key.
    pub(super) fn reseal(&self) -> Result<()> {
        let subscribers = self.subscribers()?.database;
        let state = self.state()?.database;
        reseal_table(&subscribers, &self.sealer, &SEALED_CREDENTIALS)?;
        reseal_table(&state, &self.sealer, &SEALED_AUTHORITIES)?;
        reseal_table(&state, &self.sealer, &SEALED_BOOTSTRAPS)?;
        reseal_table(&subscribers, &self.sealer, &SEALED_SECRETS)
    }
}

/// The lock is on the folder, since each step replaces the file itself.
fn lock_out_other_rotations(key_path: &Path) -> Result<File> {
    let folder = File::open(files::folder_of(key_path))?;
    if folder.try_lock().is_err() {
        bail!("another rotation is running");
    }
    Ok(folder)
}

/// Writes the old key into a file beside the current one, and gives its path.
fn save_retired_key(old: MasterKey, key_path: &Path) -> Result<PathBuf> {
    let time = clock::now().to_string().replace(':', "");
    let retired = key_path.with_added_extension(format!("retired-{time}"));
    files::replace(&retired, KeyFile::single(old).text().as_bytes())?;
    Ok(retired)
}

fn reseal_table(database: &Database, sealer: &Sealer, column: &SealedColumn) -> Result<()> {
    let mut after = String::new();
    loop {
        let last = database
            .atomically(|| reseal_batch(database, sealer, column, &after))
            .with_context(|| format!("in the table {}", column.table))?;
        match last {
            Some(last) => after = last,
            None => return database.scrub(),
        }
    }
}

/// One row's secret, as it is stored and as it is going to be.
struct ResealedRow {
    key: String,
    old: Vec<u8>,
    new: Vec<u8>,
}

/// Reseals the next rows whose key is above `after`. Gives the last key, or `None` at the end.
fn reseal_batch(
    database: &Database,
    sealer: &Sealer,
    column: &SealedColumn,
    after: &str,
) -> Result<Option<String>> {
    // This waits for any writer that began under the old key.
    database.lock(WRITERS_LOCK)?;

    let SealedColumn { table, key, .. } = column;
    let select = format!(
        "SELECT * FROM {table} WHERE {key} > ?1 AND sealed IS NOT NULL ORDER BY {key} LIMIT ?2"
    );
    let mut rows = database.query(&select, values![after, BATCH_SIZE], |row| {
        reseal_row(sealer, column, row)
    })?;

    // A row that someone has written since it was read is left as they wrote it.
    let update = format!("UPDATE {table} SET sealed = ?1 WHERE {key} = ?2 AND sealed = ?3");
    for ResealedRow { key, old, new } in &rows {
        database.execute(
            &update,
            values![new.as_slice(), key.as_str(), old.as_slice()],
        )?;
    }
    Ok(rows.pop().map(|last| last.key))
}

fn reseal_row(sealer: &Sealer, column: &SealedColumn, row: &Row<'_>) -> Result<ResealedRow> {
    let binding = (column.binding)(row)?;
    let old = row.blob(column.sealed_position)?;
    let secret = sealer.open(&binding, old)?;
    Ok(ResealedRow {
        key: row.text(column.key_position)?.into(),
        old: old.into(),
        new: sealer.seal(&binding, &secret)?,
    })
}
