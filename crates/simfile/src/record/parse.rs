//! From the text of one cell to its value.
//!
//! Most files have been through a spreadsheet. The parsers accept what that does harmlessly, and
//! where digits were lost they say so.

use simgate_common::credential;
use simgate_proto::{
    aka::{Amf, GbaUHash},
    guss::Guss,
    identity::{Impi, Imsi, Msisdn},
};
use zeroize::Zeroizing;

use crate::cell::{self, is_digits, is_padding};

/// A value, or the message for a fault: the cause, and then the cure. It never quotes the cell.
pub(crate) type Parsed<T> = Result<T, String>;

/// The hex digits in a key of 128 bits.
pub(crate) const HEX_128_BITS: usize = 32;
/// The hex digits in a key of 256 bits.
pub(super) const HEX_256_BITS: usize = 64;

pub(super) const CURE_FOR_SPREADSHEET: &str =
    "go back to the original file, or load the column into the spreadsheet as text";

/// The most digits that a spreadsheet keeps of a number.
const EXACT_DIGITS: usize = 15;

/// How a card's EF_IMSI looks once its nibbles are swapped back: a length and a parity nibble
/// stand before the 15 digits.
const EF_IMSI_DIGITS: usize = 18;
const EF_IMSI_START: &str = "80";

/// Refuses the likes of `1.01E+12`, whose other digits are gone, and takes a harmless `.0` off.
pub(super) fn unrounded(cell: &str) -> Parsed<&str> {
    if is_scientific_notation(cell) {
        return Err(format!(
            "a spreadsheet has rounded it to a number in scientific notation; \
             {CURE_FOR_SPREADSHEET}"
        ));
    }
    // Data frames add `.0` to a column of whole numbers once it has a gap.
    match cell.strip_suffix(".0") {
        Some(whole) if is_digits(whole) && whole.len() <= EXACT_DIGITS => Ok(whole),
        _ => Ok(cell),
    }
}

fn is_scientific_notation(cell: &str) -> bool {
    let Some((mantissa, exponent)) = cell.split_once(['e', 'E']) else {
        return false;
    };
    let is_numeric_mantissa = match mantissa.split_once(['.', ',']) {
        Some((whole, fraction)) => is_digits(whole) && is_digits(fraction),
        // With neither a point nor a plus, as in `12e34`, it is ordinary hex.
        None => is_digits(mantissa) && exponent.starts_with('+'),
    };
    is_numeric_mantissa && is_digits(exponent.trim_start_matches('+'))
}

/// Gives a key's hex digits, of which there must be one of `lengths`.
pub(crate) fn key(cell: &str, lengths: &[usize]) -> Parsed<Zeroizing<String>> {
    let digits = cell::hex_digits(unrounded(cell)?);
    if let Some(index) = digits.chars().position(|c| !c.is_ascii_hexdigit()) {
        return Err(format!(
            "it must be {} hex digits, but character {} is not one; look for a typing slip, such \
             as O for 0",
            as_alternatives(lengths),
            index + 1
        ));
    }
    let length = digits.len();
    if lengths.contains(&length) {
        return Ok(digits);
    }
    let cause = if lengths.iter().all(|wanted| length > *wanted) {
        "it has run into something else"
    } else if is_digits(&digits) {
        "a spreadsheet may have dropped its leading zeros"
    } else {
        "it was cut short"
    };
    Err(format!(
        "it must be {} hex digits, not {length}: {cause}; copy it again from the original file",
        as_alternatives(lengths)
    ))
}

/// Such as `32 or 64`.
fn as_alternatives(lengths: &[usize]) -> String {
    let lengths: Vec<String> = lengths.iter().map(usize::to_string).collect();
    lengths.join(" or ")
}

/// Also takes an IMSI that is written in groups, or as a SUPI with `imsi-` before it.
pub(super) fn imsi(cell: &str) -> Parsed<Imsi> {
    let grouped = unrounded(cell.strip_prefix("imsi-").unwrap_or(cell))?;
    let digits = grouped.replace(|c| is_padding(c) || c == '-', "");
    digits.parse().map_err(|error| {
        let cure = if is_ef_imsi(&digits) {
            "this looks like the card's EF_IMSI, so drop the first three"
        } else {
            "check that the row is a subscriber's and that its cells have not moved"
        };
        format!("{error}; {cure}")
    })
}

fn is_ef_imsi(digits: &str) -> bool {
    digits.len() == EF_IMSI_DIGITS && digits.starts_with(EF_IMSI_START) && is_digits(digits)
}

pub(super) fn impi(cell: &str) -> Parsed<Impi> {
    cell.parse::<Impi>().map_err(|error| error.to_string())
}

pub(super) fn msisdn(cell: &str) -> Parsed<Msisdn> {
    let written = unrounded(cell.strip_prefix("tel:").unwrap_or(cell))?;
    // Without its brackets, the `(0)` of `+44 (0)20` would pass for a digit of the number. So it is
    // replaced by something that no number has.
    let number = written
        .replace("(0)", "?")
        .replace(|c| is_padding(c) || "-()".contains(c), "");
    number
        .parse()
        .map_err(|error| format!("{error}; give one number, in international form"))
}

pub(super) fn amf(cell: &str) -> Parsed<Amf> {
    let digits = cell::hex_digits(unrounded(cell)?);
    // That is what a spreadsheet leaves of `0000`.
    if *digits == "0" {
        return Ok(Amf::default());
    }
    digits
        .parse()
        .map_err(|error| format!("{error}; write it like 8000, with any leading zeros"))
}

/// Also takes the usual spelling of a hash, such as `SHA-256`.
pub(super) fn gba_u(cell: &str) -> Parsed<GbaUHash> {
    let name = cell.to_ascii_lowercase().replace('-', "");
    credential::parse_gba_u(&name).map_err(|error| error.to_string())
}

pub(super) fn yes_or_no(cell: &str) -> Parsed<bool> {
    match cell.to_ascii_lowercase().as_str() {
        "yes" | "true" | "1" => Ok(true),
        "no" | "false" | "0" => Ok(false),
        _ => Err("it must be yes or no".into()),
    }
}

pub(super) fn guss(cell: &str) -> Parsed<Guss> {
    // The parser's own message is dropped, because it can quote the text.
    Guss::parse(cell).map_err(|_| "it is not a valid GUSS; `subscriber guss` says why".into())
}
