//! The epoch as a node holds it. The parent module explains what it is for.

use anyhow::Result;
use hmac::{Hmac, KeyInit};
use sha2::Sha256;
use zeroize::Zeroizing;

use crate::store::sealing::Sealer;

/// How many random octets make up an epoch's name.
const NAME_LENGTH: usize = 12;

/// A stretch of time in which Redis has lost nothing.
pub(crate) struct Epoch {
    pub(super) name: String,
    /// Derived from the name and the master key, and so the same on every node.
    key: Zeroizing<[u8; 32]>,
    /// A MAC under that key. Nonces are made with it, so that they end with the epoch.
    pub mac: Hmac<Sha256>,
}

impl Epoch {
    pub(super) fn new(name: String, sealer: &Sealer) -> Result<Self> {
        let key = sealer.derive(&format!("simgate nonce {name}"))?;
        let mac = Hmac::new_from_slice(key.as_slice())?;
        Ok(Self { name, key, mac })
    }

    /// Whether the two make the same nonces. A new master key changes that, as a new name does.
    pub(super) fn has_same_key(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

/// A name for a new epoch. Each script that begins with `epoch.lua` is given one as its first
/// argument, in case it has to start an epoch.
pub(super) fn spare_epoch_name() -> String {
    hex::encode(rand::random::<[u8; NAME_LENGTH]>())
}
