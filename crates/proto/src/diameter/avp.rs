use std::fmt;

use zeroize::Zeroizing;

use crate::UnixTime;

const VENDOR_FLAG: u8 = 0x80;
const MANDATORY_FLAG: u8 = 0x40;

/// From 1900 to 1970.
const NTP_OFFSET: i64 = 2_208_988_800;

/// What an AVP is.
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
        self.number((time.seconds() + NTP_OFFSET).min((3 << 31) - 1) as u32)
    }

    /// A Grouped AVP.
    pub fn group(self, members: &[Avp]) -> Avp {
        let mut data = Zeroizing::new(Vec::with_capacity(members.iter().map(Avp::size).sum()));
        members.iter().for_each(|member| member.encode(&mut data));
        Avp { kind: self, data }
    }

    fn header(self) -> usize {
        if self.vendor == 0 { 8 } else { 12 }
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

impl Avp {
    /// What it is.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// Whether code and vendor match. Peers differ on the M flag.
    pub fn is(&self, kind: Kind) -> bool {
        (self.kind.code, self.kind.vendor) == (kind.code, kind.vendor)
    }

    /// The raw value.
    pub fn octets(&self) -> &[u8] {
        &self.data
    }

    fn fault(&self, code: u32, reason: &'static str) -> Fault {
        Fault {
            code,
            avp: self.clone(),
            reason,
        }
    }

    /// The fault to report when the value makes no sense.
    pub fn invalid(&self) -> Fault {
        self.fault(5004, "has an invalid value")
    }

    /// A value of exactly `N` octets.
    pub fn array<const N: usize>(&self) -> Result<[u8; N], Fault> {
        self.octets()
            .try_into()
            .map_err(|_| self.fault(5014, "has the wrong length"))
    }

    /// An Unsigned32 or Enumerated value.
    pub fn number(&self) -> Result<u32, Fault> {
        self.array().map(u32::from_be_bytes)
    }

    /// A Time value. A clear top bit means the era that begins in 2036.
    pub fn time(&self) -> Result<UnixTime, Fault> {
        let seconds = i64::from(self.number()?);
        Ok(UnixTime::from_seconds(
            seconds - NTP_OFFSET + if seconds >> 31 == 0 { 1 << 32 } else { 0 },
        ))
    }

    /// A text value, parsed.
    pub fn text<T: std::str::FromStr>(&self) -> Result<T, Fault> {
        str::from_utf8(&self.data)
            .ok()
            .and_then(|text| text.parse().ok())
            .ok_or_else(|| self.invalid())
    }

    /// The members of a Grouped value.
    pub fn members(&self) -> Result<Vec<Avp>, Fault> {
        let (members, fault) = decode(&self.data);
        fault.map_or(Ok(members), Err)
    }

    pub(super) fn size(&self) -> usize {
        (self.kind.header() + self.data.len()).next_multiple_of(4)
    }

    pub(super) fn encode(&self, bytes: &mut Vec<u8>) {
        let (
            Kind {
                code,
                vendor,
                mandatory,
            },
            end,
        ) = (self.kind, bytes.len() + self.size());
        let flags =
            if vendor == 0 { 0 } else { VENDOR_FLAG } | if mandatory { MANDATORY_FLAG } else { 0 };
        bytes.extend(code.to_be_bytes());
        bytes.extend(
            (u32::from(flags) << 24 | (self.kind.header() + self.data.len()) as u32).to_be_bytes(),
        );
        bytes.extend(
            (vendor != 0)
                .then_some(vendor.to_be_bytes())
                .into_iter()
                .flatten(),
        );
        bytes.extend(self.octets());
        bytes.resize(end, 0);
    }
}

pub(super) fn decode(mut bytes: &[u8]) -> (Vec<Avp>, Option<Fault>) {
    let mut avps = Vec::new();
    while !bytes.is_empty() {
        // RFC 6733 7.1.5 reads a header that is cut short as if padded with zeros.
        let word = |at: usize| {
            u32::from_be_bytes(std::array::from_fn(|i| {
                bytes.get(at + i).copied().unwrap_or(0)
            }))
        };
        let (flags, length) = ((word(4) >> 24) as u8, word(4) as usize & 0xff_ffff);
        let has_vendor = flags & VENDOR_FLAG != 0;
        let kind = Kind {
            code: word(0),
            vendor: if has_vendor { word(8) } else { 0 },
            mandatory: flags & MANDATORY_FLAG != 0,
        };
        let Some(data) = bytes.get(if has_vendor { 12 } else { 8 }..length) else {
            return (
                avps,
                Some(kind.octets([0; 4]).fault(5014, "has the wrong length")),
            );
        };
        if has_vendor && kind.vendor == 0 {
            return (
                avps,
                Some(
                    kind.octets(data)
                        .fault(3009, "has the V flag but no vendor"),
                ),
            );
        }
        avps.push(kind.octets(data));
        bytes = bytes.get(length.next_multiple_of(4)..).unwrap_or_default();
    }
    (avps, None)
}

/// Look-ups in a list of AVPs that enforce how often each may occur.
pub trait Avps: AsRef<[Avp]> {
    /// Every AVP of a kind.
    fn every(&self, kind: Kind) -> impl Iterator<Item = &Avp> {
        self.as_ref().iter().filter(move |avp| avp.is(kind))
    }

    /// The AVP of a kind that may occur once.
    fn optional(&self, kind: Kind) -> Result<Option<&Avp>, Fault> {
        let mut found = self.every(kind);
        let first = found.next();
        found.next().map_or(Ok(first), |second| {
            Err(second.fault(5009, "occurs too often"))
        })
    }

    /// The AVP of a kind that must occur once.
    fn required(&self, kind: Kind) -> Result<&Avp, Fault> {
        self.optional(kind)?
            .ok_or_else(|| kind.octets([0; 4]).fault(5005, "is missing"))
    }

    /// Fails on the first AVP that has the M flag and is not `known`.
    fn refuse_unknown(&self, known: &[Kind]) -> Result<(), Fault> {
        let is_unknown = |avp: &&Avp| avp.kind.mandatory && !known.iter().any(|kind| avp.is(*kind));
        self.as_ref().iter().find(is_unknown).map_or(Ok(()), |avp| {
            Err(avp.fault(5001, "is mandatory but unknown"))
        })
    }
}

impl<T: AsRef<[Avp]> + ?Sized> Avps for T {}
