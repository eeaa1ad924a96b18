//! Copies tables between two connections of any engines, in constant memory.

use std::collections::HashMap;

use anyhow::{Result, ensure};
use openssl::sha::Sha256;

use super::tables::TableKey;
use crate::store::sql::{Database, Row, Value, placeholders};

const PAGE_SIZE: usize = 1000;

/// How many rows were copied from each table.
#[derive(Default)]
pub(crate) struct RowCounts {
    by_table: HashMap<&'static str, u64>,
}

impl RowCounts {
    /// It is zero for a table that was not copied.
    pub(crate) fn rows_in(&self, table: &str) -> u64 {
        self.by_table.get(table).copied().unwrap_or(0)
    }

    pub(super) fn record(&mut self, table: &'static str, rows: u64) {
        self.by_table.insert(table, rows);
    }

    /// Adds the counts of other tables.
    pub(super) fn extend(&mut self, others: Self) {
        self.by_table.extend(others.by_table);
    }
}

/// Enough about a table's rows to tell whether another table has the same.
#[derive(PartialEq, Eq)]
struct TableDigest {
    rows: u64,
    hash: [u8; 32],
}

/// Replaces each table in `to` with the one in `from`, and checks that it reads back the same.
pub(super) fn replace_tables(
    from: &Database,
    to: &Database,
    tables: &[TableKey],
) -> Result<RowCounts> {
    let mut counts = RowCounts::default();
    for &key in tables {
        let rows = replace_table(from, to, key)?;
        counts.record(key.table, rows);
    }
    Ok(counts)
}

fn replace_table(from: &Database, to: &Database, key: TableKey) -> Result<u64> {
    let table = key.table;
    to.execute(&format!("DELETE FROM {table}"), &[])?;
    let original = walk(from, key, |cells| insert(to, table, cells, ""))?;
    let copy = walk(to, key, |_| Ok(()))?;
    ensure!(
        copy == original,
        "the copy of the table {table} differs from the original"
    );
    Ok(original.rows)
}

/// Adds a table's rows to those that `to` has, and gives the number of rows in `from`.
/// `on_conflict` is the SQL clause that says what happens to a row which both have.
pub(super) fn merge_table(
    from: &Database,
    to: &Database,
    key: TableKey,
    on_conflict: &str,
) -> Result<u64> {
    let original = walk(from, key, |cells| insert(to, key.table, cells, on_conflict))?;
    Ok(original.rows)
}

fn insert(database: &Database, table: &str, cells: &[Value<'_>], on_conflict: &str) -> Result<()> {
    let placeholders = placeholders(cells.len());
    let sql = format!("INSERT INTO {table} VALUES ({placeholders}) {on_conflict}");
    database.execute(&sql, cells)?;
    Ok(())
}

/// Calls `action` with the cells of each row, a page at a time and in the order of the key.
fn walk(
    database: &Database,
    key: TableKey,
    mut action: impl FnMut(&[Value<'_>]) -> Result<()>,
) -> Result<TableDigest> {
    let sql = page_query(key);
    let key_width = key.columns.len();
    let mut rows = 0;
    let mut hash = Sha256::new();
    let mut last_key = vec![String::new(); key_width];
    loop {
        let after: Vec<Value<'_>> = last_key.iter().map(|text| Value::Text(text)).collect();
        let mut keys = database.query(&sql, &after, |row| {
            let cells = read_cells(row, key_width)?;
            hash.update(format!("{cells:?}").as_bytes());
            rows += 1;
            action(&cells)?;
            read_key(row, key_width)
        })?;
        let Some(end_of_page) = keys.pop() else {
            let hash = hash.finish();
            return Ok(TableDigest { rows, hash });
        };
        last_key = end_of_page;
    }
}

/// The query for the page after a given key. Each of its rows has first the key, and then all the
/// table's own columns.
fn page_query(key: TableKey) -> String {
    let table = key.table;
    let columns = key.columns.join(", ");
    let after = placeholders(key.columns.len());
    format!(
        "SELECT {columns}, {table}.* FROM {table} WHERE ({columns}) > ({after}) \
         ORDER BY {columns} LIMIT {PAGE_SIZE}"
    )
}

fn read_key(row: &Row<'_>, key_width: usize) -> Result<Vec<String>> {
    (0..key_width)
        .map(|column| row.text(column).map(String::from))
        .collect()
}

fn read_cells<'a>(row: &'a Row<'_>, key_width: usize) -> Result<Vec<Value<'a>>> {
    (key_width..row.column_count())
        .map(|column| row.value(column))
        .collect()
}
