//! The queries of an import, which put many rows into one statement.
//!
//! A file may give one IMSI twice. To notice that, an import enters each IMSI in the table
//! `mention`. That is a temporary table, so that it can outgrow memory. It holds no key.

use std::collections::HashSet;

use anyhow::{Context, Result};
use simgate_common::entry::Entry;
use simgate_proto::identity::{Impi, Msisdn};

use super::{
    db::SubscriberDb, doubles::ANOTHER_HOLDS_NUMBER, record::StoredSubscriber, row::SubscriberRow,
};
use crate::store::sql::{Database, ImpiQuery, Row, Value, parse_only_column, values};

const CREATE_MENTION_TABLE: &str = "CREATE TEMPORARY TABLE mention (\
    imsi TEXT PRIMARY KEY, sheet BIGINT, line BIGINT, keys BIGINT, rest BIGINT, msisdn TEXT)";

/// One place where a file gives a subscriber, and hashes by which to compare it with another.
#[derive(Clone, Copy)]
pub(crate) struct Mention {
    /// The sheet, if the file is a workbook.
    pub sheet: Option<u32>,
    pub line: i64,
    /// A keyed hash of the card's keys.
    pub keys: i64,
    /// A keyed hash of all else that the file says there.
    pub rest: i64,
}

/// A mention, with the entry that the file gives there.
pub(crate) struct EntryMention<'a> {
    pub entry: &'a Entry,
    pub mention: Mention,
}

/// The subscribers, inside the transaction of an import.
pub(crate) struct Bulk<'a> {
    subscribers: &'a SubscriberDb,
}

impl SubscriberDb {
    /// Does all of `work` or none of it. Only one import runs at a time.
    pub(crate) fn in_bulk<T>(&self, work: impl FnOnce(&Bulk<'_>) -> Result<T>) -> Result<T> {
        let database = &self.database;
        self.atomically(|| {
            self.lock_impis()?;
            if database.is_shared() {
                // A plan that is made while a table is small would go on scanning it when large.
                database.execute("SET LOCAL enable_seqscan = off", &[])?;
                // That makes some plans look so costly that each would be compiled first.
                database.execute("SET LOCAL jit = off", &[])?;
            }
            database.execute(CREATE_MENTION_TABLE, &[])?;
            let result = work(&Bulk { subscribers: self })?;
            database.execute("DROP TABLE mention", &[])?;
            Ok(result)
        })
    }
}

impl Bulk<'_> {
    fn database(&self) -> &Database {
        &self.subscribers.database
    }

    /// Enters each IMSI in `mention`, unless it is there. Gives for each mention the earlier one
    /// of the same IMSI, if there was any.
    pub(crate) fn mention(&self, mentions: &[EntryMention<'_>]) -> Result<Vec<Option<Mention>>> {
        let rows: Vec<_> = mentions.iter().map(mention_row).collect();
        let mut new_imsis =
            self.insert_rows("mention (imsi, sheet, line, keys, rest, msisdn)", &rows)?;

        let mut earlier = Vec::with_capacity(mentions.len());
        for EntryMention { entry, .. } in mentions {
            let imsi = entry.imsi.as_str();
            // It is taken out of the set, so that a repeat within this batch is not new.
            let is_new = new_imsis.remove(imsi);
            if is_new {
                earlier.push(None);
            } else {
                earlier.push(Some(self.first_mention(imsi)?));
            }
        }
        Ok(earlier)
    }

    fn first_mention(&self, imsi: &str) -> Result<Mention> {
        const SHEET: usize = 0;
        const LINE: usize = 1;
        const KEYS: usize = 2;
        const REST: usize = 3;
        let sql = "SELECT sheet, line, keys, rest FROM mention WHERE imsi = ?1";
        let read = |row: &Row<'_>| {
            Ok(Mention {
                sheet: row.optional_int(SHEET)?.map(u32::try_from).transpose()?,
                line: row.int(LINE)?,
                keys: row.int(KEYS)?,
                rest: row.int(REST)?,
            })
        };
        self.database()
            .query_one(sql, values![imsi], read)?
            .context("the import's temporary table has lost a row")
    }

    /// The normal forms of those among `impis` that are stored, and perhaps of some others.
    pub(crate) fn taken<'a>(
        &self,
        impis: impl IntoIterator<Item = &'a Impi>,
    ) -> Result<HashSet<Impi>> {
        let query = ImpiQuery {
            select: "SELECT impi FROM subscriber",
            not_before: None,
        };
        let stored = self
            .database()
            .spelled_like(query, impis, parse_only_column)?;
        Ok(stored.iter().map(Impi::normalised).collect())
    }

    /// Adds those whose IMSI is free, and gives their IMSIs.
    pub(crate) fn add(&self, subscribers: &[&StoredSubscriber]) -> Result<HashSet<String>> {
        let rows = subscribers
            .iter()
            .map(|subscriber| SubscriberRow::new(subscriber, &self.subscribers.sealer))
            .collect::<Result<Vec<_>>>()?;
        let cells: Vec<_> = rows.iter().map(SubscriberRow::cells).collect();
        self.insert_rows("subscriber", &cells)
    }

    /// The first few numbers that a subscriber of this import shares with another.
    pub(crate) fn shared_numbers(&self, limit: usize) -> Result<Vec<Msisdn>> {
        let sql = format!(
            "SELECT msisdn FROM mention own WHERE msisdn IS NOT NULL AND {ANOTHER_HOLDS_NUMBER}
             UNION SELECT msisdn FROM written_number own
                WHERE EXISTS (SELECT 1 FROM mention WHERE mention.imsi = own.imsi)
                AND {ANOTHER_HOLDS_NUMBER}
             ORDER BY msisdn LIMIT ?1"
        );
        self.database()
            .query(&sql, values![limit as i64], parse_only_column)
    }

    /// Inserts the rows that conflict with none, and gives their IMSIs.
    fn insert_rows<const WIDTH: usize>(
        &self,
        table: &str,
        rows: &[[Value<'_>; WIDTH]],
    ) -> Result<HashSet<String>> {
        let mut inserted = HashSet::new();
        let mut remaining = rows;
        while !remaining.is_empty() {
            // Each statement takes a power of two of the rows, which keeps the prepared ones few.
            let (batch, rest) = remaining.split_at(1 << remaining.len().ilog2());
            let placeholders = row_placeholders(batch.len(), WIDTH);
            let sql = format!(
                "INSERT INTO {table} VALUES {placeholders} ON CONFLICT DO NOTHING RETURNING imsi"
            );
            let imsis: Vec<String> =
                self.database()
                    .query(&sql, batch.as_flattened(), parse_only_column)?;
            inserted.extend(imsis);
            remaining = rest;
        }
        Ok(inserted)
    }
}

fn mention_row<'a>(EntryMention { entry, mention }: &EntryMention<'a>) -> [Value<'a>; 6] {
    *values![
        entry.imsi.as_str(),
        mention.sheet.map(i64::from),
        mention.line,
        mention.keys,
        mention.rest,
        entry.msisdn.as_ref().map(Msisdn::as_str),
    ]
}

/// Writes `(?1, ?2), (?3, ?4)` for two rows of two columns.
fn row_placeholders(rows: usize, width: usize) -> String {
    let mut text = String::new();
    for row in 0..rows {
        text += if row == 0 { "(" } else { ", (" };
        for column in 0..width {
            text += if column == 0 { "?" } else { ", ?" };
            text += &(row * width + column + 1).to_string();
        }
        text += ")";
    }
    text
}
