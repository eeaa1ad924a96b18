//! What the server writes: sequence numbers and bootstraps.

use std::sync::Arc;

use anyhow::{Context, Result};
use simgate_proto::{
    UnixTime,
    aka::Sqn,
    guss::Guss,
    identity::{Btid, Impi, Imsi},
    kdf::Ks,
};

use super::{
    seal::Sealer,
    sql::{Database, Row, values},
};
use crate::source::keys::Scheme;

/// A subscriber's older keys stay valid, since applications on one handset may each hold their own.
pub(super) const KEYS_PER_SUBSCRIBER: i64 = 8;

pub(crate) struct StoredBootstrap {
    pub btid: Btid,
    pub impi: Impi,
    pub generation: i64,
    pub scheme: Scheme,
    /// RAND, or what stands in for it.
    pub salt: Vec<u8>,
    pub ks: Ks,
    pub created: UnixTime,
    pub expires: UnixTime,
}

impl StoredBootstrap {
    pub(super) fn binding(&self) -> String {
        let (created, expires) = (self.created.seconds(), self.expires.seconds());
        format!(
            "{} {} {} {created} {expires} {}",
            self.btid, self.impi, self.generation, self.scheme as u32
        )
    }
}

/// What an HSS last said of a subscriber over Zh.
pub(crate) struct RemoteProfile {
    pub generation: i64,
    pub guss: Option<Guss>,
}

pub(crate) struct StateDb {
    pub(super) database: Database,
    pub(super) sealer: Arc<Sealer>,
}

impl StateDb {
    pub(super) fn new(database: Database, sealer: Arc<Sealer>) -> Self {
        Self { database, sealer }
    }

