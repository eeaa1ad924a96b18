//! The numbers of TLS that are needed outside OpenSSL, and a reader for its encoding (RFC 8446 3).

use std::iter;

pub(super) const TLS_1_0: u16 = 0x0301;
pub(super) const TLS_1_2: u16 = 0x0303;
pub(super) const TLS_1_3: u16 = 0x0304;

// The content types of records.
pub(super) const ALERT: u8 = 21;
pub(super) const HANDSHAKE: u8 = 22;

// The types of handshake messages.
pub(super) const CLIENT_HELLO: u8 = 1;
pub(super) const CLIENT_KEY_EXCHANGE: u8 = 16;

/// Takes fields off the start of some bytes. Each method gives `None` if too few are left.
#[derive(Default)]
pub(super) struct WireReader<'a> {
    rest: &'a [u8],
}

impl<'a> WireReader<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes }
    }

    /// All that has not been taken.
    pub(super) fn rest(&self) -> &'a [u8] {
        self.rest
    }

    pub(super) fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.rest.split_off(..length)
    }

    pub(super) fn u8(&mut self) -> Option<u8> {
        self.rest.split_off_first().copied()
    }

    pub(super) fn u16(&mut self) -> Option<u16> {
        let octets = self.take(2)?.try_into().ok()?;
        Some(u16::from_be_bytes(octets))
    }

    /// The content of a vector whose length is given in one octet.
    pub(super) fn vector8(&mut self) -> Option<Self> {
        self.vector(1)
    }

    /// The content of a vector whose length is given in two octets.
    pub(super) fn vector16(&mut self) -> Option<Self> {
        self.vector(2)
    }

    /// The content of a vector whose length is given in three octets.
    pub(super) fn vector24(&mut self) -> Option<Self> {
        self.vector(3)
    }

    fn vector(&mut self, length_octets: usize) -> Option<Self> {
        let mut length = 0;
        for octet in self.take(length_octets)? {
            length = (length << 8) | usize::from(*octet);
        }
        self.take(length).map(Self::new)
    }

    /// All the rest, as numbers of two octets.
    pub(super) fn into_u16s(mut self) -> impl Iterator<Item = u16> {
        iter::from_fn(move || self.u16())
    }
}
