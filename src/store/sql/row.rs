//! Reads the cells of a result's row, from either engine.

use std::{error::Error, str::FromStr};

use anyhow::{Context, Result, bail};
use rusqlite::types::ValueRef;
use simgate_proto::UnixTime;
use tokio_postgres::types::Type;

use super::value::Value;

/// One row of a result. Its columns are counted from 0.
pub(crate) enum Row<'a> {
    Sqlite(&'a rusqlite::Row<'a>),
    Postgres(&'a tokio_postgres::Row),
}

impl Row<'_> {
    pub(crate) fn column_count(&self) -> usize {
        match self {
            Self::Sqlite(row) => row.as_ref().column_count(),
            Self::Postgres(row) => row.len(),
        }
    }

    /// A cell of any type.
    pub(crate) fn value(&self, column: usize) -> Result<Value<'_>> {
        match self {
            Self::Sqlite(row) => sqlite_value(row, column),
            Self::Postgres(row) => postgres_value(row, column),
        }
    }

    pub(crate) fn optional_int(&self, column: usize) -> Result<Option<i64>> {
        match self.value(column)? {
            Value::Null => Ok(None),
            Value::Int(number) => Ok(Some(number)),
            _ => bail!("column {column} holds no number"),
        }
    }

    pub(crate) fn optional_text(&self, column: usize) -> Result<Option<&str>> {
        match self.value(column)? {
            Value::Null => Ok(None),
            Value::Text(text) => Ok(Some(text)),
            _ => bail!("column {column} holds no text"),
        }
    }

    pub(crate) fn optional_blob(&self, column: usize) -> Result<Option<&[u8]>> {
        match self.value(column)? {
            Value::Null => Ok(None),
            Value::Blob(octets) => Ok(Some(octets)),
            _ => bail!("column {column} holds no octets"),
        }
    }

    pub(crate) fn optional_time(&self, column: usize) -> Result<Option<UnixTime>> {
        Ok(self.optional_int(column)?.map(UnixTime::from_seconds))
    }

    pub(crate) fn int(&self, column: usize) -> Result<i64> {
        self.optional_int(column)?
            .context("a stored number is missing")
    }

    pub(crate) fn text(&self, column: usize) -> Result<&str> {
        self.optional_text(column)?
            .context("a stored text is missing")
    }

    pub(crate) fn blob(&self, column: usize) -> Result<&[u8]> {
        self.optional_blob(column)?
            .context("stored octets are missing")
    }

    /// A time, which is stored in seconds since 1970.
    pub(crate) fn time(&self, column: usize) -> Result<UnixTime> {
        self.int(column).map(UnixTime::from_seconds)
    }

    /// A truth value, which is stored as 0 or 1.
    pub(crate) fn flag(&self, column: usize) -> Result<bool> {
        Ok(self.int(column)? != 0)
    }

    /// A value that is stored as its text, such as an IMPI.
    pub(crate) fn parse<T>(&self, column: usize) -> Result<T>
    where
        T: FromStr<Err: Error + Send + Sync + 'static>,
    {
        Ok(self.text(column)?.parse()?)
    }
}

/// Reads the rows of a query that selects one text column.
pub(crate) fn parse_only_column<T>(row: &Row<'_>) -> Result<T>
where
    T: FromStr<Err: Error + Send + Sync + 'static>,
{
    row.parse(0)
}

fn sqlite_value<'a>(row: &'a rusqlite::Row<'_>, column: usize) -> Result<Value<'a>> {
    match row.get_ref(column)? {
        ValueRef::Null => Ok(Value::Null),
        ValueRef::Integer(number) => Ok(Value::Int(number)),
        ValueRef::Text(text) => Ok(Value::Text(str::from_utf8(text)?)),
        ValueRef::Blob(octets) => Ok(Value::Blob(octets)),
        ValueRef::Real(_) => bail!("column {column} holds a fraction"),
    }
}

fn postgres_value(row: &tokio_postgres::Row, column: usize) -> Result<Value<'_>> {
    let description = row.columns().get(column).context("a column is missing")?;
    let value = match *description.type_() {
        Type::INT8 => row.try_get::<_, Option<i64>>(column)?.into(),
        Type::BYTEA => row.try_get::<_, Option<&[u8]>>(column)?.into(),
        _ => row.try_get::<_, Option<&str>>(column)?.into(),
    };
    Ok(value)
}