    /// Does all of `work` or none of it.
    pub(crate) fn atomically<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.database.atomically(work)
    }

    /// The SQN to count on from. A provisioned one counts once, so that it cannot undo a resynchronisation.
    pub(crate) fn sqn(&self, imsi: &Imsi, provisioned: Sqn) -> Result<Sqn> {
        let read = |row: &Row<'_>| {
            Ok((
                Sqn::new(row.int(0)?.try_into()?)?,
                Sqn::new(row.int(1)?.try_into()?)?,
            ))
        };
        let row = self.database.one(
            "SELECT last, floor FROM sqn WHERE imsi = ?1",
            values![imsi.as_str()],
            read,
        )?;
        let (last, floor) = row.unwrap_or_default();
        Ok(if provisioned > floor {
            last.max(provisioned)
        } else {
            last
        })
    }

    /// Moves the SQN on, with no other node between the reading and the writing.
    ///
    /// Rows outlive their subscribers, so that adding a card again repeats no number.
    pub(crate) fn advance_sqn(
        &self,
        imsi: &Imsi,
        provisioned: Sqn,
        step: impl FnOnce(Sqn) -> Result<Sqn>,
    ) -> Result<Sqn> {
        self.atomically(|| {
            self.database.lock(imsi.as_str())?;
            let next = step(self.sqn(imsi, provisioned)?)?;
            self.put_sqn(imsi, next, provisioned).map(|()| next)
        })
    }

    /// For a caller that has the row, or the whole store, to itself.
    pub(super) fn put_sqn(&self, imsi: &Imsi, last: Sqn, provisioned: Sqn) -> Result<()> {
        let sql = "INSERT INTO sqn VALUES (?1, ?2, ?3) ON CONFLICT (imsi) DO UPDATE
            SET last = ?2, floor = CASE WHEN sqn.floor > ?3 THEN sqn.floor ELSE ?3 END";
        self.database
            .execute(
                sql,
                values![
                    imsi.as_str(),
                    last.value() as i64,
                    provisioned.value() as i64
                ],
            )
            .map(drop)
    }

    /// Returns the subscriber's bootstraps that this one pushed out.
    pub(crate) fn add_bootstrap(&self, new: &StoredBootstrap) -> Result<Vec<Btid>> {
        let sealed = self
            .sealer
            .seal(&[b"bootstrap", new.binding().as_bytes()], new.ks.expose())?;
        let (impi, created, expires) = (
            new.impi.as_str(),
            new.created.seconds(),
            new.expires.seconds(),
        );
        self.database.execute(
            "INSERT INTO bootstrap (btid, impi, generation, salt, sealed, created, expires, scheme)
             VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)",
            values![
                new.btid.as_str(),
                impi,
                new.generation,
                &new.salt[..],
                &sealed[..],
                created,
                expires,
                new.scheme as i64
            ],
        )?;
        let sql = "SELECT id FROM bootstrap WHERE impi = ?1 ORDER BY id DESC LIMIT 1 OFFSET ?2";
        let Some(newest_old) =
            self.database
                .one(sql, values![impi, KEYS_PER_SUBSCRIBER], |row| row.int(0))?
        else {
            return Ok(Vec::new());
        };
        let sql = "DELETE FROM bootstrap WHERE impi = ?1 AND id <= ?2 RETURNING btid";
        self.database.all(sql, values![impi, newest_old], |row| {
            Ok(row.text(0)?.parse()?)
        })
    }

    pub(super) fn read_bootstrap(&self, row: &Row<'_>) -> Result<StoredBootstrap> {
        let mut found = StoredBootstrap {
            btid: row.text(1)?.parse()?,
            impi: row.text(2)?.parse()?,
            generation: row.int(3)?,
            salt: row.blob(4)?.into(),
            scheme: Scheme::numbered(row.int(8)?.try_into()?)
                .context("a stored bootstrap is of an unknown kind")?,
            ks: Ks::new([0; 32]),
            created: UnixTime::from_seconds(row.int(6)?),
            expires: UnixTime::from_seconds(row.int(7)?),
        };
        let ks = self
            .sealer
            .open(&[b"bootstrap", found.binding().as_bytes()], row.blob(5)?)?;
        found.ks = Ks::new(
            ks[..]
                .try_into()
                .context("a stored Ks has the wrong length")?,
        );
        Ok(found)
    }

    pub(crate) fn bootstrap(&self, btid: &Btid, now: UnixTime) -> Result<Option<StoredBootstrap>> {
        let sql = "SELECT * FROM bootstrap WHERE btid = ?1 AND expires > ?2";
        self.database
            .one(sql, values![btid.as_str(), now.seconds()], |row| {
                self.read_bootstrap(row)
            })
    }

    pub(crate) fn newest_bootstraps(
        &self,
        impi: Option<&Impi>,
        now: UnixTime,
        limit: i64,
    ) -> Result<Vec<StoredBootstrap>> {
        let condition = if impi.is_some() {
            "impi = ?1"
        } else {
            "'' = ?1"
        };
        // The plus keeps SQLite from sorting all that the index on the expiry finds.
        let sql = format!(
            "SELECT * FROM bootstrap WHERE {condition} AND +expires > ?2 ORDER BY id DESC LIMIT ?3"
        );
        self.database.all(
            &sql,
            values![impi.map_or("", Impi::as_str), now.seconds(), limit],
            |row| self.read_bootstrap(row),
        )
    }

    pub(crate) fn end_bootstrap(&self, btid: &Btid) -> Result<bool> {
        Ok(self.database.execute(
            "DELETE FROM bootstrap WHERE btid = ?1",
            values![btid.as_str()],
        )? > 0)
    }

    /// A subscriber has one TMPI, which outlives the key that it came from.
    pub(crate) fn set_tmpi(&self, impi: &Impi, tmpi: &Impi) -> Result<()> {
        let sql = "INSERT INTO tmpi VALUES (?1, ?2) ON CONFLICT (impi) DO UPDATE SET tmpi = ?2";
        self.database
            .execute(sql, values![impi.as_str(), tmpi.as_str()])
            .map(drop)
    }

    pub(crate) fn behind_tmpi(&self, tmpi: &Impi) -> Result<Option<Impi>> {
        self.database.one(
            "SELECT impi FROM tmpi WHERE tmpi = ?1",
            values![tmpi.as_str()],
            |row| Ok(row.text(0)?.parse()?),
        )
    }

    pub(crate) fn remote(&self, impi: &Impi) -> Result<Option<RemoteProfile>> {
        self.database.one(
            "SELECT generation, guss FROM remote WHERE impi = ?1",
            values![impi.as_str()],
            |row| {
                Ok(RemoteProfile {
                    generation: row.int(0)?,
                    guss: row.some_text(1)?.map(Guss::parse).transpose()?,
                })
            },
        )
    }

    pub(crate) fn put_remote(
        &self,
        impi: &Impi,
        guss: Option<Guss>,
        now: UnixTime,
    ) -> Result<RemoteProfile> {
        let sql = "INSERT INTO remote VALUES (?1, ?2, ?3, ?4) ON CONFLICT (impi) DO UPDATE SET guss = ?3, asked = ?4
            RETURNING generation";
        let text = guss.as_ref().map(super::readable_xml).transpose()?;
        let generation = self.database.number(
            sql,
            values![
                impi.as_str(),
                rand::random::<i64>(),
                text.as_deref(),
                now.seconds()
            ],
        )?;
        Ok(RemoteProfile { generation, guss })
    }

    /// This ends the subscriber's keys.
    pub(crate) fn forget_remote(&self, impi: &Impi) -> Result<()> {
        self.database
            .execute("DELETE FROM remote WHERE impi = ?1", values![impi.as_str()])
            .map(drop)
    }

    /// Forgets subscribers of another HSS who have no key, nor a challenge that could still yield one.
    pub(crate) fn sweep_remote(&self, now: UnixTime) -> Result<()> {
        let sql = "DELETE FROM remote WHERE asked < ?1 AND NOT EXISTS (SELECT 1 FROM bootstrap WHERE impi = remote.impi)";
        self.database
            .execute(sql, values![now.seconds() - 600])
            .map(drop)
    }

    /// Deletes a batch of expired bootstraps, and says whether there may be more.
    pub(crate) fn sweep(&self, now: UnixTime) -> Result<bool> {
        let sql = "DELETE FROM bootstrap WHERE id IN (SELECT id FROM bootstrap WHERE expires <= ?1 LIMIT 1000)";
        Ok(self.database.execute(sql, values![now.seconds()])? == 1000)
    }

    /// It writes, since a full disk still lets one read.
    pub(crate) fn ping(&self) -> Result<()> {
        self.database
            .number("SELECT count(*) FROM sqn, bootstrap WHERE 1 = 0", &[])?;
        self.database.revise("ping")
    }
}
