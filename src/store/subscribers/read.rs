//! The queries that find subscribers.

use anyhow::Result;
use simgate_proto::identity::{Impi, Imsi, Msisdn};

use super::{db::SubscriberDb, record::StoredSubscriber, row::read_subscriber};
use crate::store::sql::{ImpiQuery, Value, parse_only_column, values};

/// How many rows are read at a time, where there may be any number.
const PAGE_SIZE: i64 = 1000;

/// One page of a search.
pub(crate) struct SubscriberPage {
    pub subscribers: Vec<StoredSubscriber>,
    /// The IMSI at which the next page begins, if there is one.
    pub next: Option<String>,
}

impl SubscriberDb {
    /// Runs a query for whole rows of the table `subscriber`.
    fn select(&self, sql: &str, values: &[Value<'_>]) -> Result<Vec<StoredSubscriber>> {
        self.database
            .query(sql, values, |row| read_subscriber(row, &self.sealer))
    }

    fn select_one(&self, sql: &str, values: &[Value<'_>]) -> Result<Option<StoredSubscriber>> {
        Ok(self.select(sql, values)?.pop())
    }

    pub(crate) fn by_imsi(&self, imsi: &Imsi) -> Result<Option<StoredSubscriber>> {
        let sql = "SELECT * FROM subscriber WHERE imsi = ?1";
        self.select_one(sql, values![imsi.as_str()])
    }

    /// As [`Self::by_imsi`], and no one else can change the subscriber until the transaction ends.
    pub(crate) fn lock(&self, imsi: &Imsi) -> Result<Option<StoredSubscriber>> {
        let for_update = self.database.for_update();
        let sql = format!("SELECT * FROM subscriber WHERE imsi = ?1 {for_update}");
        self.select_one(&sql, values![imsi.as_str()])
    }

    /// The subscriber whose IMPI is spelled exactly so.
    pub(crate) fn by_impi(&self, impi: &Impi) -> Result<Option<StoredSubscriber>> {
        let sql = "SELECT * FROM subscriber WHERE impi = ?1";
        self.select_one(sql, values![impi.as_str()])
    }

    /// Those whose IMPI has the same normal form. Only an earlier release can have stored more than
    /// one.
    pub(crate) fn by_normal_impi(&self, impi: &Impi) -> Result<Vec<StoredSubscriber>> {
        let query = ImpiQuery {
            select: "SELECT * FROM subscriber",
            not_before: None,
        };
        let mut found = self
            .database
            .spelled_like(query, [impi], |row| read_subscriber(row, &self.sealer))?;
        let normal = impi.normalised();
        found.retain(|subscriber| subscriber.impi.normalised() == normal);
        Ok(found)
    }

    /// The first few who have this number as their MSISDN.
    pub(crate) fn by_msisdn(&self, msisdn: &Msisdn) -> Result<Vec<StoredSubscriber>> {
        let sql = "SELECT * FROM subscriber WHERE msisdn = ?1 LIMIT 16";
        self.select(sql, values![msisdn.as_str()])
    }

    /// Some of those whose GUSS an earlier release stored, without saying where its identities came
    /// from.
    pub(crate) fn unexamined(&self) -> Result<Vec<Imsi>> {
        let sql = "SELECT imsi FROM subscriber \
                   WHERE guss IS NOT NULL AND identity_sources IS NULL LIMIT ?1";
        self.database
            .query(sql, values![PAGE_SIZE], parse_only_column)
    }

    /// The first few with a USS whose source is undecided.
    pub(crate) fn undecided(&self, limit: usize) -> Result<Vec<StoredSubscriber>> {
        let sql =
            "SELECT * FROM subscriber WHERE identity_sources LIKE '%u%' ORDER BY imsi LIMIT ?1";
        self.select(sql, values![limit as i64])
    }

    /// Whether there are more than `count` subscribers. It reads no further than that.
    pub(crate) fn has_more_than(&self, count: i64) -> Result<bool> {
        let sql = "SELECT imsi FROM subscriber LIMIT 1 OFFSET ?1";
        let one_more = self.database.query_one(sql, values![count], |_| Ok(()))?;
        Ok(one_more.is_some())
    }

    /// A page of those whose IMSI starts with `prefix`, from the IMSI `start` on. The first page
    /// also has the first few whose number or IMPI starts so.
    pub(crate) fn search_page(
        &self,
        prefix: &str,
        start: &str,
        limit: usize,
    ) -> Result<SubscriberPage> {
        // Each search is for a range of an index. One row beyond the page shows if another follows.
        let end = format!("{prefix}{}", char::MAX);
        let select_range = |column: &str, from: &str| {
            let sql = format!(
                "SELECT * FROM subscriber WHERE {column} >= ?1 AND {column} < ?2 \
                 ORDER BY {column} LIMIT ?3"
            );
            self.select(&sql, values![from, end.as_str(), limit as i64 + 1])
        };

        let mut subscribers = select_range("imsi", prefix.max(start))?;
        let next = subscribers.get(limit).map(|next| next.imsi.to_string());
        subscribers.truncate(limit);

        let is_first_page = start.is_empty();
        if is_first_page && !prefix.is_empty() {
            let by_number = select_range("msisdn", prefix)?;
            let by_impi = select_range("impi", prefix)?;
            for other in by_number.into_iter().chain(by_impi) {
                let is_found_by_imsi = other.imsi.as_str().starts_with(prefix);
                let is_listed = subscribers.iter().any(|listed| listed.imsi == other.imsi);
                if !is_found_by_imsi && !is_listed {
                    subscribers.push(other);
                }
            }
        }
        Ok(SubscriberPage { subscribers, next })
    }

    /// Calls `action` for every subscriber: in the order of IMSIs, as of one moment, and in
    /// constant memory.
    pub(crate) fn each(
        &self,
        mut action: impl FnMut(StoredSubscriber) -> Result<()>,
    ) -> Result<()> {
        let sql = "SELECT * FROM subscriber WHERE imsi > ?1 ORDER BY imsi LIMIT ?2";
        self.database.snapshot(|| {
            let mut after = String::new();
            loop {
                let page = self.select(sql, values![after.as_str(), PAGE_SIZE])?;
                let Some(last) = page.last() else {
                    return Ok(());
                };
                after = last.imsi.to_string();
                for subscriber in page {
                    action(subscriber)?;
                }
            }
        })
    }

    /// A generation that belongs to the IMPI and outlives its subscriber. It is 0 until the IMPI's
    /// keys are first ended.
    pub(crate) fn impi_generation(&self, impi: &Impi) -> Result<i64> {
        let sql = "SELECT generation FROM impi_generation WHERE impi = ?1";
        self.database
            .query_number(sql, values![impi.normalised().as_str()])
    }
}
