//! Copies a whole store: to a backup, back from one, or from SQLite into PostgreSQL.
//!
//! A backup is itself a SQLite store, so later releases open it through the same migrations.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use openssl::sha::Sha256;
use simgate_proto::aka::IndBits;
use tempfile::TempDir;

use super::{
    Place, Store,
    sql::{Database, Row, Value, marks, values},
};
use crate::config::Config;
use simgate_common::{clock, files};

/// A table, and the text columns of its key, by which it is walked.
#[derive(Clone, Copy)]
struct Table {
    name: &'static str,
    key: &'static [&'static str],
}

/// The table `review` is left out, since a start looks at every certificate anyway.
const SUBSCRIBERS: [Table; 4] = [
    Table {
        name: "secret",
        key: &["name"],
    },
    Table {
        name: "subscriber",
        key: &["imsi"],
    },
    Table {
        name: "written_number",
        key: &["imsi", "msisdn"],
    },
    Table {
        name: "impi_generation",
        key: &["impi"],
    },
];
const LASTING: [Table; 3] = [
    Table {
        name: "sqn",
        key: &["imsi"],
    },
    Table {
        name: "authority",
        key: &["id"],
    },
    Table {
        name: "issuance",
        key: &["id"],
    },
];
/// Left out of a backup, since a restore would bring back keys that have been ended.
const PASSING: [Table; 3] = [
    Table {
        name: "bootstrap",
        key: &["btid"],
    },
    Table {
        name: "tmpi",
        key: &["impi"],
    },
    Table {
        name: "remote",
        key: &["impi"],
    },
];

/// A restore moves each SEQ on by this much, and by [`SEQ_A_SECOND`] for the backup's age. A card takes up to 2²⁸.
const SEQ_LEAP: i64 = 1 << 20;
const SEQ_A_SECOND: i64 = 8;
const LONGEST_LEAP: i64 = 1 << 27;
const FILES: [&str; 2] = ["subscribers.db", "state.db"];
const TAKEN: &str = "backup taken";

