//! What the server writes: sequence numbers and bootstraps.

use std::sync::Arc;

use anyhow::{Context, Result};
use rusqlite::{Connection, OptionalExtension, Transaction, TransactionBehavior, params};
use simgate_proto::{
    UnixTime,
    aka::Sqn,
    guss::Guss,
    identity::{Btid, Impi, Imsi},
    kdf::Ks,
};

use super::seal::Sealer;
use crate::seam::keys::Scheme;

/// A subscriber's older keys stay valid, since applications on one handset may each hold their own.
const KEYS_PER_SUBSCRIBER: u32 = 8;

pub(crate) struct Bootstrap {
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

impl Bootstrap {
    fn binding(&self) -> String {
        let (created, expires) = (self.created.seconds(), self.expires.seconds());
        format!("{} {} {} {created} {expires} {}", self.btid, self.impi, self.generation, self.scheme as u32)
    }
}

/// What an HSS last said of a subscriber over Zh.
pub(crate) struct Remote {
    pub generation: i64,
    pub guss: Option<Guss>,
}

pub(crate) struct State {
    database: Connection,
    sealer: Arc<Sealer>,
}

impl State {
    pub(super) fn new(database: Connection, sealer: Arc<Sealer>) -> Self {
        Self { database, sealer }
    }

    pub(super) fn transaction(&self, work: impl FnOnce()) -> Result<()> {
        let transaction = Transaction::new_unchecked(&self.database, TransactionBehavior::Immediate)?;
        work();
        Ok(transaction.commit()?)
    }

    /// The last SQN used, and the provisioned one that has been taken into account.
    fn sqn_row(&self, imsi: &Imsi) -> Result<(Sqn, Sqn)> {
        let mut query = self.database.prepare_cached("SELECT last, floor FROM sqn WHERE imsi = ?")?;
        let row = query.query_row([imsi.as_str()], |row| Ok((row.get(0)?, row.get(1)?))).optional()?;
        let (last, floor): (i64, i64) = row.unwrap_or_default();
        Ok((Sqn::new(last.try_into()?)?, Sqn::new(floor.try_into()?)?))
    }

    /// The SQN to count on from. A provisioned one counts once, so that it cannot undo a resynchronisation.
    pub(crate) fn sqn(&self, imsi: &Imsi, provisioned: Sqn) -> Result<Sqn> {
        let (last, floor) = self.sqn_row(imsi)?;
        Ok(if provisioned > floor { last.max(provisioned) } else { last })
    }

    /// Rows outlive their subscribers, so that adding a card again repeats no number.
    pub(crate) fn set_sqn(&self, imsi: &Imsi, last: Sqn, provisioned: Sqn) -> Result<()> {
        let sql =
            "INSERT INTO sqn VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET last = ?2, floor = max(floor, ?3)";
        let values = params![imsi.as_str(), last.value() as i64, provisioned.value() as i64];
        self.database.prepare_cached(sql)?.execute(values)?;
        Ok(())
    }

    /// Returns the subscriber's bootstraps that this one pushed out.
    pub(crate) fn add_bootstrap(&self, new: &Bootstrap) -> Result<Vec<Btid>> {
        let sealed = self.sealer.seal(&[b"bootstrap", new.binding().as_bytes()], new.ks.expose())?;
        let (impi, created, expires) = (new.impi.as_str(), new.created.seconds(), new.expires.seconds());
        self.database
            .prepare_cached("INSERT INTO bootstrap VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)")?
            .execute(params![
                new.btid.as_str(),
                impi,
                new.generation,
                new.salt,
                sealed,
                created,
                expires,
                new.scheme as u32
            ])?;
        let mut trim = self.database.prepare_cached(
            "DELETE FROM bootstrap WHERE id IN
             (SELECT id FROM bootstrap WHERE impi = ? ORDER BY id DESC LIMIT -1 OFFSET ?) RETURNING btid",
        )?;
        let ended = trim.query_map(params![impi, KEYS_PER_SUBSCRIBER], |row| row.get::<_, String>(0))?;
        ended.map(|btid| Ok(btid?.parse()?)).collect()
    }

