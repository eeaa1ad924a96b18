//! What lasts: two SQLite files under `data_dir`, with every secret sealed.
//!
//! Commands write `subscribers.db` and the server writes `state.db`, so a long import never holds up a
//! challenge.

mod schema;
mod seal;
mod state;
mod subscribers;
mod worker;

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, Result, bail};
use rusqlite::{Connection, OptionalExtension, params};
use schema::{STATE, SUBSCRIBERS};
use seal::Sealer;
use simgate_proto::guss::Guss;
pub(crate) use state::{Bootstrap, Remote, State};
pub(crate) use subscribers::{Change, Entry, Subscriber, Subscribers};
pub(crate) use worker::Worker;
use zeroize::Zeroizing;

use crate::files;

pub(crate) struct Store {
    folder: PathBuf,
    sealer: Arc<Sealer>,
    /// Its own secret, so that pseudonyms outlive a change of master key.
    pub pseudonym_secret: Zeroizing<Vec<u8>>,
}

const PSEUDONYM_SECRET: &str = "pseudonym secret";

impl Store {
    /// Opens the store, creating or migrating it. Nothing is written before [`Store::inspect`] passes.
    pub(crate) fn open(folder: &Path, master_key: &Path) -> Result<Self> {
        let sealer = match Self::inspect(folder, master_key)? {
            Some(sealer) => sealer,
            None => Sealer::create(master_key)?,
        };
        files::create_folder(folder).with_context(|| format!("cannot create {}", folder.display()))?;
        STATE.open(folder)?;
        let database = SUBSCRIBERS.open(folder)?;
        if secret(&database, &sealer, master_key)?.is_none() {
            let sealed = sealer.seal(&[PSEUDONYM_SECRET.as_bytes()], &rand::random::<[u8; 32]>())?;
            database
                .execute("INSERT OR IGNORE INTO secret VALUES (?, ?)", params![PSEUDONYM_SECRET, sealed])?;
        }
        let pseudonym_secret =
            secret(&database, &sealer, master_key)?.context("the pseudonym secret is missing")?;
        Ok(Self { folder: folder.into(), sealer: Arc::new(sealer), pseudonym_secret })
    }

    /// Checks that the store could be opened, changing nothing. Gives the master key if there is one yet.
    pub(crate) fn inspect(folder: &Path, master_key: &Path) -> Result<Option<Sealer>> {
        let (subscribers, state) = (SUBSCRIBERS.inspect(folder)?, STATE.inspect(folder)?);
        let sealer = Sealer::load(master_key)?;
        match (&sealer, &subscribers) {
            (None, _) if subscribers.is_some() || state.is_some() => bail!(
                "the master key {} is missing, and the store in {} is sealed with it; restore the key",
                master_key.display(),
                folder.display()
            ),
            (Some(sealer), Some(database)) => secret(database, sealer, master_key).map(drop)?,
            _ => {}
        }
        Ok(sealer)
    }

    pub(crate) fn subscribers(&self) -> Result<Subscribers> {
        Ok(Subscribers::new(SUBSCRIBERS.open(&self.folder)?, self.sealer.clone()))
    }

    pub(crate) fn state(&self) -> Result<State> {
        Ok(State::new(STATE.open(&self.folder)?, self.sealer.clone()))
    }
}

/// Opening this also proves that the master key is the store's own.
fn secret(database: &Connection, sealer: &Sealer, master_key: &Path) -> Result<Option<Zeroizing<Vec<u8>>>> {
    let query = "SELECT sealed FROM secret WHERE name = ?";
    let sealed: Option<Vec<u8>> =
        database.query_row(query, [PSEUDONYM_SECRET], |row| row.get(0)).optional()?;
    let opened = sealed.map(|sealed| sealer.open(&[PSEUDONYM_SECRET.as_bytes()], &sealed)).transpose();
    opened.or_else(|_| {
        bail!("wrong master key: {} is not the key that sealed this store", master_key.display())
    })
}

/// What could not be read back would lock the subscriber's whole record.
fn readable_xml(guss: &Guss) -> Result<String> {
    let text = guss.to_xml();
    Guss::parse(&text)?;
    Ok(text)
}
