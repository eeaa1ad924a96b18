//! The master key's file.
//!
//! It holds the current key as 64 hex digits. During a rotation a second line follows, with the
//! word `next` or `old` and another key.

use std::{
    io::{self, ErrorKind},
    iter,
    os::unix::fs::{MetadataExt, PermissionsExt},
    path::Path,
};

use anyhow::{Context, Result, bail};
use simgate_common::files::{self, Readers, StagedFile};
use zeroize::Zeroizing;

const KEY_LENGTH: usize = 32;

/// The bits of a file's mode that give any right to its group or to others.
const GROUP_AND_OTHERS: u32 = 0o077;

pub(crate) type MasterKey = Zeroizing<[u8; KEY_LENGTH]>;

pub(crate) fn random_key() -> MasterKey {
    Zeroizing::new(rand::random())
}

/// The key that is held beside the current one during a rotation. It opens, but never seals.
#[derive(Clone, PartialEq, Eq)]
pub(crate) enum SecondKey {
    /// The key that is going to seal.
    Next(MasterKey),
    /// The key that sealed before.
    Old(MasterKey),
}

impl SecondKey {
    pub(super) fn key(&self) -> &MasterKey {
        match self {
            Self::Next(key) | Self::Old(key) => key,
        }
    }
}

/// What the master key's file holds.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct KeyFile {
    /// The key that seals.
    pub current: MasterKey,
    pub second: Option<SecondKey>,
}

impl KeyFile {
    /// A file with no rotation under way.
    pub(crate) fn single(current: MasterKey) -> Self {
        Self {
            current,
            second: None,
        }
    }

    /// Whether at least one key is in both files.
    pub(super) fn shares_key_with(&self, other: &Self) -> bool {
        self.keys()
            .any(|ours| other.keys().any(|theirs| ours == theirs))
    }

    fn keys(&self) -> impl Iterator<Item = &MasterKey> {
        iter::once(&self.current).chain(self.second.as_ref().map(SecondKey::key))
    }

    fn parse(content: &[u8]) -> Option<Self> {
        let text = str::from_utf8(content).ok()?;
        let words: Vec<&str> = text.split_whitespace().collect();
        let (current, rest) = words.split_first()?;
        let second = match rest {
            [] => None,
            ["next", digits] => Some(SecondKey::Next(parse_key(digits)?)),
            ["old", digits] => Some(SecondKey::Old(parse_key(digits)?)),
            _ => return None,
        };
        Some(Self {
            current: parse_key(current)?,
            second,
        })
    }

    pub(crate) fn text(&self) -> Zeroizing<String> {
        let first_line = key_line("", &self.current);
        let second_line = match &self.second {
            Some(SecondKey::Next(key)) => key_line("next ", key),
            Some(SecondKey::Old(key)) => key_line("old ", key),
            None => Zeroizing::default(),
        };
        Zeroizing::new(format!("{}{}", *first_line, *second_line))
    }

    /// Gives `None` if there is no such file.
    pub(crate) fn read(path: &Path) -> Result<Option<Self>> {
        let content = match std::fs::read(path) {
            Ok(content) => Zeroizing::new(content),
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            Err(error) => bail!("cannot read the master key {}: {error}", path.display()),
        };
        match Self::parse(&content) {
            Some(file) => Ok(Some(file)),
            None => bail!("the master key {} must hold 64 hex digits", path.display()),
        }
    }

    /// As [`Self::read`], and warns if the file is open to other users.
    pub(crate) fn load(path: &Path) -> Result<Option<Self>> {
        if let Ok(metadata) = path.metadata()
            && metadata.permissions().mode() & GROUP_AND_OTHERS != 0
        {
            tracing::warn!(
                "other users can read the master key {}; give it mode 0600",
                path.display()
            );
        }
        Self::read(path)
    }

    /// Creates the file with a random key. If another process was first, its key counts.
    pub(crate) fn create(path: &Path) -> Result<Self> {
        let text = Self::single(random_key()).text();
        let created = files::create_folder(files::folder_of(path))
            .and_then(|()| files::create(path, text.as_bytes()));
        if let Err(error) = created
            && error.kind() != ErrorKind::AlreadyExists
        {
            bail!("cannot create the master key {}: {error}", path.display());
        }
        Self::read(path)?
            .with_context(|| format!("cannot create the master key {}", path.display()))
    }

    /// Replaces the file in one step. It keeps its owner, so that a server which runs as another
    /// user can still read it.
    pub(crate) fn replace(&self, path: &Path) -> Result<()> {
        self.replace_keeping_owner(path)
            .with_context(|| format!("cannot write the master key {}", path.display()))
    }

    fn replace_keeping_owner(&self, path: &Path) -> io::Result<()> {
        let target = path.canonicalize()?;
        let metadata = path.metadata()?;
        let staged = StagedFile::write(&target, self.text().as_bytes(), Readers::Owner)?;
        staged.give_to(metadata.uid(), metadata.gid())?;
        staged.commit()
    }
}

fn parse_key(digits: &str) -> Option<MasterKey> {
    let mut key = Zeroizing::new([0; KEY_LENGTH]);
    hex::decode_to_slice(digits, &mut *key).ok()?;
    Some(key)
}

fn key_line(prefix: &str, key: &MasterKey) -> Zeroizing<String> {
    let digits = Zeroizing::new(hex::encode(key.as_slice()));
    Zeroizing::new(format!("{prefix}{}\n", *digits))
}
