//! A connection to either engine, with its queries, transactions and locks.

use std::{cell::Cell, sync::Arc};

use anyhow::{Result, bail};
use rusqlite::params_from_iter;

use super::{
    postgres::{Caller, PostgresConnection},
    postgres_server::PostgresServer,
    row::Row,
    value::{Value, values},
};

/// An engine's own connection.
pub(crate) enum Engine {
    Sqlite(rusqlite::Connection),
    Postgres(Box<PostgresConnection>),
}

/// One connection, whose calls block.
pub(crate) struct Database {
    pub engine: Engine,
    in_transaction: Cell<bool>,
}

/// The statement that begins one kind of transaction, on each engine.
struct Begin {
    sqlite: &'static str,
    postgres: &'static str,
}

const BEGIN_WRITING: Begin = Begin {
    sqlite: "BEGIN IMMEDIATE",
    postgres: "BEGIN",
};

const BEGIN_SNAPSHOT: Begin = Begin {
    sqlite: "BEGIN DEFERRED",
    postgres: "BEGIN ISOLATION LEVEL REPEATABLE READ",
};

impl Database {
    pub(crate) fn sqlite(connection: rusqlite::Connection) -> Self {
        Self::new(Engine::Sqlite(connection))
    }

    /// It connects at its first query.
    pub(crate) fn postgres(server: Arc<PostgresServer>, caller: Caller) -> Self {
        let connection = PostgresConnection::new(server, caller);
        Self::new(Engine::Postgres(Box::new(connection)))
    }

    fn new(engine: Engine) -> Self {
        Self {
            engine,
            in_transaction: Cell::new(false),
        }
    }

    /// Whether this is PostgreSQL, where several nodes write at once and one connection reaches all
    /// tables.
    pub(crate) fn is_shared(&self) -> bool {
        matches!(self.engine, Engine::Postgres(_))
    }

    /// Runs a statement, and gives the number of rows that it changed.
    pub(crate) fn execute(&self, sql: &str, values: &[Value<'_>]) -> Result<u64> {
        match &self.engine {
            Engine::Sqlite(sqlite) => {
                let mut statement = sqlite.prepare_cached(sql)?;
                let changed = statement.execute(params_from_iter(values))?;
                Ok(changed as u64)
            }
            Engine::Postgres(postgres) => postgres.execute(sql, values),
        }
    }

    /// Runs a query, and gives what `read` makes of each row.
    pub(crate) fn query<T>(
        &self,
        sql: &str,
        values: &[Value<'_>],
        mut read: impl FnMut(&Row<'_>) -> Result<T>,
    ) -> Result<Vec<T>> {
        match &self.engine {
            Engine::Sqlite(sqlite) => {
                let mut statement = sqlite.prepare_cached(sql)?;
                statement
                    .query_and_then(params_from_iter(values), |row| read(&Row::Sqlite(row)))?
                    .collect()
            }
            Engine::Postgres(postgres) => {
                let rows = postgres.query(sql, values)?;
                rows.iter().map(|row| read(&Row::Postgres(row))).collect()
            }
        }
    }

    /// As [`Self::query`], for a query that finds at most one row.
    pub(crate) fn query_one<T>(
        &self,
        sql: &str,
        values: &[Value<'_>],
        read: impl FnMut(&Row<'_>) -> Result<T>,
    ) -> Result<Option<T>> {
        Ok(self.query(sql, values, read)?.pop())
    }

    /// Runs a query for one number. A null, or no row at all, counts as 0.
    pub(crate) fn query_number(&self, sql: &str, values: &[Value<'_>]) -> Result<i64> {
        let number = self.query_one(sql, values, |row| row.optional_int(0))?;
        Ok(number.flatten().unwrap_or(0))
    }

    /// Does all of `work` or none of it. Inside another transaction, it is part of that one.
    pub(crate) fn atomically<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.transaction(&BEGIN_WRITING, work)
    }

    /// Shows `work` the data as of one moment, without holding up writers.
    pub(crate) fn snapshot<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.transaction(&BEGIN_SNAPSHOT, work)
    }

    fn transaction<T>(&self, begin: &Begin, work: impl FnOnce() -> Result<T>) -> Result<T> {
        if self.is_in_transaction() {
            return work();
        }
        self.begin(begin)?;
        let outcome = work().and_then(|result| {
            self.execute("COMMIT", &[])?;
            Ok(result)
        });
        if outcome.is_err() {
            self.roll_back();
        }
        self.leave_transaction();
        outcome
    }

    fn begin(&self, begin: &Begin) -> Result<()> {
        match &self.engine {
            Engine::Sqlite(_) => {
                self.execute(begin.sqlite, &[])?;
            }
            Engine::Postgres(postgres) => postgres.begin(begin.postgres)?,
        }
        self.in_transaction.set(true);
        Ok(())
    }

    /// A failure is ignored, since the engine may have ended the transaction by itself.
    fn roll_back(&self) {
        let _ = match &self.engine {
            Engine::Sqlite(_) => self.execute("ROLLBACK", &[]).map(drop),
            Engine::Postgres(postgres) => postgres.execute_batch("ROLLBACK"),
        };
    }

    fn leave_transaction(&self) {
        self.in_transaction.set(false);
        if let Engine::Postgres(postgres) = &self.engine {
            postgres.leave_transaction();
        }
    }

    pub(crate) fn is_in_transaction(&self) -> bool {
        self.in_transaction.get()
    }

    /// Inside a transaction, fails if SQLite has rolled it back by itself.
    pub(crate) fn ensure_not_rolled_back(&self) -> Result<()> {
        if let Engine::Sqlite(sqlite) = &self.engine
            && sqlite.is_autocommit()
        {
            bail!("the transaction was rolled back");
        }
        Ok(())
    }

    /// Keeps other connections from the lock `name` until the transaction ends. In SQLite, a writer
    /// is alone anyway.
    pub(crate) fn lock(&self, name: &str) -> Result<()> {
        if self.is_shared() {
            let sql = "SELECT pg_advisory_xact_lock(hashtextextended(?1, 0))";
            self.execute(sql, values![name])?;
        }
        Ok(())
    }

    /// As [`Self::lock`], but together with any others who take it in this way.
    pub(crate) fn lock_shared(&self, name: &str) -> Result<()> {
        if self.is_shared() {
            let sql = "SELECT pg_advisory_xact_lock_shared(hashtextextended(?1, 0))";
            self.execute(sql, values![name])?;
        }
        Ok(())
    }

    /// The end for a query, by which no one else can change the rows that it finds until the
    /// transaction ends.
    pub(crate) fn for_update(&self) -> &'static str {
        if self.is_shared() { "FOR UPDATE" } else { "" }
    }

    /// Empties SQLite's log, so that no overwritten value stays in it.
    pub(crate) fn scrub(&self) -> Result<()> {
        if !self.is_shared() {
            self.query_number("PRAGMA wal_checkpoint(TRUNCATE)", &[])?;
        }
        Ok(())
    }

    /// Reads a count from the table `revision`, by which processes tell each other of changes.
    pub(crate) fn revision(&self, name: &str) -> Result<i64> {
        self.query_number("SELECT value FROM revision WHERE name = ?1", values![name])
    }

    /// Adds one to such a count.
    pub(crate) fn raise_revision(&self, name: &str) -> Result<()> {
        let sql = "INSERT INTO revision VALUES (?1, 1) \
                   ON CONFLICT (name) DO UPDATE SET value = revision.value + 1";
        self.execute(sql, values![name])?;
        Ok(())
    }
}
