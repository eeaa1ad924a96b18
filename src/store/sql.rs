//! One way to run SQL on SQLite and on PostgreSQL, so that each query is written once.
//!
//! Parameters are `?1`, `?2` and so on. Every column is a 64-bit integer, text or octets.

use std::cell::Cell;

use anyhow::{Context, Result, bail};
use rusqlite::types::{Assign, ValueRef};

use super::postgres::{self, Postgres};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Value<'a> {
    Null,
    Int(i64),
    Text(&'a str),
    Blob(&'a [u8]),
}

impl From<i64> for Value<'_> {
    fn from(number: i64) -> Self {
        Self::Int(number)
    }
}

impl<'a> From<&'a str> for Value<'a> {
    fn from(text: &'a str) -> Self {
        Self::Text(text)
    }
}

impl<'a> From<&'a [u8]> for Value<'a> {
    fn from(octets: &'a [u8]) -> Self {
        Self::Blob(octets)
    }
}

impl<T: Into<Self>> From<Option<T>> for Value<'_> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

/// The parameters of a query.
macro_rules! values {
    ($($value:expr),* $(,)?) => { &[$($crate::store::sql::Value::from($value)),*] };
}
pub(super) use values;

/// `?1, ?2` and so on, up to `count`.
pub(super) fn marks(count: usize) -> String {
    let marks: Vec<String> = (1..=count).map(|number| format!("?{number}")).collect();
    marks.join(", ")
}

/// The parameters for `IN (…)`.
pub(super) struct List<'a> {
    pub marks: String,
    pub values: Vec<Value<'a>>,
}

impl<'a> List<'a> {
    /// Nulls, which match nothing, fill it up to a power of two. That keeps the prepared statements few.
    pub(super) fn of(items: impl IntoIterator<Item: Into<Value<'a>>>) -> Self {
        let mut values: Vec<Value<'a>> = items.into_iter().map(Into::into).collect();
        values.resize(values.len().next_power_of_two(), Value::Null);
        Self {
            marks: marks(values.len()),
            values,
        }
    }
}

impl rusqlite::ToSql for Value<'_> {
    fn to_sql(&self, target: Assign) -> rusqlite::Result<()> {
        let value = match *self {
            Self::Null => ValueRef::Null,
            Self::Int(number) => ValueRef::Integer(number),
            Self::Text(text) => ValueRef::Text(text.as_bytes()),
            Self::Blob(octets) => ValueRef::Blob(octets),
        };
        value.to_sql(target)
    }
}

pub(super) enum Row<'a> {
    Sqlite(&'a rusqlite::Row<'a>),
    Postgres(&'a tokio_postgres::Row),
}

impl Row<'_> {
    pub(super) fn width(&self) -> usize {
        match self {
            Self::Sqlite(row) => row.as_ref().column_count(),
            Self::Postgres(row) => row.len(),
        }
    }

    pub(super) fn value(&self, column: usize) -> Result<Value<'_>> {
        match self {
            Self::Postgres(row) => postgres::value(row, column),
            Self::Sqlite(row) => Ok(match row.get_ref(column)? {
                ValueRef::Null => Value::Null,
                ValueRef::Integer(number) => Value::Int(number),
                ValueRef::Text(text) => Value::Text(str::from_utf8(text)?),
                ValueRef::Blob(octets) => Value::Blob(octets),
                ValueRef::Real(_) => bail!("column {column} holds a fraction"),
            }),
        }
    }

    pub(super) fn some_int(&self, column: usize) -> Result<Option<i64>> {
        match self.value(column)? {
            Value::Null => Ok(None),
            Value::Int(number) => Ok(Some(number)),
            _ => bail!("column {column} holds no number"),
        }
    }

    pub(super) fn some_text(&self, column: usize) -> Result<Option<&str>> {
        match self.value(column)? {
            Value::Null => Ok(None),
            Value::Text(text) => Ok(Some(text)),
            _ => bail!("column {column} holds no text"),
        }
    }

    pub(super) fn some_blob(&self, column: usize) -> Result<Option<&[u8]>> {
        match self.value(column)? {
            Value::Null => Ok(None),
            Value::Blob(octets) => Ok(Some(octets)),
            _ => bail!("column {column} holds no octets"),
        }
    }

    pub(super) fn int(&self, column: usize) -> Result<i64> {
        self.some_int(column)?.context("a stored number is missing")
    }

    pub(super) fn text(&self, column: usize) -> Result<&str> {
        self.some_text(column)?.context("a stored text is missing")
    }

    pub(super) fn blob(&self, column: usize) -> Result<&[u8]> {
        self.some_blob(column)?.context("stored octets are missing")
    }
}

pub(super) enum Engine {
    Sqlite(rusqlite::Connection),
    Postgres(Box<Postgres>),
}

/// One connection. Its calls block.
pub(super) struct Database {
    pub engine: Engine,
    in_transaction: Cell<bool>,
}

impl From<Engine> for Database {
    fn from(engine: Engine) -> Self {
        Self {
            engine,
            in_transaction: false.into(),
        }
    }
}

