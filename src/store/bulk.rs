//! Queries for an import: many rows to a statement, and a ledger of the IMSIs met so far.
//!
//! The ledger is a temporary table, so that it can outgrow memory. It holds no key.

use std::collections::HashSet;

use anyhow::{Context, Result};
use simgate_proto::identity::{Impi, Msisdn};

use super::{
    doubles::{IS_SHARED, read_number},
    spellings::Query,
    sql::{Value, values},
    subscriber::StoredSubscriber,
    subscribers::SubscriberDb,
};
use simgate_common::entry::Entry;

/// Where a file gives a subscriber, and keyed hashes of what it says there.
#[derive(Clone, Copy)]
pub(crate) struct Mention {
    pub sheet: Option<u32>,
    pub line: i64,
    pub keys: i64,
    pub rest: i64,
}

pub(crate) struct Bulk<'a>(&'a SubscriberDb);

impl SubscriberDb {
    /// Does all of `work` or none of it, and one such at a time.
    pub(crate) fn in_bulk<T>(&self, work: impl FnOnce(&Bulk<'_>) -> Result<T>) -> Result<T> {
        self.atomically(|| {
            self.lock_impis()?;
            if self.database.is_shared() {
                // Plans made while the tables are small would otherwise scan them once they are large.
                self.database.execute("SET LOCAL enable_seqscan = off", &[])?;
                // That makes some plans look so costly that each would be compiled first.
                self.database.execute("SET LOCAL jit = off", &[])?;
            }
            let sql = "CREATE TEMPORARY TABLE ledger (
                imsi TEXT PRIMARY KEY, sheet BIGINT, line BIGINT, keys BIGINT, rest BIGINT, msisdn TEXT)";
            self.database.execute(sql, &[])?;
            let result = work(&Bulk(self))?;
            self.database.execute("DROP TABLE ledger", &[]).map(|_| result)
        })
    }
}

impl Bulk<'_> {
    /// Inserts the rows that conflict with none, and gives their IMSIs.
    fn insert<const N: usize>(
        &self,
        into: &str,
        mut rows: &[[Value<'_>; N]],
    ) -> Result<HashSet<String>> {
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
            inserted.extend(
                self.0
                    .database
                    .all(&sql, now.as_flattened(), |row| Ok(row.text(0)?.to_owned()))?,
            );
            rows = later;
        }
        Ok(inserted)
    }

    /// Enters each in the ledger, unless it is there. For those that are, gives the earlier mention.
    pub(crate) fn mention(&self, mentions: &[(&Entry, Mention)]) -> Result<Vec<Option<Mention>>> {
        let rows = mentions.iter().map(
            |(
                entry,
                Mention {
                    sheet,
                    line,
                    keys,
                    rest,
                },
            )| {
                let msisdn = entry.msisdn.as_ref().map(Msisdn::as_str);
                *values![
                    entry.imsi.as_str(),
                    sheet.map(i64::from),
                    *line,
                    *keys,
                    *rest,
                    msisdn
                ]
            },
        );
        let rows: Vec<_> = rows.collect();
        let mut new = self.insert("ledger (imsi, sheet, line, keys, rest, msisdn)", &rows)?;
        let earlier = |imsi: &str| {
            let sql = "SELECT sheet, line, keys, rest FROM ledger WHERE imsi = ?1";
            let found = self.0.database.one(sql, values![imsi], |row| {
                let sheet = row.some_int(0)?.map(u32::try_from).transpose()?;
                Ok(Mention {
                    sheet,
                    line: row.int(1)?,
                    keys: row.int(2)?,
                    rest: row.int(3)?,
                })
            });
            found?.context("the import's ledger has lost a row")
        };
        let imsis = mentions.iter().map(|(entry, _)| entry.imsi.as_str());
        imsis
            .map(|imsi| (!new.remove(imsi)).then(|| earlier(imsi)).transpose())
            .collect()
    }

    /// The normal forms of those among `impis` that are stored, and perhaps of others.
    pub(crate) fn taken<'a>(
        &self,
        impis: impl IntoIterator<Item = &'a Impi>,
    ) -> Result<HashSet<Impi>> {
        let query = Query {
            select: "SELECT impi FROM subscriber",
            since: None,
        };
        let found = self.0.database.spelled_like(query, impis, |row| {
            Ok(row.text(0)?.parse::<Impi>()?.normalised())
        })?;
        Ok(found.into_iter().collect())
    }

    /// Adds those whose IMSI is free, and gives their IMSIs.
    pub(crate) fn add(&self, subscribers: &[&StoredSubscriber]) -> Result<HashSet<String>> {
        let encoded = subscribers
            .iter()
            .map(|subscriber| self.0.encode(subscriber));
        let encoded = encoded.collect::<Result<Vec<_>>>()?;
        let rows: Vec<_> = encoded
            .iter()
            .map(|subscriber| subscriber.cells())
            .collect();
        self.insert("subscriber", &rows)
    }

    /// The first few numbers that a subscriber in the ledger shares with another.
    pub(crate) fn shared_numbers(&self, limit: usize) -> Result<Vec<Msisdn>> {
        let sql = format!(
            "SELECT msisdn FROM ledger own WHERE msisdn IS NOT NULL AND {IS_SHARED}
             UNION SELECT msisdn FROM written_number own
                WHERE EXISTS (SELECT 1 FROM ledger WHERE ledger.imsi = own.imsi) AND {IS_SHARED}
             ORDER BY msisdn LIMIT ?1"
        );
        self.0
            .database
            .all(&sql, values![limit as i64], read_number)
    }
}
