use super::Amf;
use crate::{ParseError, error::fail};

/// How many low bits of an SQN are the index IND; the rest are SEQ (TS 33.102 C.1.1).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct IndBits(u8);

impl IndBits {
    /// Accepts 0 to 10.
    pub fn new(bits: u8) -> Result<Self, ParseError> {
        if bits > 10 {
            fail("IND must be 0 to 10 bits long")
        } else {
            Ok(Self(bits))
        }
    }

    /// How many values IND can take.
    pub fn slots(self) -> u16 {
        1 << self.0
    }
}

impl Default for IndBits {
    fn default() -> Self {
        Self(5)
    }
}

/// A 48-bit sequence number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
pub struct Sqn(u64);

impl Sqn {
    /// Fails above 48 bits.
    pub fn new(value: u64) -> Result<Self, ParseError> {
        if value >> 48 == 0 {
            Ok(Self(value))
        } else {
            fail("SQN must fit in 48 bits")
        }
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
        Self::new((self.seq(bits) + 1) << bits.0 | u64::from(ind % bits.slots())).ok()
    }

    pub(super) fn to_bytes(self) -> [u8; 6] {
        let [_, _, bytes @ ..] = self.0.to_be_bytes();
        bytes
    }

    pub(super) fn from_bytes(bytes: [u8; 6]) -> Self {
        Self(
            bytes
                .iter()
                .fold(0, |value, byte| value << 8 | u64::from(*byte)),
        )
    }

    pub(super) fn with_amf(self, amf: Amf) -> [u8; 8] {
        (self.0 << 16 | u64::from(u16::from_be_bytes(amf.0))).to_be_bytes()
    }
}
