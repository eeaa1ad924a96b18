//! Sequence numbers, which some tools write in hex and others in decimal.
//!
//! The base is taken from a `0x`, else from the file's format or the column's title, else from the
//! operator. Failing all three, it is told from the number's looks: tools that write hex pad it to
//! twelve digits, and those that write decimal do not pad. A number that fits both or neither is
//! refused, and so is a file that has numbers of both kinds.

use simgate_proto::aka::Sqn;

use super::parse::{self, Parsed};
use crate::{cell, column::SqnBase, fault::Place};

/// The hex digits in an SQN of 48 bits.
const PADDED_DIGITS: usize = 12;

const CURE: &str = "say which with --sqn-base hex or --sqn-base decimal, or put 0x before hex";

/// Parses the SQNs of one file.
///
/// It remembers the first number of each base that it told by its looks, since one of them puts
/// the other in doubt.
#[derive(Default)]
pub(crate) struct SqnParser {
    first_decimal: Option<Place>,
    first_hex: Option<Place>,
}

impl SqnParser {
    /// `stated` is the base that the file or the operator gives, if either does.
    pub(super) fn parse(
        &mut self,
        cell: &str,
        stated: Option<SqnBase>,
        place: Place,
    ) -> Parsed<Sqn> {
        let text = parse::unrounded(cell)?.replace(cell::is_padding, "");
        let (digits, stated) = match cell::after_0x(&text) {
            Some(digits) => (digits, Some(SqnBase::Hex)),
            None => (text.as_str(), stated),
        };
        if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err("it is not a whole number; write it in decimal, or in hex after 0x".into());
        }
        let base = match stated {
            Some(base) => base,
            None => self.infer_base(digits, place)?,
        };
        if base == SqnBase::Decimal && !cell::is_digits(digits) {
            return Err("it has hex digits where a decimal number is due; put 0x before it".into());
        }
        let value = match base {
            SqnBase::Decimal => digits.parse(),
            SqnBase::Hex => u64::from_str_radix(digits, 16),
        };
        // The digits are sound, so an error means that the number is too large. `Sqn` says that.
        Sqn::new(value.unwrap_or(u64::MAX))
            .map_err(|error| format!("{error}; check the column and its base"))
    }

    /// The first number that was taken for decimal on its looks alone.
    pub(crate) fn first_assumed_decimal(&self) -> Option<Place> {
        self.first_decimal
    }

    fn infer_base(&mut self, digits: &str, place: Place) -> Parsed<SqnBase> {
        let is_same_in_both = cell::is_digits(digits) && digits.trim_start_matches('0').len() <= 1;
        if is_same_in_both {
            return Ok(SqnBase::Decimal);
        }
        let base = base_by_looks(digits)?;
        let first_of_other_base = match base {
            SqnBase::Decimal => {
                self.first_decimal.get_or_insert(place);
                self.first_hex
            }
            SqnBase::Hex => {
                self.first_hex.get_or_insert(place);
                self.first_decimal
            }
        };
        match first_of_other_base {
            Some(other) => Err(format!(
                "between this and {other}, the SQNs could be hex or decimal; {CURE}"
            )),
            None => Ok(base),
        }
    }
}

fn base_by_looks(digits: &str) -> Parsed<SqnBase> {
    let has_padded_length = digits.len() == PADDED_DIGITS;
    if cell::is_digits(digits) {
        if has_padded_length || digits.starts_with('0') {
            return Err(format!("it could be hex or decimal; {CURE}"));
        }
        return Ok(SqnBase::Decimal);
    }
    if !has_padded_length {
        return Err(format!("it looks like hex, but is not marked so; {CURE}"));
    }
    Ok(SqnBase::Hex)
}
