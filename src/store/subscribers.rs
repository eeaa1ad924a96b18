//! What commands write: subscribers, their keys and their settings.
//!
//! Only `crate::subscribers` calls the functions that write, since it draws the consequences of each change.

use std::sync::Arc;

use anyhow::{Result, ensure};
use simgate_proto::{
    aka::{Amf, Sqn},
    identity::{Impi, Imsi, Msisdn},
};

use super::{
    seal::Sealer,
    spellings::Query,
    sql::{Database, Engine, Row, Value, values},
    subscriber::{StoredGuss, StoredSubscriber},
};
use simgate_common::credential::{self, Credential};

pub(crate) struct SubscriberDb {
    pub(super) database: Database,
    pub(super) sealer: Arc<Sealer>,
}

const REVISION: &str = "subscribers";
/// The lock that a rotation of the master key takes alone.
pub(super) const WRITERS: &str = "subscribers";
const PAGE: i64 = 1000;

/// A subscriber, with what has to be sealed or printed before it can go in a row.
pub(super) struct Encoded<'a> {
    subscriber: &'a StoredSubscriber,
    algorithm: &'static str,
    sealed: Vec<u8>,
    guss: Option<String>,
    gba_u: Option<String>,
    identity_sources: Option<String>,
}

impl Encoded<'_> {
    /// In the order of the table's columns.
    pub(super) fn cells(&self) -> [Value<'_>; 12] {
        let subscriber = self.subscriber;
        *values![
            subscriber.imsi.as_str(),
            subscriber.impi.as_str(),
            subscriber.msisdn.as_ref().map(Msisdn::as_str),
            self.algorithm,
            &self.sealed[..],
            i64::from(u16::from_be_bytes(subscriber.amf.0)),
            subscriber.sqn.value() as i64,
            subscriber.generation,
            self.guss.as_deref(),
            self.gba_u.as_deref(),
            i64::from(subscriber.barred),
            self.identity_sources.as_deref(),
        ]
    }
}

impl SubscriberDb {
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

    fn read(&self, row: &Row<'_>) -> Result<StoredSubscriber> {
        let (imsi, impi, algorithm) = (row.text(0)?, row.text(1)?, row.text(3)?);
        let record = ["subscriber", imsi, impi, algorithm].map(str::as_bytes);
        let secret = self.sealer.open(&record, row.blob(4)?)?;
        let keys = (algorithm != "none")
            .then(|| Credential::unpack(algorithm, &secret))
            .transpose()?;
        let identity_sources = row.some_text(11)?;
        Ok(StoredSubscriber {
            imsi: imsi.parse()?,
            impi: impi.parse()?,
            msisdn: row.some_text(2)?.map(str::parse).transpose()?,
            keys,
            amf: Amf(u16::try_from(row.int(5)?)?.to_be_bytes()),
            sqn: Sqn::new(row.int(6)?.try_into()?)?,
            generation: row.int(7)?,
            guss: row
                .some_text(8)?
                .map(|xml| StoredGuss::read(xml, identity_sources))
                .transpose()?,
            gba_u: row.some_text(9)?.map(credential::parse_gba_u).transpose()?,
            barred: row.int(10)? != 0,
        })
    }

