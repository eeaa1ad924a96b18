//! Sequence numbers, by which a card tells a fresh challenge from a replayed one (TS 33.102
//! Annex C).
//!
//! An SQN is a counter, SEQ, followed by an index, IND. The card keeps the highest SEQ that it has
//! seen for each index, so that challenges with different indexes may arrive in any order.

use super::vector::Amf;
use crate::error::{ParseError, fail};

const SQN_BITS: u32 = 48;
const MAX_IND_BITS: u8 = 10;
const DEFAULT_IND_BITS: u8 = 5;

/// How many low bits of an SQN are the index IND; the rest are SEQ (TS 33.102 C.1.1).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct IndBits(u8);

impl IndBits {
    /// Accepts 0 to 10.
    pub fn new(bits: u8) -> Result<Self, ParseError> {
        if bits > MAX_IND_BITS {
            return fail("IND must be 0 to 10 bits long");
        }
        Ok(Self(bits))
    }

    /// How many values IND can take.
    pub fn slots(self) -> u16 {
        1 << self.0
    }
}

impl Default for IndBits {
    fn default() -> Self {
        Self(DEFAULT_IND_BITS)
    }
}

/// A 48-bit sequence number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
pub struct Sqn(u64);

impl Sqn {
    /// Fails above 48 bits.
    pub fn new(value: u64) -> Result<Self, ParseError> {
        if value >> SQN_BITS != 0 {
            return fail("SQN must fit in 48 bits");
        }
        Ok(Self(value))
    }

    /// SEQ and IND as one number.
    pub fn value(self) -> u64 {
        self.0
    }

    /// The counting part.
    pub fn seq(self, bits: IndBits) -> u64 {
        self.0 >> bits.0
    }

    /// The slot of the card's array in which this number is judged.
    pub fn ind(self, bits: IndBits) -> u16 {
        self.0 as u16 % bits.slots()
    }

    /// The next SEQ, in slot `ind`. `None` once the numbers are used up.
    pub fn next(self, bits: IndBits, ind: u16) -> Option<Self> {
        let seq = self.seq(bits) + 1;
        let ind = u64::from(ind % bits.slots());
        Self::new((seq << bits.0) | ind).ok()
    }

    pub(super) fn to_bytes(self) -> [u8; 6] {
        let [_, _, bytes @ ..] = self.0.to_be_bytes();
        bytes
    }

    pub(super) fn from_bytes(bytes: [u8; 6]) -> Self {
        let mut padded = [0; 8];
        let [_, _, low @ ..] = &mut padded;
        *low = bytes;
        Self(u64::from_be_bytes(padded))
    }

    /// SQN followed by AMF, as f1 and f1* take them.
    pub(super) fn with_amf(self, amf: Amf) -> [u8; 8] {
        let amf = u16::from_be_bytes(amf.0);
        ((self.0 << u16::BITS) | u64::from(amf)).to_be_bytes()
    }
}
