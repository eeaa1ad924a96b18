//! Key columns encrypted under a transport key, as pySim reads them: AES-CBC with no padding.

use aes::{
    Aes128, Aes192, Aes256,
    cipher::{BlockModeDecrypt, KeyIvInit, block_padding::NoPadding},
};
use anyhow::{Context, Result, ensure};
use cbc::Decryptor;
use zeroize::Zeroizing;

use super::{Column, cell, columns};

const IV: [u8; 16] = [0x23; 16];

/// Each is for one column, or for all that have none of their own.
#[derive(Default)]
pub struct TransportKeys(Vec<(Option<Column>, Zeroizing<Vec<u8>>)>);

impl TransportKeys {
    /// Takes `HEX` or `COLUMN:HEX`, or several with commas or line ends between them.
    pub fn add(&mut self, text: &str) -> Result<()> {
        let before = self.0.len();
        for item in text
            .split([',', '\n'])
            .map(cell::clean)
            .filter(|item| !item.is_empty())
        {
            let named = item
                .split_once([':', '='])
                .and_then(|(name, key)| Some((columns::title(name)?, key)));
            let (column, key) =
                named.map_or((None, item), |(title, key)| (Some(title.column), key));
            let key = hex::decode(&*cell::hex_digits(key))
                .ok()
                .map(Zeroizing::new);
            let key = key.filter(|key| {
                [16, 24, 32].contains(&key.len()) && column.is_none_or(Column::is_key)
            });
            let key = key.context(
                "a transport key must be 32, 48 or 64 hex digits, alone or after k:, opc:, op:, topc: or top:",
            )?;
            ensure!(
                self.0.iter().all(|(other, _)| *other != column),
                "a column has two transport keys"
            );
            self.0.push((column, key));
        }
        ensure!(self.0.len() > before, "the transport key is empty");
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn key(&self, column: Column) -> Option<&[u8]> {
        let find = |wanted| {
            self.0
                .iter()
                .find(|(column, _)| *column == wanted)
                .map(|(_, key)| &key[..])
        };
        find(Some(column))
            .or_else(|| find(None))
            .filter(|_| column.is_key())
    }

    pub(super) fn covers(&self, column: Column) -> bool {
        self.key(column).is_some()
    }

    pub(super) fn names(&self, column: Column) -> bool {
        self.0.iter().any(|(named, _)| *named == Some(column))
    }

    /// Takes and gives hex. A column with no transport key is already clear.
    pub(super) fn open(
        &self,
        column: Column,
        digits: Zeroizing<String>,
    ) -> Option<Zeroizing<String>> {
        fn decrypt<D: BlockModeDecrypt + KeyIvInit>(key: &[u8], data: &mut [u8]) -> Option<()> {
            D::new_from_slices(key, &IV)
                .ok()?
                .decrypt_padded::<NoPadding>(data)
                .ok()
                .map(drop)
        }
        let Some(key) = self.key(column) else {
            return Some(digits);
        };
        let mut data = Zeroizing::new(hex::decode(&*digits).ok()?);
        match key.len() {
            16 => decrypt::<Decryptor<Aes128>>(key, &mut data),
            24 => decrypt::<Decryptor<Aes192>>(key, &mut data),
            _ => decrypt::<Decryptor<Aes256>>(key, &mut data),
        }?;
        Some(hex::encode(&*data).into())
    }
}
