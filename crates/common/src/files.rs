//! Files that hold secrets: private from their first byte, and whole or absent after a crash.
//!
//! The content is written to a temporary file in the same folder, which only its owner can read,
//! and is synced. That file is then renamed, and the folder is synced so that the new name lasts.

use std::{
    fs::{DirBuilder, File, Permissions},
    io::{self, Write},
    os::unix::fs::{DirBuilderExt, PermissionsExt, fchown},
    path::{Path, PathBuf},
};

use tempfile::NamedTempFile;

const PRIVATE_FOLDER_MODE: u32 = 0o700;
const PUBLIC_FILE_MODE: u32 = 0o644;

/// The folder that holds `path`. For a bare file name that is `.`.
pub fn folder_of(path: &Path) -> &Path {
    match path.parent() {
        Some(parent) if !parent.as_os_str().is_empty() => parent,
        _ => Path::new("."),
    }
}

/// Creates a folder and any that are missing above it, for their owner alone.
pub fn create_folder(path: &Path) -> io::Result<()> {
    DirBuilder::new()
        .recursive(true)
        .mode(PRIVATE_FOLDER_MODE)
        .create(path)
}

/// Writes a new private file. It fails with `AlreadyExists` rather than overwrite one.
pub fn create(path: &Path, content: &[u8]) -> io::Result<()> {
    write_temporary_beside(path, content)?.persist_noclobber(path)?;
    sync_folder_of(path)
}

/// Writes a private file, in place of any that is there.
pub fn replace(path: &Path, content: &[u8]) -> io::Result<()> {
    StagedFile::write(path, content, Readers::Owner)?.commit()
}

/// Who may read a file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Readers {
    /// Only its owner, as a key needs.
    Owner,
    /// Everyone, as suits a certificate.
    Everyone,
}

/// A file that is written and synced, and takes its place only when committed. If it is dropped
/// instead, it is deleted.
pub struct StagedFile {
    temporary: NamedTempFile,
    destination: PathBuf,
}

impl StagedFile {
    /// Writes the content that is to be at `destination`.
    pub fn write(destination: &Path, content: &[u8], readers: Readers) -> io::Result<Self> {
        if destination.is_dir() {
            return Err(io::ErrorKind::IsADirectory.into());
        }
        let temporary = write_temporary_beside(destination, content)?;
        if readers == Readers::Everyone {
            let permissions = Permissions::from_mode(PUBLIC_FILE_MODE);
            temporary.as_file().set_permissions(permissions)?;
        }
        Ok(Self {
            temporary,
            destination: destination.into(),
        })
    }

    /// Changes the file's owner and group.
    pub fn give_to(&self, user: u32, group: u32) -> io::Result<()> {
        fchown(self.temporary.as_file(), Some(user), Some(group))
    }

    /// Puts the file in its place, replacing any that is there.
    pub fn commit(self) -> io::Result<()> {
        self.temporary.persist(&self.destination)?;
        sync_folder_of(&self.destination)
    }
}

fn write_temporary_beside(path: &Path, content: &[u8]) -> io::Result<NamedTempFile> {
    let mut file = NamedTempFile::new_in(folder_of(path))?;
    file.write_all(content)?;
    file.as_file().sync_all()?;
    Ok(file)
}

fn sync_folder_of(path: &Path) -> io::Result<()> {
    File::open(folder_of(path))?.sync_all()
}
