//! A Diameter message: its header and its list of AVPs (RFC 6733 3).

use zeroize::Zeroizing;

use super::{
    avp::{Avp, Fault, decode_list},
    word::{WORD_OCTETS, join_word, split_word},
};
use crate::error::{ParseError, fail};

const VERSION: u8 = 1;
const HEADER_OCTETS: usize = 20;

/// A request or an answer.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message {
    /// Any of [`REQUEST`](Self::REQUEST) and the other three flags.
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

    /// The length of the message that starts with these octets. After an error the stream is beyond
    /// repair.
    pub fn length(first_word: [u8; 4]) -> Result<usize, ParseError> {
        let (version, length) = split_word(first_word);
        if version != VERSION {
            return fail("this is not Diameter version 1");
        }
        let length = length as usize;
        if length < HEADER_OCTETS || !length.is_multiple_of(WORD_OCTETS) {
            return fail("a Diameter message has an impossible length");
        }
        Ok(length)
    }

    /// Reads one whole message. If an AVP is broken, the message holds those before it and comes
    /// with the fault, so that an answer can still be made.
    pub fn decode(bytes: &[u8]) -> Result<(Self, Option<Fault>), ParseError> {
        let (words, _) = bytes.as_chunks();
        let &[first, second, application, hop_by_hop, end_to_end, ..] = words else {
            return fail("a Diameter message is shorter than its header");
        };
        if Self::length(first)? != bytes.len() {
            return fail("a Diameter message is not as long as it says");
        }
        let (flags, command) = split_word(second);
        let mut message = Self {
            flags,
            command,
            application: u32::from_be_bytes(application),
            hop_by_hop: u32::from_be_bytes(hop_by_hop),
            end_to_end: u32::from_be_bytes(end_to_end),
            avps: Vec::new(),
        };
        let fault = decode_list(&bytes[HEADER_OCTETS..], &mut message.avps).err();
        Ok((message, fault))
    }

    /// The octets, which may hold keys. The content must be under 16 MiB.
    pub fn encode(&self) -> Zeroizing<Vec<u8>> {
        let length = HEADER_OCTETS + self.avps.iter().map(Avp::padded_length).sum::<usize>();
        let mut bytes = Zeroizing::new(Vec::with_capacity(length));
        bytes.extend(join_word(VERSION, length as u32));
        bytes.extend(join_word(self.flags, self.command));
        bytes.extend(self.application.to_be_bytes());
        bytes.extend(self.hop_by_hop.to_be_bytes());
        bytes.extend(self.end_to_end.to_be_bytes());
        for avp in &self.avps {
            avp.encode(&mut bytes);
        }
        bytes
    }
}
