//! Where the lasting records are, and how each engine is inspected, created and connected to.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, Result, bail};
use simgate_common::files;

use super::{
    pseudonym_secret,
    schema::{self, STATE, SUBSCRIBERS, Schema},
    sealing::{KeyFile, Sealer},
    sql::{Caller, Database, PostgresServer},
};
use crate::config::Config;

/// The engine that holds the lasting records, and the way to it.
#[derive(Clone)]
pub(super) enum Location {
    /// The folder with the two files.
    Sqlite(PathBuf),
    Postgres(Arc<PostgresServer>),
}

/// What exists of a store before it is opened.
struct ExistingStore {
    /// A connection to the subscribers' tables, if they have been created.
    subscribers: Option<Database>,
    has_state_file: bool,
}

impl Location {
    /// This connects to nothing yet.
    pub(super) fn of(config: &Config) -> Result<Self> {
        let Some(url) = &config.store.database else {
            return Ok(Self::Sqlite(config.data_dir.clone()));
        };
        let server = PostgresServer::new(url.expose(), &config.store)?;
        Ok(Self::Postgres(Arc::new(server)))
    }

    /// Makes a connection that reaches the tables of `schema`. On PostgreSQL it reaches all others
    /// too.
    pub(super) fn connect(&self, schema: &Schema, caller: Caller) -> Result<Database> {
        match self {
            Self::Sqlite(folder) => Ok(Database::sqlite(schema.open(folder)?)),
            Self::Postgres(server) => Ok(Database::postgres(server.clone(), caller)),
        }
    }

    /// Checks that the store could be opened with this master key, and changes nothing. Gives
    /// `None` if there is neither a key nor a store yet.
    pub(super) fn inspect(&self, master_key: &Path) -> Result<Option<Sealer>> {
        let existing = self.find_existing()?;
        let Some(key_file) = KeyFile::load(master_key)? else {
            if existing.subscribers.is_some() || existing.has_state_file {
                bail!(
                    "the master key {} is missing, and the store is sealed with it; \
                     restore the key",
                    master_key.display(),
                );
            }
            return Ok(None);
        };
        let sealer = Sealer::new(master_key, key_file)?;
        if let Some(database) = &existing.subscribers {
            // This fails under any other key than the store's own.
            pseudonym_secret::read(database, &sealer)?;
        }
        Ok(Some(sealer))
    }

    fn find_existing(&self) -> Result<ExistingStore> {
        match self {
            Self::Sqlite(folder) => Ok(ExistingStore {
                subscribers: SUBSCRIBERS.inspect(folder)?.map(Database::sqlite),
                has_state_file: STATE.inspect(folder)?.is_some(),
            }),
            Self::Postgres(_) => {
                let database = self.connect(&SUBSCRIBERS, Caller::Command)?;
                let has_tables = schema::postgres_version(&database)? > 0;
                Ok(ExistingStore {
                    subscribers: has_tables.then_some(database),
                    has_state_file: false,
                })
            }
        }
    }

    /// Creates the tables, or brings them up to this release's version. `subscribers.db` follows
    /// with its first connection, since opening a SQLite file migrates it.
    pub(super) fn create_or_migrate(&self) -> Result<()> {
        match self {
            Self::Sqlite(folder) => {
                files::create_folder(folder)
                    .with_context(|| format!("cannot create {}", folder.display()))?;
                STATE.open(folder)?;
                Ok(())
            }
            Self::Postgres(_) => {
                let database = self.connect(&STATE, Caller::Command)?;
                schema::migrate_postgres(&database)
            }
        }
    }
}
