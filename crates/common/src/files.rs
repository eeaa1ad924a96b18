//! Files that hold secrets: private from their first byte, and whole or absent after a crash.

use std::{
    fs::{DirBuilder, File, Permissions},
    io::{self, Write},
    os::unix::fs::{DirBuilderExt, PermissionsExt},
    path::{Path, PathBuf},
};

use tempfile::NamedTempFile;

pub fn folder_of(path: &Path) -> &Path {
    path.parent()
        .filter(|parent| !parent.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

pub fn create_folder(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)
}

fn staged(path: &Path, content: &[u8]) -> io::Result<NamedTempFile> {
    let mut file = NamedTempFile::new_in(folder_of(path))?;
    file.write_all(content)?;
    file.as_file().sync_all()?;
    Ok(file)
}

/// Fails with `AlreadyExists` rather than overwrite.
pub fn create(path: &Path, content: &[u8]) -> io::Result<()> {
    staged(path, content)?.persist_noclobber(path)?;
    File::open(folder_of(path))?.sync_all()
}

pub fn replace(path: &Path, content: &[u8]) -> io::Result<()> {
    StagedFile::new(path, content, true)?.commit()
}

/// A file that is written and synced, and takes its place only when committed.
pub struct StagedFile(NamedTempFile, PathBuf);

impl StagedFile {
    pub fn new(path: &Path, content: &[u8], is_private: bool) -> io::Result<Self> {
        if path.is_dir() {
            return Err(io::ErrorKind::IsADirectory.into());
        }
        let file = staged(path, content)?;
        if !is_private {
            file.as_file()
                .set_permissions(Permissions::from_mode(0o644))?;
        }
        Ok(Self(file, path.into()))
    }

    pub fn give_to(&self, user: u32, group: u32) -> io::Result<()> {
        std::os::unix::fs::fchown(self.0.as_file(), Some(user), Some(group))
    }

    pub fn commit(self) -> io::Result<()> {
        self.0.persist(&self.1)?;
        File::open(folder_of(&self.1))?.sync_all()
    }
}