/// Gives the number of rows, and a hash over all of them.
fn walk(
    database: &Database,
    Table { name, key }: Table,
    mut visit: impl FnMut(&[Value<'_>]) -> Result<()>,
) -> Result<(u64, [u8; 32])> {
    let columns = key.join(", ");
    let sql = format!(
        "SELECT {columns}, {name}.* FROM {name} WHERE ({columns}) > ({}) ORDER BY {columns} LIMIT 1000",
        marks(key.len())
    );
    let mut after = vec![String::new(); key.len()];
    let mut count = 0;
    let mut hash = Sha256::new();
    loop {
        // The key comes first in each row, and then the table's own columns.
        let read = |row: &Row<'_>| {
            let cells = (key.len()..row.width())
                .map(|column| row.value(column))
                .collect::<Result<Vec<_>>>()?;
            hash.update(format!("{cells:?}").as_bytes());
            count += 1;
            visit(&cells)?;
            (0..key.len())
                .map(|column| Ok(row.text(column)?.to_owned()))
                .collect()
        };
        let start: Vec<Value<'_>> = after.iter().map(|text| Value::Text(text)).collect();
        match database.one(&sql, &start, read)? {
            Some(last) => after = last,
            None => return Ok((count, hash.finish())),
        }
    }
}

fn insert(database: &Database, table: &str, cells: &[Value<'_>], on_conflict: &str) -> Result<()> {
    database
        .execute(
            &format!(
                "INSERT INTO {table} VALUES ({}) {on_conflict}",
                marks(cells.len())
            ),
            cells,
        )
        .map(drop)
}

/// Replaces a table, and reads the copy back. Gives the number of rows.
fn copy(from: &Database, to: &Database, table: Table) -> Result<u64> {
    to.execute(&format!("DELETE FROM {}", table.name), &[])?;
    let sent = walk(from, table, |cells| insert(to, table.name, cells, ""))?;
    ensure!(
        walk(to, table, |_| Ok(()))? == sent,
        "the copy of the table {} differs from the original",
        table.name
    );
    Ok(sent.0)
}

/// The rows of each table.
pub(crate) type Counts = Vec<(&'static str, u64)>;

fn copy_all(from: &Database, to: &Database, tables: &[Table]) -> Result<Counts> {
    tables
        .iter()
        .map(|table| Ok((table.name, copy(from, to, *table)?)))
        .collect()
}

fn require_store(folder: &Path) -> Result<()> {
    ensure!(
        FILES.iter().all(|file| folder.join(file).exists()),
        "{} holds no store",
        folder.display()
    );
    Ok(())
}

/// A copy of a backup to work on. Opening the backup itself would migrate it, and the release that made it could
/// then no longer read it.
fn stage(backup: &Path, data_dir: &Path) -> Result<TempDir> {
    require_store(backup)?;
    files::create_folder(data_dir)?;
    let staging = tempfile::Builder::new()
        .prefix(".restore")
        .tempdir_in(data_dir)?;
    for file in FILES {
        let mut original = std::fs::File::open(backup.join(file))?;
        std::io::copy(
            &mut original,
            &mut std::fs::File::create(staging.path().join(file))?,
        )?;
    }
    Ok(staging)
}

impl Store {
    /// The subscribers go first, so that no SQN or certificate in the backup is older than they are.
    pub(crate) fn back_up(&self, folder: &Path) -> Result<Counts> {
        ensure!(
            folder.symlink_metadata().is_err(),
            "{} exists; a backup goes into a new folder",
            folder.display()
        );
        let staging = tempfile::Builder::new()
            .prefix(".backup")
            .tempdir_in(files::folder_of(folder));
        let staging = staging.with_context(|| format!("cannot create {}", folder.display()))?;
        let (copy, taken) = (
            Self::at(Place::Folder(staging.path().into()), &self.sealer.path)?,
            clock::now(),
        );
        let pairs = [
            (self.subscribers()?.database, copy.subscribers()?.database),
            (self.state()?.database, copy.state()?.database),
        ];
        let mut counts = Vec::new();
        for ((from, to), tables) in pairs.iter().zip([&SUBSCRIBERS[..], &LASTING]) {
            counts.extend(from.snapshot(|| to.atomically(|| copy_all(from, to, tables)))?);
        }
        pairs[1].1.execute(
            "INSERT INTO revision VALUES (?1, ?2)",
            values![TAKEN, taken.seconds()],
        )?;
        drop(pairs);
        std::fs::rename(staging.keep(), folder)?;
        std::fs::File::open(files::folder_of(folder))?.sync_all()?;
        Ok(counts)
    }

    fn existing(folder: &Path, master_key: &Path) -> Result<Self> {
        require_store(folder)?;
        Self::at(Place::Folder(folder.into()), master_key)
    }

    /// The same store, sealed with `other`'s master key in place of its own.
    fn resealed_for(self, other: &Self) -> Result<Self> {
        let sealer = other.sealer.also_opening(&self.sealer)?.into();
        let store = Self { sealer, ..self };
        store.reseal()?;
        Ok(store)
    }

    fn require_idle(&self, database: &Database) -> Result<()> {
        let sql = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'simgate'";
        ensure!(
            !database.is_shared() || database.number(sql, &[])? == 0,
            "a node is using the database; stop them all first"
        );
        Ok(())
    }

    fn subscriber_count(&self) -> Result<i64> {
        self.subscribers()?
            .database
            .number("SELECT count(*) FROM subscriber", &[])
    }

    /// Whatever the store still knows of SQNs and certificates is newer than the backup, and so is kept.
    pub(crate) fn restore(
        config: &Config,
        folder: &Path,
        old_key: Option<&Path>,
        replace: bool,
        bits: IndBits,
    ) -> Result<Counts> {
        let _alone = super::claim(config, true)?;
        let staging = stage(folder, &config.data_dir)?;
        let backup = match old_key {
            Some(key) => Self::existing(staging.path(), key)?.resealed_for(&Self::open(config)?)?,
            None => Self::existing(staging.path(), &config.master_key())
                .context("the backup does not open (one from before a rotation needs --key)")?,
        };
        let this = Self::open(config)?;
        let (old, old_subscribers, state, subscribers) = (
            backup.state()?,
            backup.subscribers()?,
            this.state()?,
            this.subscribers()?,
        );
        let taken = old.database.revision(TAKEN)?;
        ensure!(
            taken > 0,
            "{} was not made by `simgate backup`",
            folder.display()
        );
        this.require_idle(&state.database)?;
        ensure!(
            replace || this.subscriber_count()? == 0,
            "the store has subscribers; --replace puts the backup's in their place"
        );

        let leap = (SEQ_LEAP + SEQ_A_SECOND * (clock::now().seconds() - taken).max(0))
            .min(LONGEST_LEAP)
            * i64::from(bits.slots());
        let mut counts = state.atomically(|| {
            let higher =
                "ON CONFLICT (imsi) DO UPDATE SET last = excluded.last WHERE excluded.last > sqn.last";
            let revoked =
                "ON CONFLICT (id) DO UPDATE SET revoked = coalesce(issuance.revoked, excluded.revoked)";
            let mut counts = Vec::new();
            for (table, rule) in LASTING.into_iter().zip([higher, "ON CONFLICT DO NOTHING", revoked]) {
                counts.push((
                    table.name,
                    walk(&old.database, table, |cells| insert(&state.database, table.name, cells, rule))?.0,
                ));
            }
            // A card that had had no challenge by then may have had one since. PostgreSQL has no room for a lock on each.
            old_subscribers
                .each(|card| state.put_sqn(&card.imsi, state.sqn(&card.imsi, card.sqn)?, card.sqn))?;
            let sql = "UPDATE sqn SET last = CASE WHEN last + ?1 < ?2 THEN last + ?1 ELSE ?2 END";
            state.database.execute(sql, values![leap, (1 << 48) - 1])?;
            state.database.execute("DELETE FROM bootstrap", &[])?;
            Ok(counts)
        })?;
        counts.splice(
            ..0,
            subscribers.atomically(|| {
                copy_all(
                    &old_subscribers.database,
                    &subscribers.database,
                    &SUBSCRIBERS,
                )
            })?,
        );
        Ok(counts)
    }

    /// All in one transaction, which commits only if the copy reads back the same.
    pub(crate) fn migrate(config: &Config) -> Result<Counts> {
        ensure!(
            config.store.database.is_some(),
            "set `database` under [store] to the PostgreSQL URL first"
        );
        let _alone = super::claim(config, true)?;
        let (from, this) = (
            Self::existing(&config.data_dir, &config.master_key())?,
            Self::open(config)?,
        );
        let (subscribers, state, to) = (
            from.subscribers()?.database,
            from.state()?.database,
            this.state()?.database,
        );
        this.require_idle(&to)?;
        if to.number("SELECT (SELECT count(*) FROM subscriber) + (SELECT count(*) FROM sqn) + (SELECT count(*) FROM issuance)", &[])? > 0 {
            bail!("the PostgreSQL database is in use already, so nothing was moved");
        }
        to.atomically(|| {
            let mut counts = subscribers.snapshot(|| copy_all(&subscribers, &to, &SUBSCRIBERS))?;
            counts.extend(state.snapshot(|| copy_all(&state, &to, &[LASTING, PASSING].concat()))?);
            to.number("SELECT setval(pg_get_serial_sequence('bootstrap', 'id'), coalesce(max(id), 0) + 1) FROM bootstrap", &[])?;
            Ok(counts)
        })
    }
}
