//! The two codings of values that a card uses: after a length, and after a tag and a length.

use anyhow::{Context, Result};

/// BER writes a length from 128 to 255 in two octets, of which this is the first.
const LONG_LENGTH: u8 = 0x81;

/// Takes a value that follows its one-octet length off the front of `bytes`.
pub(super) fn take_value<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = *bytes.split_off_first()?;
    bytes.split_off(..usize::from(length))
}

/// The value of the first item in `items` that has this tag.
pub(super) fn find(mut items: &[u8], wanted: u8) -> Option<&[u8]> {
    loop {
        let tag = *items.split_off_first()?;
        items = items.strip_prefix(&[LONG_LENGTH]).unwrap_or(items);
        let value = take_value(&mut items)?;
        if tag == wanted {
            return Some(value);
        }
    }
}

/// Appends a value after its one-octet length.
pub(super) fn push_value(out: &mut Vec<u8>, value: &[u8]) -> Result<()> {
    let length = u8::try_from(value.len()).context("a name is too long for the card")?;
    out.push(length);
    out.extend_from_slice(value);
    Ok(())
}
