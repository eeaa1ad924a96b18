//! The master key, and sealing with XChaCha20-Poly1305 under a key derived from it.

use std::{io::ErrorKind, os::unix::fs::PermissionsExt, path::Path};

use anyhow::{Context, Result, anyhow, bail};
use chacha20poly1305::{
    KeyInit, XChaCha20Poly1305,
    aead::{Aead, Payload},
};
use hmac::{Hmac, Mac};
use sha2::Sha256;
use zeroize::Zeroizing;

use crate::files;

pub(crate) struct Sealer(XChaCha20Poly1305);

impl Sealer {
    pub(super) fn load(path: &Path) -> Result<Option<Self>> {
        let text = match std::fs::read(path) {
            Ok(text) => Zeroizing::new(text),
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            Err(error) => bail!("cannot read the master key {}: {error}", path.display()),
        };
        let mut master = Zeroizing::new([0; 32]);
        if hex::decode_to_slice(text.trim_ascii(), &mut *master).is_err() {
            bail!("the master key {} must hold 64 hex digits", path.display());
        }
        if path.metadata()?.permissions().mode() & 0o077 != 0 {
            tracing::warn!("other users can read the master key {}; give it mode 0600", path.display());
        }
        let key = Hmac::<Sha256>::new_from_slice(&*master)?.chain_update(b"simgate sealing 1").finalize();
        Ok(Some(Self(XChaCha20Poly1305::new(&key.into_bytes()))))
    }

    pub(super) fn create(path: &Path) -> Result<Self> {
        let text = Zeroizing::new(hex::encode(rand::random::<[u8; 32]>()) + "\n");
        match files::create_folder(files::folder_of(path)).and_then(|()| files::create(path, text.as_bytes()))
        {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => {
                bail!("cannot create the master key {}: {error}", path.display())
            }
            // If another process was first, its key counts.
            _ => {
                Self::load(path)?.with_context(|| format!("cannot create the master key {}", path.display()))
            }
        }
    }

    /// Seals a secret so that it opens only beside the same `record` fields.
    pub(super) fn seal(&self, record: &[&[u8]], secret: &[u8]) -> Result<Vec<u8>> {
        let nonce: [u8; 24] = rand::random();
        let sealed = self.0.encrypt(&nonce.into(), Payload { msg: secret, aad: &binding(record) });
        Ok([&nonce[..], &sealed.map_err(|_| anyhow!("cannot seal a secret"))?].concat())
    }

    pub(super) fn open(&self, record: &[&[u8]], sealed: &[u8]) -> Result<Zeroizing<Vec<u8>>> {
        let (nonce, msg) = sealed.split_first_chunk::<24>().context("a sealed record is cut short")?;
        let secret = self.0.decrypt(nonce.into(), Payload { msg, aad: &binding(record) });
        secret
            .map(Zeroizing::new)
            .map_err(|_| anyhow!("a sealed record was altered or has another master key"))
    }
}

fn binding(record: &[&[u8]]) -> Vec<u8> {
    record
        .iter()
        .flat_map(|field| (field.len() as u32).to_be_bytes().into_iter().chain(field.iter().copied()))
        .collect()
}
