//! What lasts, with every secret sealed: two SQLite files under `data_dir`, or PostgreSQL.
//!
//! Commands write `subscribers.db` and the server writes `state.db`, so a long import never holds up a
//! challenge.

mod bulk;
mod certificates;
mod counters;
mod doubles;
mod master_key;
mod postgres;
mod redis;
mod reviews;
mod rotation;
mod schema;
mod seal;
mod sessions;
mod spellings;
mod sql;
mod state;
mod subscriber;
mod subscribers;
mod transfer;
mod valid_certificates;
mod worker;

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

pub(crate) use self::redis::{NonceUse, NonceVerdict, Redis};
use anyhow::{Context, Result, bail};
pub(crate) use bulk::{Bulk, Mention};
pub(crate) use certificates::{Authority, AuthorityOrigin, Grant, Issuance, Selection, Usage};
pub(crate) use counters::{Counters, Subject};
use master_key::KeyFile;
use postgres::{Postgres, Server};
pub(crate) use reviews::{Loss, Review};
pub(crate) use rotation::Rotation;
use schema::{STATE, SUBSCRIBERS, Schema};
use seal::Sealer;
pub(crate) use sessions::Sessions;
use simgate_proto::guss::Guss;
use sql::{Database, Engine, values};
pub(crate) use state::{RemoteProfile, StateDb, StoredBootstrap};
pub(crate) use subscriber::{IdentitySource, StoredGuss, StoredSubscriber};
pub(crate) use subscribers::SubscriberDb;
pub(crate) use transfer::Counts;
pub(crate) use valid_certificates::{Amendment, ValidCertificates};
pub(crate) use worker::Worker;
use zeroize::Zeroizing;

use crate::config::Config;
use simgate_common::files;

const PSEUDONYM_SECRET: &str = "pseudonym secret";

/// A store cannot be reached, or turns us away.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Outage(String);

/// Whether the store is to blame for an error, and not what it was asked.
pub(crate) fn is_outage(error: &anyhow::Error) -> bool {
    error
        .chain()
        .any(|cause| cause.is::<Outage>() || cause.is::<rusqlite::Error>())
}

#[derive(Clone)]
enum Place {
    Folder(PathBuf),
    Postgres(Arc<Server>),
}

impl Place {
    fn of(config: &Config) -> Result<Self> {
        Ok(match &config.store.database {
            Some(url) => Self::Postgres(Server::new(url.expose(), &config.store)?),
            None => Self::Folder(config.data_dir.clone()),
        })
    }

    fn connect(&self, schema: &Schema, patient: bool) -> Result<Database> {
        Ok(Database::from(match self {
            Self::Folder(folder) => Engine::Sqlite(schema.open(folder)?),
            Self::Postgres(server) => {
                Engine::Postgres(Box::new(Postgres::new(server.clone(), patient)))
            }
        }))
    }

    /// Checks that the store could be opened, changing nothing. Gives the master key if there is one yet.
    fn inspect(&self, master_key: &Path) -> Result<Option<Sealer>> {
        let (subscribers, has_state) = match self {
            Self::Folder(folder) => (
                SUBSCRIBERS
                    .inspect(folder)?
                    .map(|file| Engine::Sqlite(file).into()),
                STATE.inspect(folder)?.is_some(),
            ),
            Self::Postgres(_) => {
                let database = self.connect(&SUBSCRIBERS, true)?;
                (
                    (schema::shared_version(&database)? > 0).then_some(database),
                    false,
                )
            }
        };
        let sealer = KeyFile::load(master_key)?
            .map(|file| Sealer::new(master_key, file))
            .transpose()?;
        match (&sealer, &subscribers) {
            (None, _) if subscribers.is_some() || has_state => bail!(
                "the master key {} is missing, and the store is sealed with it; restore the key",
                master_key.display(),
            ),
            (Some(sealer), Some(database)) => secret(database, sealer, master_key).map(drop)?,
            _ => {}
        }
        Ok(sealer)
    }
}

#[derive(Clone)]
pub(crate) struct Store {
    place: Place,
    sealer: Arc<Sealer>,
    /// Its own secret, so that pseudonyms outlive a change of master key.
    pub pseudonym_secret: Zeroizing<Vec<u8>>,
}

impl Store {
    /// Opens the store, creating or migrating it. Nothing is written before the master key has proved right.
    pub(crate) fn open(config: &Config) -> Result<Self> {
        Self::at(Place::of(config)?, &config.master_key())
    }

