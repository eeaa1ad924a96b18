//! Another HSS's SQLite database, which is only ever read.

use std::{os::unix::ffi::OsStrExt, path::Path};

use anyhow::{Result, bail};
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::{Connection, OpenFlags, types::ValueRef};
use zeroize::Zeroizing;

use super::{Column, Fault, LINE_LIMIT, Place, Reading, SqnBase, osmo_hlr, pyhss, record::Row};

pub(super) const MAGIC: &[u8] = b"SQLite format 3\0";
/// The header's two version octets, which are 2 with a write-ahead log.
const VERSIONS: std::ops::Range<usize> = 18..20;

fn has_log(header: &[u8]) -> bool {
    header.get(VERSIONS) == Some(&[2, 2])
}

/// SQLite's own message can quote the file, so only its code is shown.
pub(super) fn unreadable(error: rusqlite::Error) -> Fault {
    let cause = error
        .sqlite_error_code()
        .map_or("unexpected columns".into(), |code| format!("{code:?}"));
    Fault::of_file(format!(
        "the database cannot be read ({cause}); make a copy with sqlite3's .backup"
    ))
}

pub(super) fn read_file(path: &Path, header: &[u8], reading: &mut Reading<'_>) -> Result<()> {
    let path = path.canonicalize()?;
    let mut log = path.clone().into_os_string();
    log.push("-wal");
    // With no log beside it nobody has it open, and a plain reader would create one and leave it behind.
    let is_idle = has_log(header) && !Path::new(&log).exists();
    let name = percent_encode(path.as_os_str().as_bytes(), NON_ALPHANUMERIC);
    let uri = format!("file:{name}?immutable={}", u8::from(is_idle));
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
    read(
        &Connection::open_with_flags(uri, flags).map_err(unreadable)?,
        reading,
    )
}

pub(super) fn read_bytes(mut bytes: Zeroizing<Vec<u8>>, reading: &mut Reading<'_>) -> Result<()> {
    if has_log(&bytes) {
        reading.warn(
            "a database that is in use keeps its latest changes in a -wal file, which was not read",
        );
        bytes[VERSIONS].fill(1);
    }
    let mut database = Connection::open_in_memory()?;
    database
        .deserialize_read_exact("main", &bytes[..], bytes.len(), true)
        .map_err(unreadable)?;
    drop(bytes);
    read(&database, reading)
}

fn read(database: &Connection, reading: &mut Reading<'_>) -> Result<()> {
    // A join must not spill keys into a temporary file.
    database
        .execute_batch("PRAGMA temp_store = MEMORY; PRAGMA trusted_schema = OFF")
        .map_err(unreadable)?;
    if has(database, "auc_3g", "algo_id_3g")? && has(database, "subscriber", "imsi")? {
        osmo_hlr::read(database, reading)
    } else if has(database, "auc", "ki")? {
        pyhss::read(database, reading)
    } else {
        bail!(Fault::of_file(
            "the database is neither osmo-hlr's nor PyHSS's; export its subscribers as CSV"
        ))
    }
}

/// A view does not count, since it could run for ever.
pub(super) fn has(database: &Connection, table: &str, column: &str) -> Result<bool, Fault> {
    let sql = "SELECT count(*) FROM pragma_table_info(?1) WHERE name = ?2
        AND EXISTS (SELECT 1 FROM sqlite_schema WHERE type = 'table' AND name = ?1)";
    database
        .query_row(sql, [table, column], |row| row.get(0))
        .map_err(unreadable)
}

/// Runs a query whose rows are an id and then `columns`.
pub(super) fn rows(
    database: &Connection,
    sql: &str,
    columns: &[Column],
    reading: &mut Reading<'_>,
) -> Result<()> {
    let mut query = database.prepare(sql).map_err(unreadable)?;
    let mut rows = query.query([]).map_err(unreadable)?;
    while let Some(row) = rows.next().map_err(unreadable)? {
        let place = Place::line(row.get(0).map_err(unreadable)?);
        let mut cells = Zeroizing::new(Vec::new());
        for (column, at) in columns.iter().zip(1..) {
            cells.push(match row.get_ref(at).map_err(unreadable)? {
                ValueRef::Null => String::new(),
                ValueRef::Integer(number) => number.to_string(),
                ValueRef::Real(number) => super::workbook::number(number),
                ValueRef::Text(text) | ValueRef::Blob(text) if text.len() <= LINE_LIMIT => {
                    String::from_utf8_lossy(text).into()
                }
                _ => bail!(
                    place
                        .fault("it is far too long; correct the row")
                        .in_column(*column)
                ),
            });
        }
        let mut row = Row::new(
            place,
            columns
                .iter()
                .copied()
                .zip(cells.iter().map(String::as_str)),
        );
        row.sqn_base = Some(SqnBase::Decimal);
        reading.row(&row)?;
    }
    Ok(())
}
