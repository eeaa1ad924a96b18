//! `simgate migrate`: moves the SQLite store in `data_dir` into an unused PostgreSQL database.

use anyhow::{Result, ensure};

use super::{
    copy::{RowCounts, replace_tables},
    preconditions::{ensure_no_node_connected, open_existing},
    tables::{LASTING_STATE_TABLES, SESSION_TABLES, SUBSCRIBER_TABLES},
};
use crate::{
    config::Config,
    store::{open::Store, serve_lock::lock_out_servers, sql::Database},
};

impl Store {
    /// Copies all in one transaction, which commits only if every table reads back the same. Keys
    /// move too, so no handset has to bootstrap again.
    pub(crate) fn migrate(config: &Config) -> Result<RowCounts> {
        ensure!(
            config.store.database.is_some(),
            "set `database` under [store] to the PostgreSQL URL first"
        );
        let _lock = lock_out_servers(config)?;
        let source = open_existing(&config.data_dir, &config.master_key())?;
        let target = Self::open(config)?;
        let subscribers = source.subscribers()?.database;
        let state = source.state()?.database;
        let postgres = target.state()?.database;
        ensure_no_node_connected(&postgres)?;
        ensure_unused(&postgres)?;

        let state_tables = [LASTING_STATE_TABLES, SESSION_TABLES].concat();
        postgres.atomically(|| {
            let mut counts = subscribers
                .snapshot(|| replace_tables(&subscribers, &postgres, &SUBSCRIBER_TABLES))?;
            let state_counts =
                state.snapshot(|| replace_tables(&state, &postgres, &state_tables))?;
            counts.extend(state_counts);
            continue_bootstrap_ids(&postgres)?;
            Ok(counts)
        })
    }
}

fn ensure_unused(postgres: &Database) -> Result<()> {
    let sql = "SELECT (SELECT count(*) FROM subscriber) + (SELECT count(*) FROM sqn) + \
               (SELECT count(*) FROM issuance)";
    ensure!(
        postgres.query_number(sql, &[])? == 0,
        "the PostgreSQL database is in use already, so nothing was moved"
    );
    Ok(())
}

/// The copied bootstraps came with their ids, so PostgreSQL's counter must be moved past them.
fn continue_bootstrap_ids(postgres: &Database) -> Result<()> {
    let sql = "SELECT setval(pg_get_serial_sequence('bootstrap', 'id'), coalesce(max(id), 0) + 1) \
               FROM bootstrap";
    postgres.query_number(sql, &[])?;
    Ok(())
}
