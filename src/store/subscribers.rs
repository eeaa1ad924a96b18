//! What commands write: subscribers, their keys and their settings.

use std::sync::Arc;

use anyhow::{Result, bail};

use simgate_proto::{
    aka::{Amf, GbaUHash, Sqn},
    guss::Guss,
    identity::{Impi, Imsi, Msisdn},
};

use super::{
    seal::Sealer,
    sql::{Database, Engine, Row, Value, values},
};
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
    pub barred: bool,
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
    pub(super) database: Database,
    pub(super) sealer: Arc<Sealer>,
}

const REVISION: &str = "subscribers";
/// The lock that a rotation of the master key takes alone.
pub(super) const WRITERS: &str = "subscribers";
const PAGE: i64 = 1000;

impl Subscribers {
    pub(super) fn new(database: Database, sealer: Arc<Sealer>) -> Self {
        Self { database, sealer }
    }

    /// Does all of `work` or none of it. Every change goes through here, so that servers learn of it.
    pub(crate) fn atomically<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        if self.database.is_in_transaction() {
            return work();
        }
        self.database.atomically(|| {
            self.database.share(WRITERS)?;
            self.sealer.refresh()?;
            let result = work()?;
            if self.database.is_shared() {
                self.database.revise(REVISION)?;
            }
            Ok(result)
        })
    }

    /// Changes whenever another connection has written.
    pub(crate) fn data_version(&self) -> Result<i64> {
        match self.database.engine {
            Engine::Sqlite(_) => self.database.number("PRAGMA data_version", &[]),
            Engine::Postgres(_) => self.database.revision(REVISION),
        }
    }

    fn read(&self, row: &Row<'_>) -> Result<Subscriber> {
        let (imsi, impi, algorithm) = (row.text(0)?, row.text(1)?, row.text(3)?);
        let record = ["subscriber", imsi, impi, algorithm].map(str::as_bytes);
        let secret = self.sealer.open(&record, row.blob(4)?)?;
        let keys = (algorithm != "none").then(|| Credential::unpack(algorithm, &secret)).transpose()?;
        Ok(Subscriber {
            imsi: imsi.parse()?,
            impi: impi.parse()?,
            msisdn: row.some_text(2)?.map(str::parse).transpose()?,
            keys,
            amf: Amf(u16::try_from(row.int(5)?)?.to_be_bytes()),
            sqn: Sqn::new(row.int(6)?.try_into()?)?,
            generation: row.int(7)?,
            guss: row.some_text(8)?.map(Guss::parse).transpose()?,
            gba_u: row.some_text(9)?.map(sim::parse_gba_u).transpose()?,
            barred: row.int(10)? != 0,
        })
    }

    fn select(&self, sql: &str, values: &[Value<'_>]) -> Result<Vec<Subscriber>> {
        self.database.all(sql, values, |row| self.read(row))
    }

    pub(crate) fn by_imsi(&self, imsi: &Imsi) -> Result<Option<Subscriber>> {
        Ok(self.select("SELECT * FROM subscriber WHERE imsi = ?1", values![imsi.as_str()])?.pop())
    }

    pub(crate) fn by_impi(&self, impi: &Impi) -> Result<Option<Subscriber>> {
        Ok(self.select("SELECT * FROM subscriber WHERE impi = ?1", values![impi.as_str()])?.pop())
    }

    /// Another subscriber with the same number.
    pub(crate) fn sharing(&self, msisdn: &Msisdn, imsi: &Imsi) -> Result<Option<Subscriber>> {
        let sql = "SELECT * FROM subscriber WHERE msisdn = ?1 AND imsi != ?2 LIMIT 1";
        Ok(self.select(sql, values![msisdn.as_str(), imsi.as_str()])?.pop())
    }

    pub(crate) fn by_msisdn(&self, msisdn: &Msisdn) -> Result<Vec<Subscriber>> {
        self.select("SELECT * FROM subscriber WHERE msisdn = ?1 LIMIT 16", values![msisdn.as_str()])
    }

    /// A page of those whose IMSI starts with `prefix`, and where the next begins. The first page also has the first
    /// whose number or IMPI starts so. Each is a range of an index.
    pub(crate) fn search(
        &self,
        prefix: &str,
        after: &str,
        limit: usize,
    ) -> Result<(Vec<Subscriber>, Option<String>)> {
        let end = format!("{prefix}\u{10ffff}");
        let range = |column: &str, start: &str| {
            let sql = format!(
                "SELECT * FROM subscriber WHERE {column} >= ?1 AND {column} < ?2 ORDER BY {column} LIMIT ?3"
            );
            self.select(&sql, values![start, &*end, limit as i64 + 1])
        };
        let mut found = range("imsi", prefix.max(after))?;
        let next = (found.len() > limit).then(|| found.pop()).flatten().map(|next| next.imsi.to_string());
        if after.is_empty() && !prefix.is_empty() {
            for other in range("msisdn", prefix)?.into_iter().chain(range("impi", prefix)?) {
                if !other.imsi.as_str().starts_with(prefix)
                    && found.iter().all(|known| known.imsi != other.imsi)
                {
                    found.push(other);
                }
            }
        }
        Ok((found, next))
    }

    /// In the order of IMSIs, as of one moment, and in constant memory.
    pub(crate) fn each(&self, mut visit: impl FnMut(Subscriber) -> Result<()>) -> Result<()> {
        self.database.snapshot(|| {
            let mut after = String::new();
            loop {
                let page = self.select(
                    "SELECT * FROM subscriber WHERE imsi > ?1 ORDER BY imsi LIMIT ?2",
                    values![&*after, PAGE],
                )?;
                let Some(last) = page.last() else { return Ok(()) };
                after = last.imsi.to_string();
                page.into_iter().try_for_each(&mut visit)?;
            }
        })
    }

    /// Adds or updates. `derive_impi` names a new subscriber whose entry does not.
    pub(crate) fn put(&self, entry: &Entry, derive_impi: impl FnOnce() -> Result<Impi>) -> Result<Change> {
        self.atomically(|| self.write(entry, derive_impi))
    }

    fn write(&self, entry: &Entry, derive_impi: impl FnOnce() -> Result<Impi>) -> Result<Change> {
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
        let sql = "INSERT INTO subscriber VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, NULL, ?9, 0) ON CONFLICT (imsi) DO UPDATE
            SET impi = ?2, msisdn = coalesce(?3, subscriber.msisdn), algorithm = ?4, sealed = ?5, amf = ?6,
                sqn = CASE WHEN subscriber.sqn > ?7 THEN subscriber.sqn ELSE ?7 END,
                generation = ?8, gba_u = coalesce(?9, subscriber.gba_u)";
        self.database.execute(
            sql,
            values![
                entry.imsi.as_str(),
                impi.as_str(),
                entry.msisdn.as_ref().map(Msisdn::as_str),
                algorithm,
                &self.sealer.seal(&record, &secret)?[..],
                i64::from(u16::from_be_bytes(entry.amf.or(old.map(|old| old.amf)).unwrap_or_default().0)),
                entry.sqn.unwrap_or_default().value() as i64,
                same_card.map_or_else(rand::random, |old| old.generation),
                entry.gba_u.map(sim::gba_u_name).as_deref(),
            ],
        )?;
        Ok(if old.is_some() { Change::Updated } else { Change::Added })
    }

    fn change(&self, sql: &str, values: &[Value<'_>]) -> Result<()> {
        self.atomically(|| self.database.execute(sql, values).map(drop))
    }

    pub(crate) fn set_guss(&self, imsi: &Imsi, guss: Option<&Guss>) -> Result<()> {
        let text = guss.map(super::readable_xml).transpose()?;
        self.change(
            "UPDATE subscriber SET guss = ?1 WHERE imsi = ?2",
            values![text.as_deref(), imsi.as_str()],
        )
    }

    pub(crate) fn set_msisdn(&self, imsi: &Imsi, msisdn: Option<&Msisdn>) -> Result<()> {
        self.change(
            "UPDATE subscriber SET msisdn = ?1 WHERE imsi = ?2",
            values![msisdn.map(Msisdn::as_str), imsi.as_str()],
        )
    }

    /// Barring ends the subscriber's keys for good.
    pub(crate) fn set_barred(&self, imsi: &Imsi, barred: bool) -> Result<()> {
        let sql = "UPDATE subscriber SET barred = ?1, generation = ?2 WHERE imsi = ?3 AND barred != ?1";
        self.change(sql, values![i64::from(barred), rand::random::<i64>(), imsi.as_str()])
    }

    pub(crate) fn remove(&self, imsi: &Imsi) -> Result<()> {
        self.change("DELETE FROM subscriber WHERE imsi = ?1", values![imsi.as_str()])
    }
}
