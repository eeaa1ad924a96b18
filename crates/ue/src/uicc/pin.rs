//! The PIN that guards a USIM or ISIM.

use std::ops::RangeInclusive;

use anyhow::{Result, bail, ensure};
use zeroize::Zeroizing;

use super::{
    channel::{self, Channel, StatusWord},
    tlv,
};

// Tags in an application's file control parameters.
const PIN_STATUS_TEMPLATE: u8 = 0xc6;
const PIN_STATUS_BITS: u8 = 0x90;
const KEY_REFERENCE: u8 = 0x83;

// Key references, each of which names a PIN.
const FIRST_APPLICATION_PIN: u8 = 0x01;
const APPLICATION_PINS: RangeInclusive<u8> = FIRST_APPLICATION_PIN..=0x08;
const UNIVERSAL_PIN: u8 = 0x11;

const MIN_DIGITS: usize = 4;
const MAX_DIGITS: usize = 8;
const PADDING: u8 = 0xff;

/// Which PIN to present to the application that has these file control parameters.
pub(super) fn reference(fcp: &[u8]) -> u8 {
    first_enabled(fcp).unwrap_or(FIRST_APPLICATION_PIN)
}

/// The first enabled PIN that is the application's own or the universal one (TS 102 221 9.5.2).
///
/// The template lists key references, and has one bit for each, from the highest bit down, that
/// says whether it is enabled.
fn first_enabled(fcp: &[u8]) -> Option<u8> {
    let mut items = channel::fcp_item(fcp, PIN_STATUS_TEMPLATE)?;
    let enabled_bits = *tlv::find(items, PIN_STATUS_BITS)?.first()?;
    for bit in (0..u8::BITS).rev() {
        let reference = take_key_reference(&mut items)?;
        let is_enabled = enabled_bits & (1 << bit) != 0;
        if is_enabled && (APPLICATION_PINS.contains(&reference) || reference == UNIVERSAL_PIN) {
            return Some(reference);
        }
    }
    None
}

/// Takes items off the front of `items`, up to and including the next key reference.
fn take_key_reference(items: &mut &[u8]) -> Option<u8> {
    loop {
        let tag = *items.split_off_first()?;
        let value = *tlv::take_value(items)?.first()?;
        if tag == KEY_REFERENCE {
            return Some(value);
        }
    }
}

/// Presents a PIN, once only, because three wrong tries block a card.
pub(super) fn present(channel: &mut Channel, reference: u8, pin: &str) -> Result<()> {
    let is_digits = pin.bytes().all(|byte| byte.is_ascii_digit());
    ensure!(
        is_digits && (MIN_DIGITS..=MAX_DIGITS).contains(&pin.len()),
        "a PIN is {MIN_DIGITS} to {MAX_DIGITS} digits"
    );
    let mut padded = Zeroizing::new([PADDING; MAX_DIGITS]);
    padded[..pin.len()].copy_from_slice(pin.as_bytes());

    let outcome = channel.verify_pin(reference, &*padded);
    if let Err(error) = &outcome
        && let Some(tries) = StatusWord::of(error).and_then(StatusWord::pin_tries_left)
    {
        bail!("the PIN is wrong; the card allows {tries} more tries");
    }
    outcome
}
