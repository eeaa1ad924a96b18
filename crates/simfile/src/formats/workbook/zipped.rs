//! The workbooks that are ZIP archives: Excel's `.xlsx` and OpenDocument's `.ods`.

use std::io::{self, Cursor, Read};

use anyhow::{Result, bail};
use zip::ZipArchive;

use super::{
    faults::{CURE_FOR_SIZE, OrDamaged},
    ods, xlsx,
};
use crate::{
    collector::Collector,
    fault::Fault,
    limits::{SIZE_LIMIT, SIZE_LIMIT_MIB},
};

pub(crate) fn read(bytes: &[u8], collector: &mut Collector<'_>) -> Result<()> {
    let mut archive = ZipArchive::new(Cursor::new(bytes)).or_damaged()?;
    check_unpacked_size(&mut archive)?;
    if let Some(index) = archive.index_for_name("content.xml") {
        let content = archive.by_index(index).or_damaged()?;
        ods::read(content, collector)
    } else if archive.index_for_name("xl/workbook.xml").is_some() {
        xlsx::read(bytes, collector)
    } else {
        bail!(Fault::of_file(
            "the archive is not an .xlsx or .ods workbook; unpack it, or save it as one"
        ))
    }
}

fn check_unpacked_size(archive: &mut ZipArchive<Cursor<&[u8]>>) -> Result<(), Fault> {
    let stated_size = archive.decompressed_size();
    if stated_size.is_some_and(|size| size > SIZE_LIMIT.into()) {
        return Err(too_large());
    }
    // The sizes that an archive states may be missing or false, so each part is also unpacked once,
    // only to be measured.
    let mut room = SIZE_LIMIT;
    for index in 0..archive.len() {
        let part = archive.by_index(index).or_damaged()?;
        let size = io::copy(&mut part.take(room + 1), &mut io::sink()).or_damaged()?;
        room = room.checked_sub(size).ok_or_else(too_large)?;
    }
    Ok(())
}

fn too_large() -> Fault {
    Fault::of_file(format!(
        "the workbook unpacks to over the limit of {SIZE_LIMIT_MIB} MiB; {CURE_FOR_SIZE}"
    ))
}