    pub(crate) fn bootstrap(&self, btid: &Btid, now: UnixTime) -> Result<Option<Bootstrap>> {
        let mut query = self.database.prepare_cached(
            "SELECT impi, generation, salt, created, expires, sealed, scheme FROM bootstrap
             WHERE btid = ? AND expires > ?",
        )?;
        let mut rows = query.query(params![btid.as_str(), now.seconds()])?;
        let Some(row) = rows.next()? else { return Ok(None) };
        let mut found = Bootstrap {
            btid: btid.clone(),
            impi: row.get_ref(0)?.as_str()?.parse()?,
            generation: row.get(1)?,
            salt: row.get(2)?,
            scheme: Scheme::numbered(row.get(6)?).context("a stored bootstrap is of an unknown kind")?,
            ks: Ks::new([0; 32]),
            created: UnixTime::from_seconds(row.get(3)?),
            expires: UnixTime::from_seconds(row.get(4)?),
        };
        let ks = self.sealer.open(&[b"bootstrap", found.binding().as_bytes()], row.get_ref(5)?.as_blob()?)?;
        found.ks = Ks::new(ks[..].try_into().context("a stored Ks has the wrong length")?);
        Ok(Some(found))
    }

    /// A subscriber has one TMPI, which outlives the key that it came from.
    pub(crate) fn set_tmpi(&self, impi: &Impi, tmpi: &Impi) -> Result<()> {
        self.database
            .prepare_cached("INSERT OR REPLACE INTO tmpi VALUES (?, ?)")?
            .execute([impi.as_str(), tmpi.as_str()])?;
        Ok(())
    }

    pub(crate) fn behind_tmpi(&self, tmpi: &Impi) -> Result<Option<Impi>> {
        let mut query = self.database.prepare_cached("SELECT impi FROM tmpi WHERE tmpi = ?")?;
        let impi: Option<String> = query.query_row([tmpi.as_str()], |row| row.get(0)).optional()?;
        Ok(impi.map(|impi| impi.parse()).transpose()?)
    }

    pub(crate) fn remote(&self, impi: &Impi) -> Result<Option<Remote>> {
        let mut query = self.database.prepare_cached("SELECT generation, guss FROM remote WHERE impi = ?")?;
        let row: Option<(i64, Option<String>)> =
            query.query_row([impi.as_str()], |row| Ok((row.get(0)?, row.get(1)?))).optional()?;
        row.map(|(generation, guss)| {
            Ok(Remote { generation, guss: guss.as_deref().map(Guss::parse).transpose()? })
        })
        .transpose()
    }

    pub(crate) fn put_remote(&self, impi: &Impi, guss: Option<Guss>, now: UnixTime) -> Result<Remote> {
        let sql = "INSERT INTO remote VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO UPDATE SET guss = ?3, asked = ?4
                   RETURNING generation";
        let values = params![
            impi.as_str(),
            rand::random::<i64>(),
            guss.as_ref().map(super::readable_xml).transpose()?,
            now.seconds()
        ];
        Ok(Remote {
            generation: self.database.prepare_cached(sql)?.query_row(values, |row| row.get(0))?,
            guss,
        })
    }

    /// This ends the subscriber's keys.
    pub(crate) fn forget_remote(&self, impi: &Impi) -> Result<()> {
        self.database.execute("DELETE FROM remote WHERE impi = ?", [impi.as_str()])?;
        Ok(())
    }

    /// Forgets subscribers of another HSS who have no key, nor a challenge that could still yield one.
    pub(crate) fn sweep_remote(&self, now: UnixTime) -> Result<()> {
        let sql = "DELETE FROM remote WHERE asked < ? AND NOT EXISTS (SELECT 1 FROM bootstrap WHERE impi = remote.impi)";
        self.database.execute(sql, [now.seconds() - 600])?;
        Ok(())
    }

    /// Deletes a batch of expired bootstraps, and says whether there may be more.
    pub(crate) fn sweep(&self, now: UnixTime) -> Result<bool> {
        let sql =
            "DELETE FROM bootstrap WHERE id IN (SELECT id FROM bootstrap WHERE expires <= ? LIMIT 1000)";
        Ok(self.database.execute(sql, [now.seconds()])? == 1000)
    }

    pub(crate) fn ping(&self) -> Result<()> {
        Ok(self.database.query_row("SELECT EXISTS (SELECT 1 FROM bootstrap)", [], |_| Ok(()))?)
    }
}
