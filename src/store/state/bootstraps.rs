//! Each Ks with what belongs to it, in the table `bootstrap`, and the TMPIs, in the table `tmpi`.

use anyhow::{Context, Result};
use simgate_proto::{
    UnixTime,
    identity::{Btid, Impi},
    kdf::Ks,
};

use super::db::{SWEEP_BATCH, StateDb};
use crate::{
    source::keys::Scheme,
    store::{
        sealing::SealedColumn,
        sql::{Row, parse_only_column, values},
    },
};

/// How many of a subscriber's newest keys are valid. It is more than one, since applications on one
/// handset may each hold their own.
pub(crate) const KEYS_PER_SUBSCRIBER: usize = 8;

/// The result of one run of Ub, from which the BSF derives the keys of NAFs.
pub(crate) struct StoredBootstrap {
    pub btid: Btid,
    pub impi: Impi,
    /// The subscriber's generation at that time. The key holds only while that stays the same.
    pub generation: i64,
    pub scheme: Scheme,
    /// RAND, or what stands in for it.
    pub salt: Vec<u8>,
    pub ks: Ks,
    pub created: UnixTime,
    pub expires: UnixTime,
}

/// The columns of the table `bootstrap`. The first is `id`, which rises with each new row.
mod column {
    pub(super) const BTID: usize = 1;
    pub(super) const IMPI: usize = 2;
    pub(super) const GENERATION: usize = 3;
    pub(super) const SALT: usize = 4;
    pub(super) const SEALED: usize = 5;
    pub(super) const CREATED: usize = 6;
    pub(super) const EXPIRES: usize = 7;
    pub(super) const SCHEME: usize = 8;
}

/// The first field of a sealed Ks's binding. [`StoredBootstrap::binding_text`] is the second.
const BINDING_LABEL: &str = "bootstrap";

pub(crate) const SEALED_BOOTSTRAPS: SealedColumn = SealedColumn {
    table: "bootstrap",
    key: "btid",
    key_position: column::BTID,
    sealed_position: column::SEALED,
    binding: |row| {
        let fields = read_without_ks(row)?.binding_text();
        Ok(vec![BINDING_LABEL.into(), fields])
    },
};

impl StoredBootstrap {
    /// The fields to which the sealed Ks is bound, as one text.
    fn binding_text(&self) -> String {
        format!(
            "{} {} {} {} {} {}",
            self.btid,
            self.impi,
            self.generation,
            self.created.seconds(),
            self.expires.seconds(),
            self.scheme as u32
        )
    }
}

/// Reads a whole row, but leaves zeros for Ks, which opens only once the rest is known.
fn read_without_ks(row: &Row<'_>) -> Result<StoredBootstrap> {
    let scheme = u32::try_from(row.int(column::SCHEME)?)?;
    Ok(StoredBootstrap {
        btid: row.parse(column::BTID)?,
        impi: row.parse(column::IMPI)?,
        generation: row.int(column::GENERATION)?,
        salt: row.blob(column::SALT)?.into(),
        scheme: Scheme::numbered(scheme).context("a stored bootstrap is of an unknown kind")?,
        ks: Ks::new(Default::default()),
        created: row.time(column::CREATED)?,
        expires: row.time(column::EXPIRES)?,
    })
}

impl StateDb {
    fn read_bootstrap(&self, row: &Row<'_>) -> Result<StoredBootstrap> {
        let mut bootstrap = read_without_ks(row)?;
        let binding = [BINDING_LABEL, &bootstrap.binding_text()];
        let secret = self.sealer.open(&binding, row.blob(column::SEALED)?)?;
        let ks = secret.as_slice().try_into();
        bootstrap.ks = Ks::new(ks.context("a stored Ks has the wrong length")?);
        Ok(bootstrap)
    }

    /// Stores a bootstrap, and gives the B-TIDs of the subscriber's older ones that it displaces.
    pub(crate) fn add_bootstrap(&self, new: &StoredBootstrap) -> Result<Vec<Btid>> {
        let binding = [BINDING_LABEL, &new.binding_text()];
        let sealed = self.sealer.seal(&binding, new.ks.expose())?;
        let sql = "INSERT INTO bootstrap \
                   (btid, impi, generation, salt, sealed, created, expires, scheme) \
                   VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)";
        let parameters = values![
            new.btid.as_str(),
            new.impi.as_str(),
            new.generation,
            new.salt.as_slice(),
            sealed.as_slice(),
            new.created.seconds(),
            new.expires.seconds(),
            new.scheme as i64,
        ];
        self.database.execute(sql, parameters)?;
        self.delete_surplus_bootstraps(&new.impi)
    }

