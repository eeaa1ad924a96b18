//! `simgate restore`: brings a backup back into a store of either engine.
//!
//! The backup's subscribers replace the store's. Its SQNs, authorities and certificates are merged
//! with the store's, since whatever the store still knows of those is newer than the backup.
//!
//! Cards may have seen SQNs that neither of the two knows of. So every SEQ then leaps ahead, far
//! enough to be past those and not so far that a card refuses it.

use std::{fs::File, io, path::Path, sync::Arc};

use anyhow::{Context, Result, ensure};
use simgate_common::{clock, files};
use simgate_proto::aka::IndBits;
use tempfile::TempDir;

use super::{
    backup::BACKUP_TAKEN,
    copy::{RowCounts, merge_table, replace_tables},
    preconditions::{STORE_FILES, ensure_holds_store, ensure_no_node_connected, open_existing},
    tables::{AUTHORITY, ISSUANCE, SQN, SUBSCRIBER_TABLES, TableKey},
};
use crate::{
    config::Config,
    store::{
        open::Store,
        serve_lock::lock_out_servers,
        sql::{Database, values},
        state::StateDb,
        subscribers::SubscriberDb,
    },
};

/// Each SEQ leaps by at least this much.
const SHORTEST_LEAP: i64 = 1 << 20;
/// It leaps by this much more for each second of the backup's age.
const LEAP_PER_SECOND: i64 = 8;
/// A card accepts a leap of up to 2²⁸.
const LONGEST_LEAP: i64 = 1 << 27;
/// An SQN has 48 bits.
const HIGHEST_SQN: i64 = (1 << 48) - 1;

/// The tables that are merged, each with what happens to a row that is in both: the higher SQN
/// wins, an authority stays as it is, and a certificate is revoked if it is so in either.
const MERGES: [(TableKey, &str); 3] = [
    (
        SQN,
        "ON CONFLICT (imsi) DO UPDATE SET last = excluded.last WHERE excluded.last > sqn.last",
    ),
    (AUTHORITY, "ON CONFLICT DO NOTHING"),
    (
        ISSUANCE,
        "ON CONFLICT (id) DO UPDATE SET revoked = coalesce(issuance.revoked, excluded.revoked)",
    ),
];

/// What [`Store::restore`] does about a store that has subscribers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum IfInUse {
    /// Fails, and restores nothing.
    Refuse,
    /// Puts the backup's subscribers in their place.
    Replace,
}

impl Store {
    /// Restores the backup in `folder`, with no server running.
    ///
    /// `old_key` is the retired master key, for a backup from before a rotation. `ind_bits` says
    /// where SEQ begins within an SQN.
    pub(crate) fn restore(
        config: &Config,
        folder: &Path,
        old_key: Option<&Path>,
        if_in_use: IfInUse,
        ind_bits: IndBits,
    ) -> Result<RowCounts> {
        let _lock = lock_out_servers(config)?;
        let working_copy = make_working_copy(folder, &config.data_dir)?;
        let backup = open_backup(working_copy.path(), old_key, config)?;
        let store = Self::open(config)?;
        let backup_state = backup.state()?.database;
        let backup_subscribers = backup.subscribers()?;
        let state = store.state()?;
        let subscribers = store.subscribers()?;

        let taken = backup_state.revision(BACKUP_TAKEN)?;
        ensure!(
            taken > 0,
            "{} was not made by `simgate backup`",
            folder.display()
        );
        ensure_no_node_connected(&state.database)?;
        ensure!(
            if_in_use == IfInUse::Replace || !subscribers.has_more_than(0)?,
            "the store has subscribers; --replace puts the backup's in their place"
        );

        // The state goes first, so that no subscriber is back before their SQN has leapt.
        let leap = sqn_leap(clock::now().seconds() - taken, ind_bits);
        let state_counts = state.atomically(|| {
            let counts = merge_state(&backup_state, &state.database)?;
            advance_every_sqn(&state, &backup_subscribers, leap)?;
            state.database.execute("DELETE FROM bootstrap", &[])?;
            Ok(counts)
        })?;
        let mut counts = subscribers.atomically(|| {
            let from = &backup_subscribers.database;
            replace_tables(from, &subscribers.database, &SUBSCRIBER_TABLES)
        })?;
        counts.extend(state_counts);
        Ok(counts)
    }
}

/// Copies a backup's files into a temporary folder. Opening the backup itself would migrate it, and
/// the release that made it could then no longer read it.
fn make_working_copy(backup: &Path, data_dir: &Path) -> Result<TempDir> {
    ensure_holds_store(backup)?;
    files::create_folder(data_dir)?;
    let folder = tempfile::Builder::new()
        .prefix(".restore")
        .tempdir_in(data_dir)?;
    for file in STORE_FILES {
        let mut original = File::open(backup.join(file))?;
        let mut copy = File::create(folder.path().join(file))?;
        io::copy(&mut original, &mut copy)?;
    }
    Ok(folder)
}

/// Opens the working copy. If it is under an old master key, it is resealed under the current one.
fn open_backup(working_copy: &Path, old_key: Option<&Path>, config: &Config) -> Result<Store> {
    let Some(old_key) = old_key else {
        return open_existing(working_copy, &config.master_key())
            .context("the backup does not open (one from before a rotation needs --key)");
    };
    let mut backup = open_existing(working_copy, old_key)?;
    let store = Store::open(config)?;
    backup.sealer = Arc::new(store.sealer.also_opening(&backup.sealer)?);
    backup.reseal()?;
    Ok(backup)
}

/// How much to add to each SQN. SEQ is the part above IND.
fn sqn_leap(age_seconds: i64, ind_bits: IndBits) -> i64 {
    let seq_leap = SHORTEST_LEAP + LEAP_PER_SECOND * age_seconds.max(0);
    seq_leap.min(LONGEST_LEAP) * i64::from(ind_bits.slots())
}

fn merge_state(backup: &Database, state: &Database) -> Result<RowCounts> {
    let mut counts = RowCounts::default();
    for (key, on_conflict) in MERGES {
        let rows = merge_table(backup, state, key, on_conflict)?;
        counts.record(key.table, rows);
    }
    Ok(counts)
}

fn advance_every_sqn(state: &StateDb, cards: &SubscriberDb, leap: i64) -> Result<()> {
    // A card that had had no challenge at the time of the backup may have had one since, so each
    // needs a row. `advance_sqn` would lock each, and PostgreSQL has no room for so many locks.
    cards.each(|card| {
        let last = state.sqn(&card.imsi, card.sqn)?;
        state.put_sqn(&card.imsi, last, card.sqn)
    })?;
    let sql = "UPDATE sqn SET last = CASE WHEN last + ?1 < ?2 THEN last + ?1 ELSE ?2 END";
    state.database.execute(sql, values![leap, HIGHEST_SQN])?;
    Ok(())
}
