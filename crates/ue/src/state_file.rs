//! The file in which a card's sequence numbers, key and TMPI outlast the process.
//!
//! It is JSON, and holds Ks in the clear, so only its owner may read it.

use std::{fs, path::Path};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use simgate_common::files;
use simgate_proto::{aka::Sqn, identity::Impi};
use zeroize::{ZeroizeOnDrop, Zeroizing};

use crate::{bootstrap::Bootstrap, sim_file::SimFile, sqn_array::SqnArray};

const VERSION: u32 = 1;

/// The content of a state file.
#[derive(Serialize, Deserialize, ZeroizeOnDrop)]
pub(crate) struct SavedState {
    version: u32,
    /// The [`fingerprint`] of the card that wrote it.
    card: String,
    slots: Vec<u64>,
    /// The file has B-TID, expiry, salt and Ks as an array, in that order.
    bootstrap: Option<[String; 4]>,
    tmpi: Option<String>,
}

/// A hash of a card's identity and, for a software SIM, of its keys. It tells whether a state file
/// was written for this card.
pub(crate) fn fingerprint(impi: &Impi, file: Option<&SimFile>) -> Result<String> {
    let mut hash = Sha256::new();
    hash.update(impi.as_str());
    if let Some(file) = file {
        let packed = file.credential.packed()?;
        hash.update(format!(" {:?}", file.gba_u));
        hash.update(&packed.secret);
    }
    Ok(hex::encode(hash.finalize()))
}

impl SavedState {
    /// A state with no sequence numbers and no key.
    pub(crate) fn new(fingerprint: String, tmpi: Option<&Impi>) -> Self {
        Self {
            version: VERSION,
            card: fingerprint,
            slots: Vec::new(),
            bootstrap: None,
            tmpi: tmpi.map(Impi::to_string),
        }
    }

    /// `None` if there is no such file.
    pub(crate) fn read(path: &Path) -> Result<Option<Self>> {
        if !path.try_exists()? {
            return Ok(None);
        }
        let json = Zeroizing::new(fs::read(path)?);
        // The parser's own error is dropped, since it may quote a key.
        let state: Self = serde_json::from_slice(&json)
            .ok()
            .context("it is damaged")?;
        ensure!(
            state.version <= VERSION,
            "it is from a newer release of simgate"
        );
        Ok(Some(state))
    }

    pub(crate) fn write(&self, path: &Path) -> Result<()> {
        let json = Zeroizing::new(serde_json::to_vec(self)?);
        Ok(files::replace(path, &json)?)
    }

    pub(crate) fn belongs_to(&self, fingerprint: &str) -> bool {
        self.card == fingerprint
    }

    pub(crate) fn tmpi(&self) -> Result<Option<Impi>> {
        Ok(self.tmpi.as_deref().map(str::parse).transpose()?)
    }

    /// Raises each slot to the saved number. A SIM file's own `sqn` stands where it is higher.
    pub(crate) fn restore_sqns(&self, sqns: &mut SqnArray) -> Result<()> {
        for (slot, saved) in sqns.slots.iter_mut().zip(&self.slots) {
            *slot = Sqn::new(*saved)?.max(*slot);
        }
        Ok(())
    }

    pub(crate) fn set_sqns(&mut self, sqns: &SqnArray) {
        self.slots = sqns.slots.iter().map(|sqn| sqn.value()).collect();
    }

    pub(crate) fn bootstrap(&self) -> Result<Option<Bootstrap>> {
        let Some([btid, expires, salt, ks]) = &self.bootstrap else {
            return Ok(None);
        };
        Ok(Some(Bootstrap {
            btid: btid.parse()?,
            expires: expires.parse()?,
            salt: hex::decode(salt)?,
            ks: Some(ks.parse()?),
        }))
    }

    pub(crate) fn set_bootstrap(&mut self, bootstrap: &Bootstrap) {
        if let Some(ks) = &bootstrap.ks {
            self.bootstrap = Some([
                bootstrap.btid.to_string(),
                bootstrap.expires.to_string(),
                hex::encode(&bootstrap.salt),
                hex::encode(ks.expose()),
            ]);
        }
    }
}