impl Database {
    pub(super) fn is_shared(&self) -> bool {
        matches!(self.engine, Engine::Postgres(_))
    }

    pub(super) fn is_in_transaction(&self) -> bool {
        self.in_transaction.get()
    }

    pub(super) fn ensure_uncommitted(&self) -> Result<()> {
        match &self.engine {
            Engine::Sqlite(sqlite) if sqlite.is_autocommit() => {
                bail!("the transaction was rolled back")
            }
            _ => Ok(()),
        }
    }

    /// Gives the number of rows changed.
    pub(super) fn execute(&self, sql: &str, values: &[Value<'_>]) -> Result<u64> {
        match &self.engine {
            Engine::Sqlite(sqlite) => Ok(sqlite
                .prepare_cached(sql)?
                .execute(rusqlite::params_from_iter(values))?
                as u64),
            Engine::Postgres(postgres) => postgres.execute(sql, values),
        }
    }

    pub(super) fn all<T>(
        &self,
        sql: &str,
        values: &[Value<'_>],
        mut read: impl FnMut(&Row<'_>) -> Result<T>,
    ) -> Result<Vec<T>> {
        match &self.engine {
            Engine::Sqlite(sqlite) => {
                let mut query = sqlite.prepare_cached(sql)?;
                let rows = query.query_and_then(rusqlite::params_from_iter(values), |row| {
                    read(&Row::Sqlite(row))
                });
                rows?.collect()
            }
            Engine::Postgres(postgres) => postgres
                .query(sql, values)?
                .iter()
                .map(|row| read(&Row::Postgres(row)))
                .collect(),
        }
    }

    pub(super) fn one<T>(
        &self,
        sql: &str,
        values: &[Value<'_>],
        read: impl FnMut(&Row<'_>) -> Result<T>,
    ) -> Result<Option<T>> {
        Ok(self.all(sql, values, read)?.pop())
    }

    pub(super) fn number(&self, sql: &str, values: &[Value<'_>]) -> Result<i64> {
        Ok(self
            .one(sql, values, |row| row.some_int(0))?
            .flatten()
            .unwrap_or(0))
    }

    /// Keeps other nodes from the same `name` until the transaction ends. In SQLite, a writer is alone anyway.
    pub(super) fn lock(&self, name: &str) -> Result<()> {
        if self.is_shared() {
            self.execute(
                "SELECT pg_advisory_xact_lock(hashtextextended(?1, 0))",
                values![name],
            )?;
        }
        Ok(())
    }

    /// As [`Self::lock`], but beside others who share it.
    pub(super) fn share(&self, name: &str) -> Result<()> {
        if self.is_shared() {
            self.execute(
                "SELECT pg_advisory_xact_lock_shared(hashtextextended(?1, 0))",
                values![name],
            )?;
        }
        Ok(())
    }

    /// Ends a query so that no one else can change the rows it finds until the transaction ends.
    pub(super) fn for_update(&self) -> &'static str {
        if self.is_shared() { "FOR UPDATE" } else { "" }
    }

    /// Gets overwritten values out of SQLite's log.
    pub(super) fn scrub(&self) -> Result<()> {
        if self.is_shared() {
            Ok(())
        } else {
            self.number("PRAGMA wal_checkpoint(TRUNCATE)", &[])
                .map(drop)
        }
    }

    /// Does all of `work` or none of it. Inside another transaction, it is part of that one.
    pub(super) fn atomically<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.transaction(["BEGIN IMMEDIATE", "BEGIN"], work)
    }

    /// Shows `work` the data as of one moment, without holding up writers.
    pub(super) fn snapshot<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.transaction(
            ["BEGIN DEFERRED", "BEGIN ISOLATION LEVEL REPEATABLE READ"],
            work,
        )
    }

    fn transaction<T>(&self, begin: [&str; 2], work: impl FnOnce() -> Result<T>) -> Result<T> {
        if self.in_transaction.get() {
            return work();
        }
        match &self.engine {
            Engine::Sqlite(_) => self.execute(begin[0], &[]).map(drop)?,
            Engine::Postgres(postgres) => postgres.begin(begin[1])?,
        }
        self.in_transaction.set(true);
        let outcome = work().and_then(|result| self.execute("COMMIT", &[]).map(|_| result));
        self.in_transaction.set(false);
        match &self.engine {
            Engine::Sqlite(_) if outcome.is_err() => _ = self.execute("ROLLBACK", &[]),
            Engine::Sqlite(_) => {}
            Engine::Postgres(postgres) => postgres.end(outcome.is_ok()),
        }
        outcome
    }

    /// A count that tells other processes of changes.
    pub(super) fn revision(&self, name: &str) -> Result<i64> {
        self.number("SELECT value FROM revision WHERE name = ?1", values![name])
    }

    pub(super) fn revise(&self, name: &str) -> Result<()> {
        let sql = "INSERT INTO revision VALUES (?1, 1) ON CONFLICT (name) DO UPDATE SET value = revision.value + 1";
        self.execute(sql, values![name]).map(drop)
    }
}
