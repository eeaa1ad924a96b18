//! The epoch as a node holds it. The parent module explains what it is for.

use anyhow::Result;
use hmac::{Hmac, KeyInit};
use sha2::Sha256;
use zeroize::Zeroizing;

use crate::store::sealing::Sealer;

/// How many random octets make up an epoch's name.
const NAME_LENGTH: usize = 12;

/// Derived from an epoch's name and the master key, and so the same on every node.
type EpochKey = Zeroizing<[u8; 32]>;

/// A stretch of time in which Redis has lost nothing.
pub(crate) struct Epoch {
    pub(super) name: String,
    key: EpochKey,
    /// A MAC under that key. Nonces are made with it, so that they end with the epoch.
    pub mac: Hmac<Sha256>,
}

impl Epoch {
    /// `key` is what [`derive_epoch_key`] gives for the name.
    pub(super) fn new(name: String, key: EpochKey) -> Result<Self> {
        let mac = Hmac::new_from_slice(key.as_slice())?;
        Ok(Self { name, key, mac })
    }

    /// Whether `key` makes this epoch's nonces. A new master key changes that, as a new name does.
    pub(super) fn has_key(&self, key: &EpochKey) -> bool {
        self.key == *key
    }
}

pub(super) fn derive_epoch_key(name: &str, sealer: &Sealer) -> Result<EpochKey> {
    sealer.derive(&format!("simgate nonce {name}"))
}

/// A name for a new epoch. Each script that begins with `epoch.lua` is given one as its first
/// argument, in case it has to start an epoch.
pub(super) fn spare_epoch_name() -> String {
    hex::encode(rand::random::<[u8; NAME_LENGTH]>())
}
