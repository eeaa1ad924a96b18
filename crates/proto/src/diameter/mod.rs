//! The Diameter wire format (RFC 6733 3 and 4). Groups are opened only on request, so nesting costs nothing.

mod avp;

pub use avp::{Avp, Avps, Fault, Kind};
use zeroize::Zeroizing;

use crate::{ParseError, error::fail};

const HEADER: usize = 20;

/// A request or an answer.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message {
    /// Any of [`REQUEST`](Self::REQUEST) and its kin.
    pub flags: u8,
    /// The command code, of 24 bits.
    pub command: u32,
    /// The application id.
    pub application: u32,
    /// Matches an answer to its request on one connection.
    pub hop_by_hop: u32,
    /// Stays the same through relays and retransmissions.
    pub end_to_end: u32,
    /// The content, in order.
    pub avps: Vec<Avp>,
}

impl Message {
    /// The R flag.
    pub const REQUEST: u8 = 0x80;
    /// The P flag: agents may forward it.
    pub const PROXIABLE: u8 = 0x40;
    /// The E flag: a protocol error.
    pub const ERROR: u8 = 0x20;
    /// The T flag: it may have been sent before.
    pub const RETRANSMITTED: u8 = 0x10;

    /// The length of the message that starts with these octets. After an error the stream is beyond repair.
    pub fn length([version, high, middle, low]: [u8; 4]) -> Result<usize, ParseError> {
        match u32::from_be_bytes([0, high, middle, low]) as usize {
            _ if version != 1 => fail("this is not Diameter version 1"),
            length if length < HEADER || length % 4 != 0 => {
                fail("a Diameter message has an impossible length")
            }
            length => Ok(length),
        }
    }

    /// Reads one whole message. If an AVP is broken, those before it come with the fault, to answer from.
    pub fn decode(bytes: &[u8]) -> Result<(Self, Option<Fault>), ParseError> {
        let ([first, second, application, hop_by_hop, end_to_end, ..], _) = bytes.as_chunks()
        else {
            return fail("a Diameter message is shorter than its header");
        };
        if Self::length(*first)? != bytes.len() {
            return fail("a Diameter message is not as long as it says");
        }
        let [command, application, hop_by_hop, end_to_end] =
            [*second, *application, *hop_by_hop, *end_to_end].map(u32::from_be_bytes);
        let (avps, fault) = avp::decode(&bytes[HEADER..]);
        Ok((
            Self {
                flags: second[0],
                command: command & 0xff_ffff,
                application,
                hop_by_hop,
                end_to_end,
                avps,
            },
            fault,
        ))
    }

    /// The octets, which may hold keys. The content must be under 16 MiB.
    pub fn encode(&self) -> Zeroizing<Vec<u8>> {
        let length = HEADER + self.avps.iter().map(Avp::size).sum::<usize>();
        let mut bytes = Zeroizing::new(Vec::with_capacity(length));
        let command = u32::from(self.flags) << 24 | self.command & 0xff_ffff;
        for word in [
            1 << 24 | length as u32,
            command,
            self.application,
            self.hop_by_hop,
            self.end_to_end,
        ] {
            bytes.extend(word.to_be_bytes());
        }
        self.avps.iter().for_each(|avp| avp.encode(&mut bytes));
        bytes
    }
}
