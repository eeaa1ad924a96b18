//! The master key's file: 64 hex digits, and during a rotation a second line with the `next` or the `old` key.

use std::{
    io::ErrorKind,
    os::unix::fs::{MetadataExt, PermissionsExt},
    path::Path,
};

use anyhow::{Context, Result, bail};
use zeroize::Zeroizing;

use simgate_common::files;

pub(super) type MasterKey = Zeroizing<[u8; 32]>;

#[derive(Clone, PartialEq, Eq)]
pub(super) enum Other {
    Next(MasterKey),
    Old(MasterKey),
}

#[derive(Clone, PartialEq, Eq)]
pub(super) struct KeyFile {
    pub current: MasterKey,
    pub other: Option<Other>,
}

fn key(digits: &str) -> Option<MasterKey> {
    let mut key = Zeroizing::new([0; 32]);
    hex::decode_to_slice(digits, &mut *key).ok().map(|()| key)
}

impl KeyFile {
    fn parse(text: &[u8]) -> Option<Self> {
        let words: Vec<&str> = str::from_utf8(text).ok()?.split_whitespace().collect();
        let other = match words[..] {
            [_] => None,
            [_, "next", digits] => Some(Other::Next(key(digits)?)),
            [_, "old", digits] => Some(Other::Old(key(digits)?)),
            _ => return None,
        };
        Some(Self {
            current: key(words[0])?,
            other,
        })
    }

    pub(super) fn text(&self) -> Zeroizing<String> {
        let line = |word: &str, key: &MasterKey| {
            Zeroizing::new(format!("{word}{}\n", *Zeroizing::new(hex::encode(**key))))
        };
        let other = self.other.as_ref().map(|other| match other {
            Other::Next(key) => line("next ", key),
            Other::Old(key) => line("old ", key),
        });
        format!("{}{}", *line("", &self.current), *other.unwrap_or_default()).into()
    }

    /// The one that seals comes first.
    pub(super) fn keys(&self) -> impl Iterator<Item = &MasterKey> {
        [&self.current].into_iter().chain(
            self.other
                .iter()
                .map(|(Other::Next(key) | Other::Old(key))| key),
        )
    }

    pub(super) fn read(path: &Path) -> Result<Option<Self>> {
        match std::fs::read(path).map(Zeroizing::new) {
            Ok(text) => Self::parse(&text).map(Some).with_context(|| {
                format!("the master key {} must hold 64 hex digits", path.display())
            }),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => bail!("cannot read the master key {}: {error}", path.display()),
        }
    }

    pub(super) fn load(path: &Path) -> Result<Option<Self>> {
        if path
            .metadata()
            .is_ok_and(|file| file.permissions().mode() & 0o077 != 0)
        {
            tracing::warn!(
                "other users can read the master key {}; give it mode 0600",
                path.display()
            );
        }
        Self::read(path)
    }

    pub(super) fn create(path: &Path) -> Result<Self> {
        let text = Self {
            current: rand::random::<[u8; 32]>().into(),
            other: None,
        }
        .text();
        match files::create_folder(files::folder_of(path))
            .and_then(|()| files::create(path, text.as_bytes()))
        {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => {
                bail!("cannot create the master key {}: {error}", path.display())
            }
            // If another process was first, its key counts.
            _ => Self::read(path)?
                .with_context(|| format!("cannot create the master key {}", path.display())),
        }
    }

    /// It keeps its owner, so that a server which runs as another user can still read it.
    pub(super) fn replace(&self, path: &Path) -> Result<()> {
        let write = || {
            let (target, owner) = (path.canonicalize()?, path.metadata()?);
            let staged = files::StagedFile::new(&target, self.text().as_bytes(), true)?;
            staged.give_to(owner.uid(), owner.gid())?;
            staged.commit()
        };
        write().with_context(|| format!("cannot write the master key {}", path.display()))
    }
}
