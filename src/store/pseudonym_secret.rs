//! The secret from which pseudonyms are derived, in the table `secret`.
//!
//! It is random and not derived from the master key, so that pseudonyms outlive a rotation. Every
//! store has one from its creation, so opening it also proves that the master key is the right one.

use anyhow::{Context, Result, anyhow};
use zeroize::Zeroizing;

use super::{
    sealing::{SealedColumn, Sealer},
    sql::{Database, Row, values},
};

/// The key of its row, to which it is also bound.
const NAME: &str = "pseudonym secret";
const LENGTH: usize = 32;

/// The columns of the table `secret`.
mod column {
    pub(super) const NAME: usize = 0;
    pub(super) const SEALED: usize = 1;
}

pub(super) const SEALED_SECRETS: SealedColumn = SealedColumn {
    table: "secret",
    key: "name",
    key_position: column::NAME,
    sealed_position: column::SEALED,
    binding: |row| Ok(vec![row.text(column::NAME)?.into()]),
};

/// Reads the secret, if there is one yet. It fails if the master key is another store's.
pub(super) fn read(database: &Database, sealer: &Sealer) -> Result<Option<Zeroizing<Vec<u8>>>> {
    let open = |row: &Row<'_>| {
        sealer.open(&[NAME], row.blob(0)?).map_err(|_| {
            anyhow!(
                "wrong master key: {} is not the key that sealed this store",
                sealer.key_path().display()
            )
        })
    };
    let sql = "SELECT sealed FROM secret WHERE name = ?1";
    database.query_one(sql, values![NAME], open)
}

/// If several processes create it at once, all get the secret of the first.
pub(super) fn read_or_create(database: &Database, sealer: &Sealer) -> Result<Zeroizing<Vec<u8>>> {
    if let Some(secret) = read(database, sealer)? {
        return Ok(secret);
    }
    let sealed = sealer.seal(&[NAME], &rand::random::<[u8; LENGTH]>())?;
    let sql = "INSERT INTO secret VALUES (?1, ?2) ON CONFLICT DO NOTHING";
    database.execute(sql, values![NAME, sealed.as_slice()])?;
    read(database, sealer)?.context("the pseudonym secret is missing")
}
