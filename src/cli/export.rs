//! `subscriber export`.

use std::{
    fs::{File, OpenOptions},
    io::{self, Write},
    os::{fd::AsRawFd, unix::fs::OpenOptionsExt},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use rustix::fs::{AtFlags, CWD, Mode, OFlags};

use super::{OutputClosed, say};
use crate::{manage::export, subscribers::Registry};
use simgate_common::files;

/// Write the subscribers as CSV that `import` reads back
#[derive(clap::Args)]
pub(super) struct Arguments {
    /// A new file, which only you can read [default: standard output]
    file: Option<PathBuf>,
    /// Include the keys, in the clear
    #[arg(long, requires = "file")]
    keys: bool,
}

pub(super) fn run(Arguments { file, keys }: &Arguments, registry: &Registry) -> Result<()> {
    let Some(path) = file.as_deref().filter(|path| *path != "-") else {
        ensure!(!keys, "keys are only written to a private file; name one");
        let mut output = Output { is_closed: false };
        let outcome = export::run(registry, false, &mut output).map(drop);
        return if output.is_closed {
            Err(OutputClosed.into())
        } else {
            outcome
        };
    };
    ensure!(
        path.symlink_metadata().is_err(),
        "{} already exists, so nothing was written",
        path.display()
    );
    let count = create(path, |file| export::run(registry, *keys, file))
        .with_context(|| format!("cannot write {}", path.display()))?;
    say(format!(
        "{count} exported to {}, {} keys",
        path.display(),
        if *keys { "with" } else { "without" }
    ))
}

/// The file has no name until it is whole, so an interruption leaves neither half an export nor stray keys.
fn create(path: &Path, fill: impl FnOnce(&File) -> Result<u64>) -> Result<u64> {
    let fill = |file: &File| fill(file).and_then(|count| Ok(file.sync_all().map(|()| count)?));
    let (folder, flags) = (
        files::folder_of(path),
        OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC,
    );
    let count = match rustix::fs::open(folder, flags, Mode::RUSR | Mode::WUSR).map(File::from) {
        Ok(file) => {
            let (count, unnamed) = (fill(&file)?, format!("/proc/self/fd/{}", file.as_raw_fd()));
            rustix::fs::linkat(CWD, unnamed, CWD, path, AtFlags::SYMLINK_FOLLOW).map(|()| count)?
        }
        // Some file systems have no unnamed files.
        Err(_) => fill(
            &OpenOptions::new()
                .write(true)
                .create_new(true)
                .mode(0o600)
                .open(path)?,
        )
        .inspect_err(|_| _ = std::fs::remove_file(path))?,
    };
    File::open(folder)?.sync_all()?;
    Ok(count)
}

/// Standard output, noting when its reader has had enough.
struct Output {
    is_closed: bool,
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut output = io::stdout().lock();
        let outcome = output.write_all(bytes).and_then(|()| output.flush());
        self.is_closed |= outcome
            .as_ref()
            .is_err_and(|error| error.kind() == io::ErrorKind::BrokenPipe);
        outcome.map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