    fn at(place: Place, master_key: &Path) -> Result<Self> {
        let sealer = match place.inspect(master_key)? {
            Some(sealer) => sealer,
            None => Sealer::new(master_key, KeyFile::create(master_key)?)?,
        };
        match &place {
            Place::Folder(folder) => {
                files::create_folder(folder)
                    .with_context(|| format!("cannot create {}", folder.display()))?;
                STATE.open(folder).map(drop)?;
            }
            Place::Postgres(_) => schema::migrate_shared(&place.connect(&STATE, true)?)?,
        }
        let database = place.connect(&SUBSCRIBERS, true)?;
        if secret(&database, &sealer, master_key)?.is_none() {
            let sealed =
                sealer.seal(&[PSEUDONYM_SECRET.as_bytes()], &rand::random::<[u8; 32]>())?;
            let sql = "INSERT INTO secret VALUES (?1, ?2) ON CONFLICT DO NOTHING";
            database.execute(sql, values![PSEUDONYM_SECRET, &sealed[..]])?;
        }
        let pseudonym_secret =
            secret(&database, &sealer, master_key)?.context("the pseudonym secret is missing")?;
        Ok(Self {
            place,
            sealer: Arc::new(sealer),
            pseudonym_secret,
        })
    }

    /// Checks what can be checked with no network, and changes nothing.
    pub(crate) fn inspect(config: &Config) -> Result<()> {
        match Place::of(config)? {
            Place::Postgres(_) => KeyFile::load(&config.master_key()).map(drop),
            folder => folder.inspect(&config.master_key()).map(drop),
        }
    }

    pub(crate) fn subscribers(&self) -> Result<SubscriberDb> {
        Ok(SubscriberDb::new(
            self.place.connect(&SUBSCRIBERS, true)?,
            self.sealer.clone(),
        ))
    }

    pub(crate) fn state(&self) -> Result<StateDb> {
        Ok(StateDb::new(
            self.place.connect(&STATE, true)?,
            self.sealer.clone(),
        ))
    }

    /// Follows a rotation of the master key.
    pub(crate) fn refresh_key(&self) -> Result<()> {
        self.sealer.refresh()
    }

    pub(crate) fn engine(&self) -> &'static str {
        if matches!(self.place, Place::Postgres(_)) {
            "PostgreSQL"
        } else {
            "SQLite"
        }
    }

    /// One connection for SQLite, and a pool for PostgreSQL.
    fn pool<T>(&self, schema: &Schema, wrap: fn(Database, Arc<Sealer>) -> T) -> Result<Vec<T>> {
        let size = if matches!(self.place, Place::Postgres(_)) {
            4
        } else {
            1
        };
        (0..size)
            .map(|_| {
                Ok(wrap(
                    self.place.connect(schema, false)?,
                    self.sealer.clone(),
                ))
            })
            .collect()
    }

    pub(crate) fn subscriber_reader(&self) -> Result<Worker<SubscriberDb>> {
        Worker::reader(self.pool(&SUBSCRIBERS, SubscriberDb::new)?)
    }

    pub(crate) fn state_reader(&self) -> Result<Worker<StateDb>> {
        Worker::reader(self.pool(&STATE, StateDb::new)?)
    }

    pub(crate) fn state_writer(&self) -> Result<Worker<StateDb>> {
        let pool = self.pool(&STATE, StateDb::new)?;
        for state in pool.iter().filter(|state| !state.database.is_shared()) {
            // Each bootstrap changes index pages at random. With 16 MiB of cache and of log, most are neither read
            // again nor copied from the log more than once.
            for setting in [
                "PRAGMA cache_size = -16384",
                "PRAGMA wal_autocheckpoint = 4096",
            ] {
                state.database.number(setting, &[])?;
            }
        }
        Worker::writer(pool)
    }
}

/// Servers hold this together, and a command that they must not run beside holds it `alone`.
pub(crate) fn claim(config: &Config, alone: bool) -> Result<Option<std::fs::File>> {
    let Ok(lock) = std::fs::File::create(config.data_dir.join("serve.lock")) else {
        return Ok(None);
    };
    match alone {
        true => lock
            .try_lock()
            .ok()
            .context("`serve` is running on this store; stop it first")?,
        false => lock.lock_shared()?,
    }
    Ok(Some(lock))
}

/// Opening this also proves that the master key is the store's own.
fn secret(
    database: &Database,
    sealer: &Sealer,
    master_key: &Path,
) -> Result<Option<Zeroizing<Vec<u8>>>> {
    database.one(
        "SELECT sealed FROM secret WHERE name = ?1",
        values![PSEUDONYM_SECRET],
        |row| {
            sealer
                .open(&[PSEUDONYM_SECRET.as_bytes()], row.blob(0)?)
                .or_else(|_| {
                    bail!(
                        "wrong master key: {} is not the key that sealed this store",
                        master_key.display()
                    )
                })
        },
    )
}

/// What could not be read back would lock the subscriber's whole record.
fn readable_xml(guss: &Guss) -> Result<String> {
    let text = guss.to_xml();
    Guss::parse(&text)?;
    Ok(text)
}
