//! The values that pass between a card and its network in one run of AKA (TS 33.102 6.3).

use std::{fmt, ops::Range, str::FromStr};

use zeroize::Zeroizing;

use super::keys::{Ck, Ik};
use crate::error::{ParseError, fail, from_hex};

/// The network's random challenge.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Rand(pub [u8; 16]);

/// The network's proof: concealed SQN, AMF and MAC.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Autn(pub [u8; 16]);

impl Autn {
    pub(super) const CONCEALED_SQN: Range<usize> = 0..6;
    pub(super) const AMF: Range<usize> = 6..8;
    pub(super) const MAC: Range<usize> = 8..16;
}

/// The card's request to resynchronise: its concealed SQN and MAC-S.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Auts(pub [u8; 14]);

impl Auts {
    pub(super) const CONCEALED_SQN: Range<usize> = 0..6;
    pub(super) const MAC_S: Range<usize> = 6..14;
}

/// The authentication management field.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Amf(pub [u8; 2]);

impl FromStr for Amf {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        from_hex("AMF", text).map(Self)
    }
}

/// The card's response, 4 to 16 octets. On Ub it is the Digest password.
#[derive(Clone)]
pub struct Res(pub(super) Zeroizing<Vec<u8>>);

impl Res {
    /// Takes the raw octets.
    pub fn new(bytes: &[u8]) -> Result<Self, ParseError> {
        match bytes.len() {
            4..=16 => Ok(Self(bytes.to_vec().into())),
            length => fail(format!("RES must be 4 to 16 octets, not {length}")),
        }
    }

    /// The raw octets. Keep them out of logs.
    pub fn expose(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Debug for Res {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Res(redacted)")
    }
}

/// What both ends compute from RAND.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Outputs {
    /// RES on the card, XRES in the network.
    pub res: Res,
    /// The cipher key.
    pub ck: Ck,
    /// The integrity key.
    pub ik: Ik,
}

impl Outputs {
    /// Joins outputs that a card or an HSS computed.
    pub fn new(res: Res, ck: Ck, ik: Ik) -> Self {
        Self { res, ck, ik }
    }
}

/// An authentication vector: all that the network needs for one challenge.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Vector {
    /// The challenge.
    pub rand: Rand,
    /// The network's proof.
    pub autn: Autn,
    /// XRES, CK and IK.
    pub outputs: Outputs,
}

impl Vector {
    /// Joins the parts that an HSS sent.
    pub fn new(rand: Rand, autn: Autn, outputs: Outputs) -> Self {
        Self {
            rand,
            autn,
            outputs,
        }
    }
}
