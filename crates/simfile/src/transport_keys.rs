//! Key columns that a vendor has encrypted under a transport key.
//!
//! They are decrypted as pySim does it: with AES-CBC, a fixed IV and no padding. Nothing in that
//! shows whether the transport key was the right one.

use aes::{
    Aes128, Aes192, Aes256,
    cipher::{BlockModeDecrypt, KeyIvInit, block_padding::NoPadding},
};
use anyhow::{Context, Result, ensure};
use cbc::Decryptor;
use zeroize::Zeroizing;

use crate::{cell, column::Column, titles::Title};

const IV: [u8; 16] = [0x23; 16];

const AES_128_OCTETS: usize = 16;
const AES_192_OCTETS: usize = 24;
const AES_256_OCTETS: usize = 32;

/// The transport keys that the operator has given for one file.
#[derive(Default)]
pub struct TransportKeys {
    keys: Vec<TransportKey>,
}

struct TransportKey {
    /// `None` stands for every key column that has no transport key of its own.
    column: Option<Column>,
    octets: Zeroizing<Vec<u8>>,
}

impl TransportKeys {
    /// Takes `HEX` or `COLUMN:HEX`, or several of them with commas or line ends in between.
    pub fn add(&mut self, text: &str) -> Result<()> {
        let count_before = self.keys.len();
        for item in text.split([',', '\n']).map(cell::clean) {
            if item.is_empty() {
                continue;
            }
            let key = TransportKey::parse(item).context(
                "a transport key must be 32, 48 or 64 hex digits, alone or after k:, opc:, op:, \
                 topc: or top:",
            )?;
            ensure!(
                self.given_for(key.column).is_none(),
                "a column has two transport keys"
            );
            self.keys.push(key);
        }
        ensure!(self.keys.len() > count_before, "the transport key is empty");
        Ok(())
    }

    /// Whether none was given.
    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }

    /// Whether the column will be decrypted.
    pub(crate) fn covers(&self, column: Column) -> bool {
        self.applying_to(column).is_some()
    }

    /// Whether a key was given with this column's name before it.
    pub(crate) fn names(&self, column: Column) -> bool {
        self.given_for(Some(column)).is_some()
    }

    /// Takes a key in hex, and gives it in clear hex. A column that is not covered is clear
    /// already.
    pub(crate) fn decrypt(
        &self,
        column: Column,
        digits: Zeroizing<String>,
    ) -> Option<Zeroizing<String>> {
        let Some(key) = self.applying_to(column) else {
            return Some(digits);
        };
        let mut data = Zeroizing::new(hex::decode(&*digits).ok()?);
        match key.octets.len() {
            AES_128_OCTETS => key.decrypt_with::<Decryptor<Aes128>>(&mut data)?,
            AES_192_OCTETS => key.decrypt_with::<Decryptor<Aes192>>(&mut data)?,
            _ => key.decrypt_with::<Decryptor<Aes256>>(&mut data)?,
        }
        Some(hex::encode(&*data).into())
    }

    fn given_for(&self, column: Option<Column>) -> Option<&TransportKey> {
        self.keys.iter().find(|key| key.column == column)
    }

    fn applying_to(&self, column: Column) -> Option<&TransportKey> {
        if !column.is_key() {
            return None;
        }
        self.given_for(Some(column))
            .or_else(|| self.given_for(None))
    }
}

impl TransportKey {
    fn parse(item: &str) -> Option<Self> {
        let (column, digits) = split_off_column(item);
        let octets = Zeroizing::new(hex::decode(&*cell::hex_digits(digits)).ok()?);
        let is_aes_key = matches!(
            octets.len(),
            AES_128_OCTETS | AES_192_OCTETS | AES_256_OCTETS
        );
        if !is_aes_key || column.is_some_and(|column| !column.is_key()) {
            return None;
        }
        Some(Self { column, octets })
    }

    fn decrypt_with<D: BlockModeDecrypt + KeyIvInit>(&self, data: &mut [u8]) -> Option<()> {
        let decryptor = D::new_from_slices(&self.octets, &IV).ok()?;
        decryptor.decrypt_padded::<NoPadding>(data).ok()?;
        Some(())
    }
}

/// A colon may also stand between a key's digits, so what is before it must be a known title.
fn split_off_column(item: &str) -> (Option<Column>, &str) {
    if let Some((name, digits)) = item.split_once([':', '='])
        && let Some(title) = Title::parse(name)
    {
        return (Some(title.column), digits);
    }
    (None, item)
}
