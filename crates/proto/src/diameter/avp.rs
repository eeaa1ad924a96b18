//! The attribute-value pairs (AVPs) that make up a message (RFC 6733 4), and the faults that one
//! can have (RFC 6733 7.1).

use std::{fmt, str::FromStr};

use zeroize::Zeroizing;

use super::word::{WORD_OCTETS, join_word, split_word};
use crate::time::UnixTime;

const VENDOR_FLAG: u8 = 0x80;
const MANDATORY_FLAG: u8 = 0x40;

const HEADER_OCTETS: usize = 8;
const HEADER_OCTETS_WITH_VENDOR: usize = 12;

/// The seconds from 1900, where a Time value starts counting, to 1970.
const NTP_OFFSET: i64 = 2_208_988_800;
/// A Time value wraps round after this many seconds, which first happens in 2036.
const ERA_SECONDS: i64 = 1 << 32;
/// The last second that can be told, counted from 1900: half way through the second era.
const LAST_NTP_SECOND: i64 = ERA_SECONDS + ERA_SECONDS / 2 - 1;

// The values of Result-Code that report a fault in an AVP.
const INVALID_AVP_BITS: u32 = 3009;
const AVP_UNSUPPORTED: u32 = 5001;
const INVALID_AVP_VALUE: u32 = 5004;
const MISSING_AVP: u32 = 5005;
const AVP_OCCURS_TOO_MANY_TIMES: u32 = 5009;
const INVALID_AVP_LENGTH: u32 = 5014;

/// An AVP without its value: what identifies it, and whether it must be understood.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Kind {
    /// The AVP code.
    pub code: u32,
    /// The vendor, or 0 for the IETF.
    pub vendor: u32,
    /// The M flag: a receiver that does not know it must refuse the message.
    pub mandatory: bool,
}

impl Kind {
    /// An AVP of octets or text.
    pub fn octets(self, data: impl AsRef<[u8]>) -> Avp {
        Avp {
            kind: self,
            data: data.as_ref().to_vec().into(),
        }
    }

    /// An Unsigned32 or Enumerated AVP.
    pub fn number(self, number: u32) -> Avp {
        self.octets(number.to_be_bytes())
    }

    /// A Time AVP, which can tell the years 1968 to 2104.
    pub fn time(self, time: UnixTime) -> Avp {
        let since_1900 = (time.seconds() + NTP_OFFSET).min(LAST_NTP_SECOND);
        // The cast drops the era.
        self.number(since_1900 as u32)
    }

    /// A Grouped AVP.
    pub fn group(self, members: &[Avp]) -> Avp {
        let length = members.iter().map(Avp::padded_length).sum();
        let mut data = Zeroizing::new(Vec::with_capacity(length));
        for member in members {
            member.encode(&mut data);
        }
        Avp { kind: self, data }
    }

    /// What a fault carries in place of an AVP that is absent or cannot be read.
    fn placeholder(self) -> Avp {
        self.octets([0; 4])
    }

    fn has_vendor(self) -> bool {
        self.vendor != 0
    }

    fn flags(self) -> u8 {
        let mut flags = 0;
        if self.has_vendor() {
            flags |= VENDOR_FLAG;
        }
        if self.mandatory {
            flags |= MANDATORY_FLAG;
        }
        flags
    }
}

/// The length of an AVP's header, which has a vendor only under the V flag.
fn header_length(flags: u8) -> usize {
    if flags & VENDOR_FLAG == 0 {
        HEADER_OCTETS
    } else {
        HEADER_OCTETS_WITH_VENDOR
    }
}

/// One attribute with its value, which is wiped when dropped and never printed.
#[derive(Clone, PartialEq, Eq)]
pub struct Avp {
    kind: Kind,
    data: Zeroizing<Vec<u8>>,
}

impl fmt::Debug for Avp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Avp({:?}, {} octets)", self.kind, self.data.len())
    }
}

/// What is wrong with an AVP, as RFC 6733 7.1 would report it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("AVP {} {reason}", avp.kind.code)]
#[non_exhaustive]
pub struct Fault {
    /// The Result-Code.
    pub code: u32,
    /// The content of Failed-AVP.
    pub avp: Avp,
    reason: &'static str,
}

impl Fault {
    fn new(code: u32, avp: Avp, reason: &'static str) -> Self {
        Self { code, avp, reason }
    }

    fn wrong_length(avp: Avp) -> Self {
        Self::new(INVALID_AVP_LENGTH, avp, "has the wrong length")
    }

    pub(super) fn missing(kind: Kind) -> Self {
        Self::new(MISSING_AVP, kind.placeholder(), "is missing")
    }

