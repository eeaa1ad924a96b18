//! Sequence numbers, which some tools write in hex and others in decimal.

use simgate_proto::aka::Sqn;

use super::{Place, cell};

const CURE: &str = "say which with --sqn-base hex or --sqn-base decimal, or put 0x before hex";

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::EnumString)]
#[strum(serialize_all = "lowercase")]
pub enum SqnBase {
    Decimal,
    Hex,
}

/// Remembers the first unmarked number of each base, since one puts the other in doubt.
#[derive(Default)]
pub(super) struct Reader {
    first: [Option<Place>; 2],
}

impl Reader {
    pub(super) fn read(
        &mut self,
        cell: &str,
        stated: Option<SqnBase>,
        place: Place,
    ) -> Result<Sqn, String> {
        let text = cell::unrounded(cell)?.replace(cell::is_padding, "");
        let (digits, stated) =
            cell::after_0x(&text).map_or((&*text, stated), |hex| (hex, Some(SqnBase::Hex)));
        if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err("it is not a whole number; write it in decimal, or in hex after 0x".into());
        }
        let value = match stated.map_or_else(|| self.base(digits, place), Ok)? {
            SqnBase::Decimal if !cell::is_digits(digits) => {
                return Err(
                    "it has hex digits where a decimal number is due; put 0x before it".into(),
                );
            }
            SqnBase::Decimal => digits.parse(),
            SqnBase::Hex => u64::from_str_radix(digits, 16),
        };
        Sqn::new(value.unwrap_or(u64::MAX))
            .map_err(|error| format!("{error}; check the column and its base"))
    }

    /// The first number that was taken for decimal on its looks alone.
    pub(super) fn assumed_decimal(&self) -> Option<Place> {
        self.first[SqnBase::Decimal as usize]
    }

    /// Tools that write hex pad it to twelve digits, and those that write decimal do not pad.
    fn base(&mut self, digits: &str, place: Place) -> Result<SqnBase, String> {
        let (base, other) = match (cell::is_digits(digits), digits.len() == 12) {
            (true, _) if digits.trim_start_matches('0').len() <= 1 => return Ok(SqnBase::Decimal),
            (true, false) if !digits.starts_with('0') => (SqnBase::Decimal, SqnBase::Hex),
            (true, _) => return Err(format!("it could be hex or decimal; {CURE}")),
            (false, true) => (SqnBase::Hex, SqnBase::Decimal),
            (false, false) => {
                return Err(format!("it looks like hex, but is not marked so; {CURE}"));
            }
        };
        self.first[base as usize].get_or_insert(place);
        match self.first[other as usize] {
            Some(first) => Err(format!(
                "between this and {first}, the SQNs could be hex or decimal; {CURE}"
            )),
            None => Ok(base),
        }
    }
}
