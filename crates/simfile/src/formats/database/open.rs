//! Opens an SQLite database without changing it or its folder, and tells by its tables whose it is.

use std::{ops::Range, os::unix::ffi::OsStrExt, path::Path};

use anyhow::{Result, bail};
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::{Connection, OpenFlags};
use zeroize::Zeroizing;

use super::{
    osmo_hlr, pyhss,
    queries::{has_column, unreadable},
};
use crate::{collector::Collector, fault::Fault};

/// Where the header has the file format's write version and read version.
const VERSION_OCTETS: Range<usize> = 18..20;
const VERSION_WITH_JOURNAL: u8 = 1;
const VERSION_WITH_WAL: u8 = 2;

/// Reads a database where it lies. `header` is a copy of its first bytes.
pub(crate) fn read_file(path: &Path, header: &[u8], collector: &mut Collector<'_>) -> Result<()> {
    let path = path.canonicalize()?;
    let mut wal_path = path.clone().into_os_string();
    wal_path.push("-wal");
    // With no write-ahead log beside it, nobody has the database open. It is then opened as
    // immutable, because a plain reader would create a log and leave it behind.
    let is_idle = uses_wal(header) && !Path::new(&wal_path).exists();

    let name = percent_encode(path.as_os_str().as_bytes(), NON_ALPHANUMERIC);
    let uri = format!("file:{name}?immutable={}", u8::from(is_idle));
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
    let database = Connection::open_with_flags(uri, flags).map_err(unreadable)?;
    read(&database, collector)
}

/// Reads a database that came through a pipe or an upload.
pub(crate) fn read_bytes(
    mut bytes: Zeroizing<Vec<u8>>,
    collector: &mut Collector<'_>,
) -> Result<()> {
    if uses_wal(&bytes) {
        collector.warn(
            "a database that is in use keeps its latest changes in a -wal file, which was not read",
        );
        // A database in memory cannot have a write-ahead log.
        bytes[VERSION_OCTETS].fill(VERSION_WITH_JOURNAL);
    }
    let mut database = Connection::open_in_memory()?;
    let is_read_only = true;
    database
        .deserialize_read_exact("main", &bytes[..], bytes.len(), is_read_only)
        .map_err(unreadable)?;
    // SQLite has its own copy now.
    drop(bytes);
    read(&database, collector)
}

fn uses_wal(header: &[u8]) -> bool {
    header.get(VERSION_OCTETS) == Some(&[VERSION_WITH_WAL, VERSION_WITH_WAL])
}

fn read(database: &Connection, collector: &mut Collector<'_>) -> Result<()> {
    // A join must not spill keys into a temporary file.
    database
        .execute_batch("PRAGMA temp_store = MEMORY; PRAGMA trusted_schema = OFF")
        .map_err(unreadable)?;
    if has_column(database, "auc_3g", "algo_id_3g")? && has_column(database, "subscriber", "imsi")?
    {
        osmo_hlr::read(database, collector)
    } else if has_column(database, "auc", "ki")? {
        pyhss::read(database, collector)
    } else {
        bail!(Fault::of_file(
            "the database is neither osmo-hlr's nor PyHSS's; export its subscribers as CSV"
        ))
    }
}