    pub(super) fn occurs_too_often(avp: &Avp) -> Self {
        Self::new(AVP_OCCURS_TOO_MANY_TIMES, avp.clone(), "occurs too often")
    }

    pub(super) fn unsupported(avp: &Avp) -> Self {
        Self::new(AVP_UNSUPPORTED, avp.clone(), "is mandatory but unknown")
    }
}

impl Avp {
    /// Its code, vendor and M flag.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// Whether code and vendor match. Peers differ on the M flag.
    pub fn is(&self, kind: Kind) -> bool {
        self.kind.code == kind.code && self.kind.vendor == kind.vendor
    }

    /// The raw value.
    pub fn octets(&self) -> &[u8] {
        &self.data
    }

    /// The fault to report when the value makes no sense.
    pub fn invalid(&self) -> Fault {
        Fault::new(INVALID_AVP_VALUE, self.clone(), "has an invalid value")
    }

    /// A value of exactly `N` octets.
    pub fn array<const N: usize>(&self) -> Result<[u8; N], Fault> {
        self.octets()
            .try_into()
            .map_err(|_| Fault::wrong_length(self.clone()))
    }

    /// An Unsigned32 or Enumerated value.
    pub fn number(&self) -> Result<u32, Fault> {
        self.array().map(u32::from_be_bytes)
    }

    /// A Time value. A clear top bit means the era that begins in 2036.
    pub fn time(&self) -> Result<UnixTime, Fault> {
        let mut since_1900 = i64::from(self.number()?);
        if since_1900 < ERA_SECONDS / 2 {
            since_1900 += ERA_SECONDS;
        }
        Ok(UnixTime::from_seconds(since_1900 - NTP_OFFSET))
    }

    /// A text value, parsed.
    pub fn text<T: FromStr>(&self) -> Result<T, Fault> {
        let text = str::from_utf8(&self.data).map_err(|_| self.invalid())?;
        text.parse().map_err(|_| self.invalid())
    }

    /// The members of a Grouped value.
    pub fn members(&self) -> Result<Vec<Avp>, Fault> {
        let mut members = Vec::new();
        decode_list(&self.data, &mut members)?;
        Ok(members)
    }

    /// The length that the header states, which leaves out the padding.
    fn length(&self) -> usize {
        header_length(self.kind.flags()) + self.data.len()
    }

    /// How many octets [`encode`](Self::encode) writes.
    pub(super) fn padded_length(&self) -> usize {
        self.length().next_multiple_of(WORD_OCTETS)
    }

    pub(super) fn encode(&self, bytes: &mut Vec<u8>) {
        let end = bytes.len() + self.padded_length();
        bytes.extend(self.kind.code.to_be_bytes());
        bytes.extend(join_word(self.kind.flags(), self.length() as u32));
        if self.kind.has_vendor() {
            bytes.extend(self.kind.vendor.to_be_bytes());
        }
        bytes.extend(self.octets());
        bytes.resize(end, 0);
    }

    /// Reads the AVP at the start of `bytes`.
    fn decode(bytes: &[u8]) -> Result<Self, Fault> {
        let code = u32::from_be_bytes(header_word(bytes, 0));
        let (flags, length) = split_word(header_word(bytes, 1));
        let has_vendor_flag = flags & VENDOR_FLAG != 0;
        let vendor = if has_vendor_flag {
            u32::from_be_bytes(header_word(bytes, 2))
        } else {
            0
        };
        let kind = Kind {
            code,
            vendor,
            mandatory: flags & MANDATORY_FLAG != 0,
        };

        let Some(data) = bytes.get(header_length(flags)..length as usize) else {
            return Err(Fault::wrong_length(kind.placeholder()));
        };
        let avp = kind.octets(data);
        if has_vendor_flag && !kind.has_vendor() {
            let reason = "has the V flag but no vendor";
            return Err(Fault::new(INVALID_AVP_BITS, avp, reason));
        }
        Ok(avp)
    }
}

/// One word of an AVP's header. RFC 6733 7.1.5 reads a header that is cut short as if it were
/// padded with zeros.
fn header_word(bytes: &[u8], index: usize) -> [u8; 4] {
    let start = index * WORD_OCTETS;
    std::array::from_fn(|offset| bytes.get(start + offset).copied().unwrap_or(0))
}

/// Reads AVPs into `avps`. If one is broken, those before it are still there.
pub(super) fn decode_list(mut bytes: &[u8], avps: &mut Vec<Avp>) -> Result<(), Fault> {
    while !bytes.is_empty() {
        let avp = Avp::decode(bytes)?;
        // The last AVP may lack its padding.
        bytes = bytes.get(avp.padded_length()..).unwrap_or_default();
        avps.push(avp);
    }
    Ok(())
}