    fn select(&self, sql: &str, values: &[Value<'_>]) -> Result<Vec<StoredSubscriber>> {
        self.database.all(sql, values, |row| self.read(row))
    }

    pub(crate) fn by_imsi(&self, imsi: &Imsi) -> Result<Option<StoredSubscriber>> {
        Ok(self
            .select(
                "SELECT * FROM subscriber WHERE imsi = ?1",
                values![imsi.as_str()],
            )?
            .pop())
    }

    pub(crate) fn by_impi(&self, impi: &Impi) -> Result<Option<StoredSubscriber>> {
        Ok(self
            .select(
                "SELECT * FROM subscriber WHERE impi = ?1",
                values![impi.as_str()],
            )?
            .pop())
    }

    /// As [`Self::by_imsi`], and no one else can change the subscriber until the transaction ends.
    pub(crate) fn lock(&self, imsi: &Imsi) -> Result<Option<StoredSubscriber>> {
        let sql = format!(
            "SELECT * FROM subscriber WHERE imsi = ?1 {}",
            self.database.for_update()
        );
        Ok(self.select(&sql, values![imsi.as_str()])?.pop())
    }

    /// Keeps others from giving anyone an IMPI until the transaction ends. Take it before [`Self::lock`], as an
    /// import does, or the two can deadlock. Its name is the one under which earlier releases lock for an import.
    pub(crate) fn lock_impis(&self) -> Result<()> {
        self.database.lock("simgate import")
    }

    /// Those whose IMPI has the same normal form. Only an earlier release can have stored more than one.
    pub(crate) fn by_normal_impi(&self, impi: &Impi) -> Result<Vec<StoredSubscriber>> {
        let query = Query {
            select: "SELECT * FROM subscriber",
            since: None,
        };
        let mut found = self
            .database
            .spelled_like(query, [impi], |row| self.read(row))?;
        let normal = impi.normalised();
        found.retain(|subscriber| subscriber.impi.normalised() == normal);
        Ok(found)
    }

    /// Some of those whose GUSS an earlier release stored, without saying where its identities came from.
    pub(crate) fn unexamined(&self) -> Result<Vec<Imsi>> {
        let sql = "SELECT imsi FROM subscriber WHERE guss IS NOT NULL AND identity_sources IS NULL LIMIT ?1";
        self.database
            .all(sql, values![PAGE], |row| Ok(row.text(0)?.parse()?))
    }

    /// The first few with a USS whose source is undecided.
    pub(crate) fn undecided(&self, limit: usize) -> Result<Vec<StoredSubscriber>> {
        let sql =
            "SELECT * FROM subscriber WHERE identity_sources LIKE '%u%' ORDER BY imsi LIMIT ?1";
        self.select(sql, values![limit as i64])
    }

    /// It reads no further than `count` rows.
    pub(crate) fn are_more_than(&self, count: i64) -> Result<bool> {
        let sql = "SELECT imsi FROM subscriber LIMIT 1 OFFSET ?1";
        Ok(self
            .database
            .one(sql, values![count], |_| Ok(()))?
            .is_some())
    }

    pub(crate) fn by_msisdn(&self, msisdn: &Msisdn) -> Result<Vec<StoredSubscriber>> {
        self.select(
            "SELECT * FROM subscriber WHERE msisdn = ?1 LIMIT 16",
            values![msisdn.as_str()],
        )
    }

    /// A page of those whose IMSI starts with `prefix`, and where the next begins. The first page also has the first
    /// whose number or IMPI starts so. Each is a range of an index.
    pub(crate) fn search(
        &self,
        prefix: &str,
        after: &str,
        limit: usize,
    ) -> Result<(Vec<StoredSubscriber>, Option<String>)> {
        let end = format!("{prefix}\u{10ffff}");
        let range = |column: &str, start: &str| {
            let sql = format!(
                "SELECT * FROM subscriber WHERE {column} >= ?1 AND {column} < ?2 ORDER BY {column} LIMIT ?3"
            );
            self.select(&sql, values![start, &*end, limit as i64 + 1])
        };
        let mut found = range("imsi", prefix.max(after))?;
        let next = (found.len() > limit)
            .then(|| found.pop())
            .flatten()
            .map(|next| next.imsi.to_string());
        if after.is_empty() && !prefix.is_empty() {
            for other in range("msisdn", prefix)?
                .into_iter()
                .chain(range("impi", prefix)?)
            {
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
    pub(crate) fn each(&self, mut visit: impl FnMut(StoredSubscriber) -> Result<()>) -> Result<()> {
        self.database.snapshot(|| {
            let mut after = String::new();
            loop {
                let page = self.select(
                    "SELECT * FROM subscriber WHERE imsi > ?1 ORDER BY imsi LIMIT ?2",
                    values![&*after, PAGE],
                )?;
                let Some(last) = page.last() else {
                    return Ok(());
                };
                after = last.imsi.to_string();
                page.into_iter().try_for_each(&mut visit)?;
            }
        })
    }

    pub(super) fn encode<'a>(&self, subscriber: &'a StoredSubscriber) -> Result<Encoded<'a>> {
        let keys = subscriber.keys.as_ref();
        let (algorithm, secret) =
            keys.map_or(Ok(("none", Default::default())), Credential::pack)?;
        let record = [
            "subscriber",
            subscriber.imsi.as_str(),
            subscriber.impi.as_str(),
            algorithm,
        ];
        let guss = subscriber.guss.as_ref();
        Ok(Encoded {
            subscriber,
            algorithm,
            sealed: self.sealer.seal(&record.map(str::as_bytes), &secret)?,
            guss: guss
                .map(|stored| super::readable_xml(&stored.guss))
                .transpose()?,
            gba_u: subscriber.gba_u.map(credential::gba_u_name),
            identity_sources: guss.map(StoredGuss::letters),
        })
    }

    pub(crate) fn insert(&self, subscriber: &StoredSubscriber) -> Result<()> {
        let sql =
            "INSERT INTO subscriber VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12)
            ON CONFLICT DO NOTHING";
        let inserted = self
            .database
            .execute(sql, &self.encode(subscriber)?.cells())?;
        ensure!(
            inserted == 1,
            "another command added {} meanwhile; try again",
            subscriber.imsi
        );
        Ok(())
    }

    pub(crate) fn update(&self, subscriber: &StoredSubscriber) -> Result<()> {
        let sql =
            "UPDATE subscriber SET impi = ?2, msisdn = ?3, algorithm = ?4, sealed = ?5, amf = ?6, sqn = ?7,
            generation = ?8, guss = ?9, gba_u = ?10, barred = ?11, identity_sources = ?12 WHERE imsi = ?1";
        self.database
            .execute(sql, &self.encode(subscriber)?.cells())
            .map(drop)
    }

    pub(crate) fn delete(&self, imsi: &Imsi) -> Result<()> {
        self.database
            .execute(
                "DELETE FROM subscriber WHERE imsi = ?1",
                values![imsi.as_str()],
            )
            .map(drop)
    }

    /// A generation that belongs to the IMPI and outlives its subscriber. It is 0 until keys are first ended.
    pub(crate) fn impi_generation(&self, impi: &Impi) -> Result<i64> {
        let sql = "SELECT generation FROM impi_generation WHERE impi = ?1";
        self.database
            .number(sql, values![impi.normalised().as_str()])
    }

    pub(crate) fn renew_impi_generation(&self, impi: &Impi) -> Result<()> {
        let sql = "INSERT INTO impi_generation VALUES (?1, ?2) ON CONFLICT (impi) DO UPDATE SET generation = ?2";
        self.database
            .execute(
                sql,
                values![impi.normalised().as_str(), rand::random::<i64>()],
            )
            .map(drop)
    }
}
