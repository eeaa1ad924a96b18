//! Replaces the master key in three steps. After any of them, and in the middle of any, every record opens.

use anyhow::{Context, Result};

use super::{
    Store,
    master_key::{KeyFile, Other},
    seal::Sealer,
    sql::{Database, Row, Value, values},
};
use simgate_common::{clock, files};

const BATCH: i64 = 2000;

/// What a step has left.
#[derive(PartialEq, Eq)]
pub(crate) enum Rotation {
    /// The new key is in the file, and seals nothing yet.
    Announced,
    /// The new key seals.
    Switched,
    /// The old key is kept in this file, for earlier backups.
    Finished(std::path::PathBuf),
}

/// `table` names the table and its key. `open` gives a row's key, its sealed column, and what that is bound to.
fn reseal(
    database: &Database,
    sealer: &Sealer,
    (table, key): (&str, &str),
    open: impl Fn(&Row<'_>) -> Result<(usize, usize, Vec<String>)>,
) -> Result<()> {
    let select = format!(
        "SELECT * FROM {table} WHERE {key} > ?1 AND sealed IS NOT NULL ORDER BY {key} LIMIT ?2"
    );
    let update = format!("UPDATE {table} SET sealed = ?1 WHERE {key} = ?2 AND sealed = ?3");
    let mut after = String::new();
    loop {
        let batch = || {
            // Waits for any writer that began under the old key.
            database.lock(super::subscribers::WRITERS)?;
            let rows = database.all(&select, values![&*after, BATCH], |row| {
                let (name, sealed, record) = open(row)?;
                let (record, old): (Vec<&[u8]>, _) = (
                    record.iter().map(String::as_bytes).collect(),
                    row.blob(sealed)?,
                );
                Ok((
                    row.text(name)?.to_owned(),
                    sealer.seal(&record, &sealer.open(&record, old)?)?,
                    old.to_vec(),
                ))
            })?;
            for (name, new, old) in &rows {
                database.execute(
                    &update,
                    &[Value::Blob(new), Value::Text(name), Value::Blob(old)],
                )?;
            }
            Ok(rows.last().map(|(name, ..)| name.clone()))
        };
        match database
            .atomically(batch)
            .with_context(|| format!("in the table {table}"))?
        {
            Some(last) => after = last,
            None => return database.scrub(),
        }
    }
}

impl Store {
    pub(super) fn reseal(&self) -> Result<()> {
        let (subscribers, state, sealer) = (self.subscribers()?, self.state()?, &self.sealer);
        let record =
            |label: Option<&str>, row: &Row<'_>, columns: &[usize]| -> Result<Vec<String>> {
                label
                    .map(Ok)
                    .into_iter()
                    .chain(columns.iter().map(|column| row.text(*column)))
                    .map(|text| text.map(String::from))
                    .collect()
            };
        reseal(
            &subscribers.database,
            sealer,
            ("subscriber", "imsi"),
            |row| Ok((0, 4, record(Some("subscriber"), row, &[0, 1, 3])?)),
        )?;
        reseal(&state.database, sealer, ("authority", "id"), |row| {
            Ok((0, 3, record(Some("authority"), row, &[0])?))
        })?;
        reseal(&state.database, sealer, ("bootstrap", "btid"), |row| {
            Ok((
                1,
                5,
                vec!["bootstrap".into(), state.read_bootstrap(row)?.binding()],
            ))
        })?;
        reseal(&subscribers.database, sealer, ("secret", "name"), |row| {
            Ok((0, 1, record(None, row, &[0])?))
        })
    }

    /// Takes the step that the file calls for. Every node must have the file before the next.
    pub(crate) async fn rotate(&self, redis: Option<&super::Redis>) -> Result<Rotation> {
        let path = &self.sealer.path;
        let turn = std::fs::File::open(files::folder_of(path))?;
        turn.try_lock()
            .ok()
            .context("another rotation is running")?;
        self.sealer.refresh()?;
        let KeyFile { current, other } =
            KeyFile::read(path)?.context("the master key is missing")?;
        let (next, left) = match other {
            None => (
                KeyFile {
                    current,
                    other: Some(Other::Next(rand::random::<[u8; 32]>().into())),
                },
                Rotation::Announced,
            ),
            Some(Other::Next(new)) => (
                KeyFile {
                    current: new,
                    other: Some(Other::Old(current)),
                },
                Rotation::Switched,
            ),
            Some(Other::Old(old)) => {
                self.reseal()?;
                if let Some(redis) = redis {
                    redis.reseal().await?;
                }
                let retired = path.with_added_extension(format!(
                    "retired-{}",
                    clock::now().to_string().replace(':', "")
                ));
                files::replace(
                    &retired,
                    KeyFile {
                        current: old,
                        other: None,
                    }
                    .text()
                    .as_bytes(),
                )?;
                (
                    KeyFile {
                        current,
                        other: None,
                    },
                    Rotation::Finished(retired),
                )
            }
        };
        next.replace(path)?;
        self.sealer.refresh().map(|()| left)
    }
}
