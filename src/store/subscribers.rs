//! What commands write: subscribers, their keys and their settings.

use std::sync::Arc;

use anyhow::{Result, bail};
use rusqlite::{Connection, Params, Row, Transaction, TransactionBehavior, params};
use simgate_proto::{
    aka::{Amf, GbaUHash, Sqn},
    guss::Guss,
    identity::{Impi, Imsi, Msisdn},
};

use super::seal::Sealer;
use crate::sim::{self, Credential};

pub(crate) struct Subscriber {
    pub imsi: Imsi,
    pub impi: Impi,
    pub msisdn: Option<Msisdn>,
    /// `None` for a profile whose keys another HSS holds.
    pub keys: Option<Credential>,
    /// Makes the card a GBA_U one, whatever its GUSS says.
    pub gba_u: Option<GbaUHash>,
    pub amf: Amf,
    /// As provisioned. The server counts on in its own file.
    pub sqn: Sqn,
    pub generation: i64,
    pub guss: Option<Guss>,
}

/// A subscriber as given to `add` or `import`. What is left out keeps its stored value.
pub(crate) struct Entry {
    pub imsi: Imsi,
    pub keys: Option<Credential>,
    /// Makes the card a GBA_U one, whatever its GUSS says.
    pub gba_u: Option<GbaUHash>,
    pub impi: Option<Impi>,
    pub msisdn: Option<Msisdn>,
    pub amf: Option<Amf>,
    pub sqn: Option<Sqn>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Change {
    Added,
    Updated,
}

pub(crate) struct Subscribers {
    database: Connection,
    sealer: Arc<Sealer>,
}

impl Subscribers {
    pub(super) fn new(database: Connection, sealer: Arc<Sealer>) -> Self {
        Self { database, sealer }
    }

    /// Does all of `work` or none of it.
    pub(crate) fn atomically<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let transaction = Transaction::new_unchecked(&self.database, TransactionBehavior::Immediate)?;
        let result = work()?;
        transaction.commit()?;
        Ok(result)
    }

    /// Changes whenever another connection has written.
    pub(crate) fn data_version(&self) -> Result<i64> {
        Ok(self.database.pragma_query_value(None, "data_version", |row| row.get(0))?)
    }

    fn read(&self, row: &Row<'_>) -> Result<Subscriber> {
        let text = |column| -> Result<Option<&str>> { Ok(row.get_ref(column)?.as_str_or_null()?) };
        let [imsi, impi, algorithm] = [text(0)?, text(1)?, text(3)?].map(Option::unwrap_or_default);
        let record = ["subscriber", imsi, impi, algorithm].map(str::as_bytes);
        let secret = self.sealer.open(&record, row.get_ref(4)?.as_blob()?)?;
        let keys = (algorithm != "none").then(|| Credential::unpack(algorithm, &secret)).transpose()?;
        Ok(Subscriber {
            imsi: imsi.parse()?,
            impi: impi.parse()?,
            msisdn: text(2)?.map(str::parse).transpose()?,
            keys,
            amf: Amf(row.get::<_, u16>(5)?.to_be_bytes()),
            sqn: Sqn::new(row.get::<_, i64>(6)?.try_into()?)?,
            generation: row.get(7)?,
            gba_u: text(9)?.map(sim::parse_gba_u).transpose()?,
            guss: text(8)?.map(Guss::parse).transpose()?,
        })
    }

    fn one(&self, query: &str, values: impl Params) -> Result<Option<Subscriber>> {
        self.database.prepare_cached(query)?.query(values)?.next()?.map(|row| self.read(row)).transpose()
    }

    pub(crate) fn by_imsi(&self, imsi: &Imsi) -> Result<Option<Subscriber>> {
        self.one("SELECT * FROM subscriber WHERE imsi = ?", [imsi.as_str()])
    }

    pub(crate) fn by_impi(&self, impi: &Impi) -> Result<Option<Subscriber>> {
        self.one("SELECT * FROM subscriber WHERE impi = ?", [impi.as_str()])
    }

    /// Another subscriber with the same number.
    pub(crate) fn sharing(&self, msisdn: &Msisdn, imsi: &Imsi) -> Result<Option<Subscriber>> {
        self.one("SELECT * FROM subscriber WHERE msisdn = ? AND imsi != ?", [msisdn.as_str(), imsi.as_str()])
    }

    pub(crate) fn each(&self, mut visit: impl FnMut(Subscriber) -> Result<()>) -> Result<()> {
        let mut query = self.database.prepare("SELECT * FROM subscriber ORDER BY imsi")?;
        let mut rows = query.query([])?;
        while let Some(row) = rows.next()? {
            visit(self.read(row)?)?;
        }
        Ok(())
    }

    /// Adds or updates. `derive_impi` names a new subscriber whose entry does not.
    pub(crate) fn put(&self, entry: &Entry, derive_impi: impl FnOnce() -> Result<Impi>) -> Result<Change> {
        let old = self.by_imsi(&entry.imsi)?;
        let old = old.as_ref();
        let impi = entry.impi.clone().or(old.map(|old| old.impi.clone())).map_or_else(derive_impi, Ok)?;
        if let Some(owner) = self.by_impi(&impi)?.filter(|owner| owner.imsi != entry.imsi) {
            bail!("the IMPI {impi} already belongs to {}", owner.imsi);
        }
        let keys = entry.keys.as_ref().or(old.and_then(|old| old.keys.as_ref()));
        let (algorithm, secret) = keys.map_or(Ok(("none", Default::default())), Credential::pack)?;
        let record = ["subscriber", entry.imsi.as_str(), impi.as_str(), algorithm].map(str::as_bytes);
        let same_card = old.filter(|old| old.keys.as_ref() == keys && old.impi == impi);
        let sql = "INSERT INTO subscriber VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, NULL, ?9) ON CONFLICT (imsi) DO UPDATE
                   SET impi = ?2, msisdn = coalesce(?3, msisdn), algorithm = ?4, sealed = ?5, amf = ?6,
                       sqn = max(sqn, ?7), generation = ?8, gba_u = coalesce(?9, gba_u)";
        self.database.prepare_cached(sql)?.execute(params![
            entry.imsi.as_str(),
            impi.as_str(),
            entry.msisdn.as_ref().map(Msisdn::as_str),
            algorithm,
            self.sealer.seal(&record, &secret)?,
            u16::from_be_bytes(entry.amf.or(old.map(|old| old.amf)).unwrap_or_default().0),
            entry.sqn.unwrap_or_default().value() as i64,
            same_card.map_or_else(rand::random, |old| old.generation),
            entry.gba_u.map(sim::gba_u_name),
        ])?;
        Ok(if old.is_some() { Change::Updated } else { Change::Added })
    }

    /// False if there is no such subscriber.
    pub(crate) fn set_guss(&self, imsi: &Imsi, guss: Option<&Guss>) -> Result<bool> {
        let text = guss.map(super::readable_xml).transpose()?;
        Ok(self
            .database
            .execute("UPDATE subscriber SET guss = ? WHERE imsi = ?", params![text, imsi.as_str()])?
            > 0)
    }

    /// False if there is no such subscriber.
    pub(crate) fn remove(&self, imsi: &Imsi) -> Result<bool> {
        Ok(self.database.execute("DELETE FROM subscriber WHERE imsi = ?", [imsi.as_str()])? > 0)
    }
}
