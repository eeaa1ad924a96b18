//! The queries that the readers of all schemas need.

use anyhow::{Result, bail};
use rusqlite::{Connection, types::ValueRef};
use zeroize::Zeroizing;

use crate::{
    cell,
    collector::Collector,
    column::{Column, SqnBase},
    fault::{Fault, Place},
    limits::LINE_LIMIT,
    named_row::NamedRow,
};

/// The fault for an error of SQLite. Its own message can quote the file, so only its code is shown.
pub(super) fn unreadable(error: rusqlite::Error) -> Fault {
    let cause = match error.sqlite_error_code() {
        Some(code) => format!("{code:?}"),
        None => "unexpected columns".into(),
    };
    Fault::of_file(format!(
        "the database cannot be read ({cause}); make a copy with sqlite3's .backup"
    ))
}

/// Whether the database has the table, with that column. A view does not count, since it could run
/// for ever.
pub(super) fn has_column(database: &Connection, table: &str, column: &str) -> Result<bool, Fault> {
    let sql = "SELECT count(*) FROM pragma_table_info(?1) WHERE name = ?2
        AND EXISTS (SELECT 1 FROM sqlite_schema WHERE type = 'table' AND name = ?1)";
    database
        .query_row(sql, [table, column], |row| row.get(0))
        .map_err(unreadable)
}

/// Runs a query whose result is one number.
pub(super) fn count(database: &Connection, sql: &str) -> Result<i64, Fault> {
    database
        .query_row(sql, [], |row| row.get(0))
        .map_err(unreadable)
}

/// Runs a query for subscribers. Each row of its result must have an id, and then `columns`.
pub(super) fn read_subscribers(
    database: &Connection,
    sql: &str,
    columns: &[Column],
    collector: &mut Collector<'_>,
) -> Result<()> {
    let mut statement = database.prepare(sql).map_err(unreadable)?;
    let mut results = statement.query([]).map_err(unreadable)?;
    while let Some(result) = results.next().map_err(unreadable)? {
        let id = result.get(0).map_err(unreadable)?;
        let place = Place::line(id);

        let mut cells = Zeroizing::new(Vec::new());
        for (index, column) in (1..).zip(columns) {
            let value = result.get_ref(index).map_err(unreadable)?;
            let Some(text) = as_cell(value) else {
                bail!(place.fault_in(*column, "it is far too long; correct the row"));
            };
            cells.push(text);
        }

        let mut row = NamedRow::new(place);
        for (column, text) in columns.iter().zip(cells.iter()) {
            row.set(*column, text);
        }
        row.sqn_base = Some(SqnBase::Decimal);
        collector.add_row(&row)?;
    }
    Ok(())
}

/// The text of a value, unless it is too long.
fn as_cell(value: ValueRef<'_>) -> Option<String> {
    match value {
        ValueRef::Null => Some(String::new()),
        ValueRef::Integer(number) => Some(number.to_string()),
        ValueRef::Real(number) => Some(cell::from_number(number)),
        ValueRef::Text(bytes) | ValueRef::Blob(bytes) => {
            (bytes.len() <= LINE_LIMIT).then(|| String::from_utf8_lossy(bytes).into_owned())
        }
    }
}
