//! Seals and opens secrets, with keys that follow the master key's file while the process runs.

use std::{
    iter,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, Result, anyhow, ensure};
use arc_swap::ArcSwap;
use chacha20poly1305::{
    KeyInit, XChaCha20Poly1305,
    aead::{Aead, Payload},
};
use hmac::{Hmac, Mac};
use sha2::Sha256;
use zeroize::Zeroizing;

use super::master_key::{KeyFile, MasterKey, SecondKey};

/// The label under which the cipher's key is derived from the master key.
const SEALING_LABEL: &str = "simgate sealing 1";
const NONCE_LENGTH: usize = 24;
/// Room for the usual binding, so that it is allocated once.
const BINDING_CAPACITY: usize = 256;

/// Seals with the current master key, and opens with either key of its file.
pub(crate) struct Sealer {
    key_path: PathBuf,
    ciphers: ArcSwap<Ciphers>,
}

/// One version of the key's file, with a cipher for each key in it.
struct Ciphers {
    file: KeyFile,
    current: XChaCha20Poly1305,
    second: Option<XChaCha20Poly1305>,
}

impl Ciphers {
    fn new(file: KeyFile) -> Result<Self> {
        let current = cipher_for(&file.current)?;
        let second = match &file.second {
            Some(second) => Some(cipher_for(second.key())?),
            None => None,
        };
        Ok(Self {
            file,
            current,
            second,
        })
    }

    fn all(&self) -> impl Iterator<Item = &XChaCha20Poly1305> {
        iter::once(&self.current).chain(&self.second)
    }
}

impl Sealer {
    /// `file` is what `key_path` holds now.
    pub(crate) fn new(key_path: &Path, file: KeyFile) -> Result<Self> {
        Ok(Self {
            key_path: key_path.into(),
            ciphers: ArcSwap::from_pointee(Ciphers::new(file)?),
        })
    }

    /// The path of the master key's file.
    pub(crate) fn key_path(&self) -> &Path {
        &self.key_path
    }

    /// Reads the file again, so as to follow a rotation.
    ///
    /// Each step of a rotation keeps at least one key. So a file with none of ours is a mistake,
    /// and sealing with it would lose data.
    pub(crate) fn refresh(&self) -> Result<()> {
        let held = self.ciphers.load();
        let Some(file) = KeyFile::read(&self.key_path)? else {
            return Ok(());
        };
        if file == held.file {
            return Ok(());
        }
        ensure!(
            file.shares_key_with(&held.file),
            "{} now holds another master key, which is not taken",
            self.key_path.display()
        );
        self.ciphers.store(Arc::new(Ciphers::new(file)?));
        tracing::info!("the master key's file has changed, and is in use");
        Ok(())
    }

    /// A sealer that seals as this one does, and also opens what `earlier` sealed.
    pub(crate) fn also_opening(&self, earlier: &Self) -> Result<Self> {
        let file = KeyFile {
            current: self.current_key(),
            second: Some(SecondKey::Old(earlier.current_key())),
        };
        Self::new(&self.key_path, file)
    }

    fn current_key(&self) -> MasterKey {
        self.ciphers.load().file.current.clone()
    }

    /// Derives a key for another purpose, which is the same on every node.
    pub(crate) fn derive(&self, label: &str) -> Result<Zeroizing<[u8; 32]>> {
        derive_key(&self.ciphers.load().file.current, label)
    }

    /// Seals a secret so that it opens only with the same `binding`, a list of its record's fields.
    pub(crate) fn seal(&self, binding: &[impl AsRef<[u8]>], secret: &[u8]) -> Result<Vec<u8>> {
        let nonce: [u8; NONCE_LENGTH] = rand::random();
        let payload = Payload {
            msg: secret,
            aad: &associated_data(binding),
        };
        let ciphers = self.ciphers.load();
        let ciphertext = ciphers
            .current
            .encrypt(&nonce.into(), payload)
            .map_err(|_| anyhow!("cannot seal a secret"))?;
        Ok([nonce.as_slice(), &ciphertext].concat())
    }

    /// Opens what [`Self::seal`] made with the same `binding`.
    pub(crate) fn open(
        &self,
        binding: &[impl AsRef<[u8]>],
        sealed: &[u8],
    ) -> Result<Zeroizing<Vec<u8>>> {
        let (nonce, ciphertext) = sealed
            .split_first_chunk::<NONCE_LENGTH>()
            .context("a sealed record is cut short")?;
        let associated_data = associated_data(binding);
        for cipher in self.ciphers.load().all() {
            let payload = Payload {
                msg: ciphertext,
                aad: &associated_data,
            };
            if let Ok(secret) = cipher.decrypt(nonce.into(), payload) {
                return Ok(Zeroizing::new(secret));
            }
        }
        Err(anyhow!(
            "a sealed record was altered or has another master key"
        ))
    }
}

fn derive_key(master: &MasterKey, label: &str) -> Result<Zeroizing<[u8; 32]>> {
    let mut mac = Hmac::<Sha256>::new_from_slice(master.as_slice())?;
    mac.update(label.as_bytes());
    Ok(Zeroizing::new(mac.finalize().into_bytes().into()))
}

fn cipher_for(master: &MasterKey) -> Result<XChaCha20Poly1305> {
    let key = derive_key(master, SEALING_LABEL)?;
    Ok(XChaCha20Poly1305::new((&*key).into()))
}

/// Puts its length in four octets before each field, so that no two lists come out the same.
fn associated_data(binding: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut octets = Vec::with_capacity(BINDING_CAPACITY);
    for field in binding {
        let field = field.as_ref();
        octets.extend((field.len() as u32).to_be_bytes());
        octets.extend_from_slice(field);
    }
    octets
}
