//! Opens the store, and hands out connections to it.
//!
//! A command takes a blocking connection, from [`Store::subscribers`] or [`Store::state`]. Code
//! that serves requests takes a [`Worker`], which keeps its connections on threads of their own.

use std::{path::Path, sync::Arc};

use anyhow::Result;
use zeroize::Zeroizing;

use super::{
    location::Location,
    pseudonym_secret,
    schema::{STATE, SUBSCRIBERS, Schema},
    sealing::{KeyFile, Sealer},
    sql::{Caller, Database},
    state::StateDb,
    subscribers::SubscriberDb,
    worker::Worker,
};
use crate::config::Config;

/// The connections of each worker on PostgreSQL.
const POSTGRES_POOL_SIZE: usize = 4;

/// Each bootstrap changes index pages at random. With 16 MiB of cache and of log, most of them are
/// neither read again nor copied from the log more than once.
const SQLITE_WRITER_SETTINGS: [&str; 2] = [
    "PRAGMA cache_size = -16384",
    "PRAGMA wal_autocheckpoint = 4096",
];

/// A store whose tables are up to date and whose master key has proved right. It holds no
/// connection itself.
#[derive(Clone)]
pub(crate) struct Store {
    location: Location,
    pub(super) sealer: Arc<Sealer>,
    /// What pseudonyms are derived from. It stays the same when the master key changes.
    pub pseudonym_secret: Zeroizing<Vec<u8>>,
}

impl Store {
    /// Opens the store, and creates or migrates it if need be. Nothing is written before the master
    /// key has proved right.
    pub(crate) fn open(config: &Config) -> Result<Self> {
        Self::open_at(Location::of(config)?, &config.master_key())
    }

    pub(super) fn open_at(location: Location, master_key: &Path) -> Result<Self> {
        let sealer = match location.inspect(master_key)? {
            Some(sealer) => sealer,
            None => Sealer::new(master_key, KeyFile::create(master_key)?)?,
        };
        location.create_or_migrate()?;
        let database = location.connect(&SUBSCRIBERS, Caller::Command)?;
        let pseudonym_secret = pseudonym_secret::read_or_create(&database, &sealer)?;
        Ok(Self {
            location,
            sealer: Arc::new(sealer),
            pseudonym_secret,
        })
    }

    /// Checks what can be checked with no network, and changes nothing.
    pub(crate) fn inspect(config: &Config) -> Result<()> {
        let location = Location::of(config)?;
        let master_key = config.master_key();
        match location {
            Location::Sqlite(_) => location.inspect(&master_key).map(drop),
            Location::Postgres(_) => KeyFile::load(&master_key).map(drop),
        }
    }

    /// Reads the master key's file again, so as to follow a rotation.
    pub(crate) fn refresh_key(&self) -> Result<()> {
        self.sealer.refresh()
    }

    /// The engine's name, for the operator.
    pub(crate) fn engine(&self) -> &'static str {
        match self.location {
            Location::Sqlite(_) => "SQLite",
            Location::Postgres(_) => "PostgreSQL",
        }
    }

    /// A new blocking connection to the subscribers.
    pub(crate) fn subscribers(&self) -> Result<SubscriberDb> {
        let database = self.location.connect(&SUBSCRIBERS, Caller::Command)?;
        Ok(SubscriberDb::new(database, self.sealer.clone()))
    }

    /// A new blocking connection to what the server writes.
    pub(crate) fn state(&self) -> Result<StateDb> {
        let database = self.location.connect(&STATE, Caller::Command)?;
        Ok(StateDb::new(database, self.sealer.clone()))
    }

    /// Starts a worker for jobs that only read subscribers.
    pub(crate) fn subscriber_reader(&self) -> Result<Worker<SubscriberDb>> {
        Worker::reader(self.pool(&SUBSCRIBERS, SubscriberDb::new)?)
    }

    /// Starts a worker for jobs that only read the server's state.
    pub(crate) fn state_reader(&self) -> Result<Worker<StateDb>> {
        Worker::reader(self.pool(&STATE, StateDb::new)?)
    }

    /// Starts a worker for jobs that write the server's state.
    pub(crate) fn state_writer(&self) -> Result<Worker<StateDb>> {
        let pool = self.pool(&STATE, StateDb::new)?;
        for state in pool.iter().filter(|state| !state.database.is_shared()) {
            for setting in SQLITE_WRITER_SETTINGS {
                state.database.query_number(setting, &[])?;
            }
        }
        Worker::writer(pool)
    }

    /// The connections for one worker.
    fn pool<T>(&self, schema: &Schema, wrap: fn(Database, Arc<Sealer>) -> T) -> Result<Vec<T>> {
        let size = match self.location {
            Location::Sqlite(_) => 1,
            Location::Postgres(_) => POSTGRES_POOL_SIZE,
        };
        let mut pool = Vec::with_capacity(size);
        for _ in 0..size {
            let database = self.location.connect(schema, Caller::Request)?;
            pool.push(wrap(database, self.sealer.clone()));
        }
        Ok(pool)
    }
}
