//! The values that go into a query and come out of one.

use std::error::Error;

use bytes::BytesMut;
use rusqlite::types::{Assign, ValueRef};
use tokio_postgres::types::{IsNull, Type, to_sql_checked};

/// One parameter or one cell, in a type that both engines have.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Value<'a> {
    Null,
    Int(i64),
    Text(&'a str),
    Blob(&'a [u8]),
}

/// The parameters of a query, from anything that converts into a [`Value`].
macro_rules! values {
    ($($value:expr),* $(,)?) => { &[$($value.into()),*] };
}
pub(crate) use values;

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

impl rusqlite::ToSql for Value<'_> {
    fn to_sql(&self, target: Assign) -> rusqlite::Result<()> {
        let value = match *self {
            Self::Null => ValueRef::Null,
            Self::Int(number) => ValueRef::Integer(number),
            Self::Text(text) => ValueRef::Text(text.as_bytes()),
            Self::Blob(octets) => ValueRef::Blob(octets),
        };
        rusqlite::ToSql::to_sql(&value, target)
    }
}

impl tokio_postgres::types::ToSql for Value<'_> {
    fn to_sql(
        &self,
        column_type: &Type,
        out: &mut BytesMut,
    ) -> Result<IsNull, Box<dyn Error + Sync + Send>> {
        match self {
            Self::Null => Ok(IsNull::Yes),
            Self::Int(number) => number.to_sql_checked(column_type, out),
            Self::Text(text) => text.to_sql_checked(column_type, out),
            Self::Blob(octets) => octets.to_sql_checked(column_type, out),
        }
    }

    /// The type is checked above, once the kind of value is known.
    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}

/// Writes `?1, ?2` and so on, up to `count`.
pub(crate) fn placeholders(count: usize) -> String {
    let each: Vec<String> = (1..=count).map(|number| format!("?{number}")).collect();
    each.join(", ")
}

/// The parameters for `IN (…)`, and the text that goes between its brackets.
pub(crate) struct InList<'a> {
    pub placeholders: String,
    pub values: Vec<Value<'a>>,
}

impl<'a> InList<'a> {
    /// Nulls, which match nothing, fill the list up to a power of two. That keeps the prepared
    /// statements few.
    pub(crate) fn of(items: impl IntoIterator<Item: Into<Value<'a>>>) -> Self {
        let mut values: Vec<Value<'a>> = items.into_iter().map(Into::into).collect();
        values.resize(values.len().next_power_of_two(), Value::Null);
        Self {
            placeholders: placeholders(values.len()),
            values,
        }
    }
}
