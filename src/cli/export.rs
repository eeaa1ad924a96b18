//! `subscriber export`, to standard output or to a new private file. The CSV itself is written in
//! `manage::export`.

use std::{
    fs::{self, File, OpenOptions},
    io::{self, ErrorKind, Write},
    os::{fd::AsRawFd, unix::fs::OpenOptionsExt},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use rustix::fs::{AtFlags, CWD, Mode, OFlags};
use simgate_common::files;

use super::output::{OutputClosed, say};
use crate::{
    manage::export::{self, KeyColumns},
    subscribers::Registry,
};

/// The mode of a file that only its owner can read and write.
const PRIVATE_MODE: u32 = 0o600;

/// Write the subscribers as CSV that `import` reads back
#[derive(clap::Args)]
pub(super) struct ExportArguments {
    /// A new file, which only you can read [default: standard output]
    file: Option<PathBuf>,
    /// Include the keys, in the clear
    #[arg(long, requires = "file")]
    keys: bool,
}

pub(super) fn run(arguments: &ExportArguments, registry: &Registry) -> Result<()> {
    match arguments.file.as_deref() {
        Some(path) if path != "-" => {
            let key_columns = if arguments.keys {
                KeyColumns::Included
            } else {
                KeyColumns::Omitted
            };
            export_to_file(registry, key_columns, path)
        }
        _ if arguments.keys => bail!("keys are only written to a private file; name one"),
        _ => export_to_stdout(registry),
    }
}

fn export_to_stdout(registry: &Registry) -> Result<()> {
    let mut stdout = WatchedStdout { is_closed: false };
    let outcome = export::run(registry, KeyColumns::Omitted, &mut stdout);
    if stdout.is_closed {
        bail!(OutputClosed);
    }
    outcome.map(drop)
}

fn export_to_file(registry: &Registry, key_columns: KeyColumns, path: &Path) -> Result<()> {
    let name = path.display();
    ensure!(
        path.symlink_metadata().is_err(),
        "{name} already exists, so nothing was written"
    );
    let fill = |file: &File| {
        let count = export::run(registry, key_columns, file)?;
        file.sync_all()?;
        Ok(count)
    };
    let count = create_private(path, fill).with_context(|| format!("cannot write {name}"))?;
    let keys = match key_columns {
        KeyColumns::Included => "with keys",
        KeyColumns::Omitted => "without keys",
    };
    say(format!("{count} exported to {name}, {keys}"))
}

/// Creates a file that only its owner can read, and gives what `fill` gave.
///
/// The file has no name until it is whole, so an interruption leaves neither half an export nor
/// stray keys.
fn create_private<T>(path: &Path, fill: impl FnOnce(&File) -> Result<T>) -> Result<T> {
    let folder = files::folder_of(path);
    let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
    let result = match rustix::fs::open(folder, flags, Mode::from_raw_mode(PRIVATE_MODE)) {
        Ok(descriptor) => {
            let file = File::from(descriptor);
            let result = fill(&file)?;
            let unnamed = format!("/proc/self/fd/{}", file.as_raw_fd());
            rustix::fs::linkat(CWD, unnamed, CWD, path, AtFlags::SYMLINK_FOLLOW)?;
            result
        }
        // Some file systems have no unnamed files.
        Err(_) => create_under_its_name(path, fill)?,
    };
    File::open(folder)?.sync_all()?;
    Ok(result)
}

/// Creates a private file in the plain way, and removes it again if `fill` fails.
fn create_under_its_name<T>(path: &Path, fill: impl FnOnce(&File) -> Result<T>) -> Result<T> {
    let file = OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(PRIVATE_MODE)
        .open(path)?;
    let outcome = fill(&file);
    if outcome.is_err() {
        let _ = fs::remove_file(path);
    }
    outcome
}

/// Standard output, which takes note when its reader has gone away.
struct WatchedStdout {
    is_closed: bool,
}

impl Write for WatchedStdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut stdout = io::stdout().lock();
        if let Err(error) = stdout.write_all(bytes).and_then(|()| stdout.flush()) {
            self.is_closed |= error.kind() == ErrorKind::BrokenPipe;
            return Err(error);
        }
        Ok(bytes.len())
    }

    /// Each write has been flushed already.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