    /// Deletes all but the subscriber's newest [`KEYS_PER_SUBSCRIBER`], and gives their B-TIDs.
    fn delete_surplus_bootstraps(&self, impi: &Impi) -> Result<Vec<Btid>> {
        let select = "SELECT id FROM bootstrap WHERE impi = ?1 ORDER BY id DESC LIMIT 1 OFFSET ?2";
        let parameters = values![impi.as_str(), KEYS_PER_SUBSCRIBER as i64];
        let newest_surplus = self
            .database
            .query_one(select, parameters, |row| row.int(0))?;
        let Some(id) = newest_surplus else {
            return Ok(Vec::new());
        };
        let delete = "DELETE FROM bootstrap WHERE impi = ?1 AND id <= ?2 RETURNING btid";
        self.database
            .query(delete, values![impi.as_str(), id], parse_only_column)
    }

    /// The bootstrap with this B-TID, unless it has expired.
    pub(crate) fn bootstrap(&self, btid: &Btid, now: UnixTime) -> Result<Option<StoredBootstrap>> {
        let sql = "SELECT * FROM bootstrap WHERE btid = ?1 AND expires > ?2";
        let parameters = values![btid.as_str(), now.seconds()];
        self.database
            .query_one(sql, parameters, |row| self.read_bootstrap(row))
    }

    /// Up to `limit` that have not expired, the newest first: one subscriber's, or anyone's.
    pub(crate) fn newest_bootstraps(
        &self,
        impi: Option<&Impi>,
        now: UnixTime,
        limit: usize,
    ) -> Result<Vec<StoredBootstrap>> {
        // The second condition is always true, and lets both queries have the same parameters.
        let (condition, owner) = match impi {
            Some(impi) => ("impi = ?1", impi.as_str()),
            None => ("'' = ?1", ""),
        };
        // The plus keeps SQLite from using the index on the expiry, and sorting all that it finds.
        let sql = format!(
            "SELECT * FROM bootstrap WHERE {condition} AND +expires > ?2 ORDER BY id DESC LIMIT ?3"
        );
        let parameters = values![owner, now.seconds(), limit as i64];
        self.database
            .query(&sql, parameters, |row| self.read_bootstrap(row))
    }

    /// Deletes a bootstrap, and says whether it was there.
    pub(crate) fn end_bootstrap(&self, btid: &Btid) -> Result<bool> {
        let sql = "DELETE FROM bootstrap WHERE btid = ?1";
        let deleted = self.database.execute(sql, values![btid.as_str()])?;
        Ok(deleted > 0)
    }

    /// Deletes a batch of expired bootstraps, and says whether there may be more.
    pub(crate) fn sweep_bootstraps(&self, now: UnixTime) -> Result<bool> {
        let sql = format!(
            "DELETE FROM bootstrap \
             WHERE id IN (SELECT id FROM bootstrap WHERE expires <= ?1 LIMIT {SWEEP_BATCH})"
        );
        let deleted = self.database.execute(&sql, values![now.seconds()])?;
        Ok(deleted == SWEEP_BATCH)
    }

    /// Replaces the subscriber's one TMPI, which outlives the key that it came from.
    pub(crate) fn set_tmpi(&self, impi: &Impi, tmpi: &Impi) -> Result<()> {
        let sql = "INSERT INTO tmpi VALUES (?1, ?2) ON CONFLICT (impi) DO UPDATE SET tmpi = ?2";
        self.database
            .execute(sql, values![impi.as_str(), tmpi.as_str()])?;
        Ok(())
    }

    /// The IMPI for which a TMPI stands.
    pub(crate) fn resolve_tmpi(&self, tmpi: &Impi) -> Result<Option<Impi>> {
        let sql = "SELECT impi FROM tmpi WHERE tmpi = ?1";
        self.database
            .query_one(sql, values![tmpi.as_str()], parse_only_column)
    }
}
