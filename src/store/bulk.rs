//! Queries for an import: many rows to a statement, and a ledger of the IMSIs met so far.
//!
//! The ledger is a temporary table, so that it can outgrow memory. It holds no key.

use std::collections::HashSet;

use anyhow::{Context, Result};
use simgate_proto::identity::{Impi, Imsi, Msisdn};

use super::{
    Entry, Subscribers,
    sql::{Value, values},
};
use crate::sim::{self, Credential};

/// Where a file gives a subscriber, and keyed hashes of what it says there.
#[derive(Clone, Copy)]
pub(crate) struct Mention {
    pub sheet: Option<u32>,
    pub line: i64,
    pub keys: i64,
    pub rest: i64,
}

pub(crate) struct Bulk<'a>(&'a Subscribers);

impl Subscribers {
    /// Does all of `work` or none of it, and one such at a time.
    pub(crate) fn in_bulk<T>(&self, work: impl FnOnce(&Bulk<'_>) -> Result<T>) -> Result<T> {
        self.atomically(|| {
            self.database.lock("simgate import")?;
            if self.database.is_shared() {
                // Plans made while the tables are small would otherwise scan them once they are large.
                self.database.execute("SET LOCAL enable_seqscan = off", &[])?;
            }
            let sql = "CREATE TEMPORARY TABLE ledger (
                imsi TEXT PRIMARY KEY, sheet BIGINT, line BIGINT, keys BIGINT, rest BIGINT, msisdn TEXT, barred BIGINT)";
            self.database.execute(sql, &[])?;
            let result = work(&Bulk(self))?;
            self.database.execute("DROP TABLE ledger", &[]).map(|_| result)
        })
    }
}

impl Bulk<'_> {
    /// Inserts the rows that conflict with none, and gives their IMSIs.
    fn insert<const N: usize>(&self, into: &str, mut rows: &[[Value<'_>; N]]) -> Result<HashSet<String>> {
        let mut inserted = HashSet::new();
        while !rows.is_empty() {
            // Powers of two keep the prepared statements few.
            let (now, later) = rows.split_at(1 << rows.len().ilog2());
            let mut sql = format!("INSERT INTO {into} VALUES ");
            for at in 0..now.len() * N {
                sql += if at == 0 {
                    "(?"
                } else if at % N == 0 {
                    "), (?"
                } else {
                    ", ?"
                };
                sql += &(at + 1).to_string();
            }
            sql += ") ON CONFLICT DO NOTHING RETURNING imsi";
            inserted
                .extend(self.0.database.all(&sql, now.as_flattened(), |row| Ok(row.text(0)?.to_owned()))?);
            rows = later;
        }
        Ok(inserted)
    }

    /// Enters each in the ledger, unless it is there. For those that are, gives the earlier mention.
    pub(crate) fn mention(&self, mentions: &[(&Entry, Mention)]) -> Result<Vec<Option<Mention>>> {
        let rows = mentions.iter().map(|(entry, Mention { sheet, line, keys, rest })| {
            let msisdn = entry.msisdn.as_ref().map(Msisdn::as_str);
            *values![entry.imsi.as_str(), sheet.map(i64::from), *line, *keys, *rest, msisdn]
        });
        let rows: Vec<_> = rows.collect();
        let mut new = self.insert("ledger (imsi, sheet, line, keys, rest, msisdn)", &rows)?;
        let earlier = |imsi: &str| {
            let sql = "SELECT sheet, line, keys, rest FROM ledger WHERE imsi = ?1";
            let found = self.0.database.one(sql, values![imsi], |row| {
                let sheet = row.some_int(0)?.map(u32::try_from).transpose()?;
                Ok(Mention { sheet, line: row.int(1)?, keys: row.int(2)?, rest: row.int(3)? })
            });
            found?.context("the import's ledger has lost a row")
        };
        let imsis = mentions.iter().map(|(entry, _)| entry.imsi.as_str());
        imsis.map(|imsi| (!new.remove(imsi)).then(|| earlier(imsi)).transpose()).collect()
    }

    /// Adds those whose IMSI and IMPI are both free, as [`Subscribers::put`] would. Gives their IMSIs.
    pub(crate) fn add(&self, entries: &[(&Entry, &Impi)]) -> Result<HashSet<String>> {
        let seal = |(entry, impi): &(&Entry, &Impi)| {
            let keys = entry.keys.as_ref();
            let (algorithm, secret) = keys.map_or(Ok(("none", Default::default())), Credential::pack)?;
            let record = ["subscriber", entry.imsi.as_str(), impi.as_str(), algorithm].map(str::as_bytes);
            Ok((algorithm, self.0.sealer.seal(&record, &secret)?, entry.gba_u.map(sim::gba_u_name)))
        };
        let sealed = entries.iter().map(seal).collect::<Result<Vec<_>>>()?;
        let rows = entries.iter().zip(&sealed).map(|((entry, impi), (algorithm, sealed, gba_u))| {
            *values![
                entry.imsi.as_str(),
                impi.as_str(),
                entry.msisdn.as_ref().map(Msisdn::as_str),
                *algorithm,
                &sealed[..],
                i64::from(u16::from_be_bytes(entry.amf.unwrap_or_default().0)),
                entry.sqn.unwrap_or_default().value() as i64,
                rand::random::<i64>(),
                gba_u.as_deref(),
            ]
        });
        let into = "subscriber (imsi, impi, msisdn, algorithm, sealed, amf, sqn, generation, gba_u)";
        self.insert(into, &rows.collect::<Vec<_>>())
    }

    pub(crate) fn note_barred(&self, imsi: &Imsi) -> Result<()> {
        self.0
            .database
            .execute("UPDATE ledger SET barred = 1 WHERE imsi = ?1", values![imsi.as_str()])
            .map(drop)
    }

    /// Visits those given to [`Self::note_barred`].
    pub(crate) fn each_barred(&self, mut visit: impl FnMut(&Imsi) -> Result<()>) -> Result<()> {
        let (sql, mut after) = (
            "SELECT imsi FROM ledger WHERE imsi > ?1 AND barred = 1 ORDER BY imsi LIMIT 1000",
            String::new(),
        );
        loop {
            let page: Vec<Imsi> =
                self.0.database.all(sql, values![&*after], |row| Ok(row.text(0)?.parse()?))?;
            let Some(last) = page.last() else { return Ok(()) };
            after = last.to_string();
            page.iter().try_for_each(&mut visit)?;
        }
    }

    /// A subscriber in the ledger whose number another has too.
    pub(crate) fn sharing_a_number(&self) -> Result<Option<(Imsi, Msisdn)>> {
        let sql = "SELECT imsi, msisdn FROM ledger WHERE msisdn IS NOT NULL AND EXISTS
            (SELECT 1 FROM subscriber WHERE subscriber.msisdn = ledger.msisdn AND subscriber.imsi != ledger.imsi)
            LIMIT 1";
        self.0.database.one(sql, &[], |row| Ok((row.text(0)?.parse()?, row.text(1)?.parse()?)))
    }
}
