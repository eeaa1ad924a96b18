//! Sealing with XChaCha20-Poly1305, under a key derived from the master key.

use std::{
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

use super::master_key::{KeyFile, MasterKey, Other};

struct Keys {
    file: KeyFile,
    /// The first seals, and any of them opens.
    ciphers: Vec<XChaCha20Poly1305>,
}

fn derive(master: &MasterKey, label: &[u8]) -> Result<Zeroizing<[u8; 32]>> {
    Ok(Zeroizing::new(
        Hmac::<Sha256>::new_from_slice(&**master)?
            .chain_update(label)
            .finalize()
            .into_bytes()
            .into(),
    ))
}

impl Keys {
    fn new(file: KeyFile) -> Result<Self> {
        let cipher = |key| {
            Ok(XChaCha20Poly1305::new(
                (&*derive(key, b"simgate sealing 1")?).into(),
            ))
        };
        Ok(Self {
            ciphers: file.keys().map(cipher).collect::<Result<_>>()?,
            file,
        })
    }
}

pub(super) struct Sealer {
    pub path: PathBuf,
    keys: ArcSwap<Keys>,
}

impl Sealer {
    pub(super) fn new(path: &Path, file: KeyFile) -> Result<Self> {
        Ok(Self {
            path: path.into(),
            keys: ArcSwap::from_pointee(Keys::new(file)?),
        })
    }

    /// Follows a rotation. A file with none of our keys is a mistake, and sealing with it would lose data.
    pub(super) fn refresh(&self) -> Result<()> {
        let held = self.keys.load();
        let Some(file) = KeyFile::read(&self.path)?.filter(|file| *file != held.file) else {
            return Ok(());
        };
        let is_related = file
            .keys()
            .any(|key| held.file.keys().any(|ours| ours == key));
        ensure!(
            is_related,
            "{} now holds another master key, which is not taken",
            self.path.display()
        );
        self.keys.store(Arc::new(Keys::new(file)?));
        tracing::info!("the master key's file has changed, and is in use");
        Ok(())
    }

    /// Seals as this one does, and opens what `earlier` sealed too.
    pub(super) fn also_opening(&self, earlier: &Self) -> Result<Self> {
        let [current, old] = [self, earlier].map(|sealer| sealer.keys.load().file.current.clone());
        Self::new(
            &self.path,
            KeyFile {
                current,
                other: Some(Other::Old(old)),
            },
        )
    }

    /// A key for another purpose, the same on every node.
    pub(super) fn derive(&self, label: &str) -> Result<Zeroizing<[u8; 32]>> {
        derive(&self.keys.load().file.current, label.as_bytes())
    }

    /// Seals a secret so that it opens only beside the same `record` fields.
    pub(super) fn seal(&self, record: &[&[u8]], secret: &[u8]) -> Result<Vec<u8>> {
        let nonce: [u8; 24] = rand::random();
        let sealed = self.keys.load().ciphers[0].encrypt(
            &nonce.into(),
            Payload {
                msg: secret,
                aad: &binding(record),
            },
        );
        Ok([
            &nonce[..],
            &sealed.map_err(|_| anyhow!("cannot seal a secret"))?,
        ]
        .concat())
    }

    pub(super) fn open(&self, record: &[&[u8]], sealed: &[u8]) -> Result<Zeroizing<Vec<u8>>> {
        let ((nonce, msg), aad) = (
            sealed
                .split_first_chunk::<24>()
                .context("a sealed record is cut short")?,
            binding(record),
        );
        let secret = self.keys.load().ciphers.iter().find_map(|cipher| {
            cipher
                .decrypt(nonce.into(), Payload { msg, aad: &aad })
                .ok()
        });
        secret
            .map(Zeroizing::new)
            .context("a sealed record was altered or has another master key")
    }
}

fn binding(record: &[&[u8]]) -> Vec<u8> {
    let mut octets = Vec::with_capacity(256);
    for field in record {
        octets.extend((field.len() as u32).to_be_bytes());
        octets.extend_from_slice(field);
    }
    octets
}
