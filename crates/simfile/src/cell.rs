//! One cell, freed of what people and spreadsheets put around it. An error is the cause, then the cure.

use simgate_proto::{
    aka::Amf,
    identity::{Imsi, Msisdn},
};
use zeroize::Zeroizing;

const AS_TEXT: &str =
    "go back to the original file, or load the column into the spreadsheet as text";

pub(super) fn is_padding(c: char) -> bool {
    c.is_whitespace()
        || matches!(c, '\u{feff}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{1a}')
}

/// Takes off padding, quotes, and the marks that keep a cell text: `'001` and `="001"`.
pub(super) fn clean(cell: &str) -> &str {
    let cell = cell.trim_matches(is_padding);
    let pairs = [
        ("=\"", "\""),
        ("\"", "\""),
        ("'", "'"),
        ("“", "”"),
        ("‘", "’"),
        ("'", ""),
    ];
    let inner = pairs
        .iter()
        .find_map(|(open, close)| cell.strip_prefix(open)?.strip_suffix(close));
    inner.unwrap_or(cell).trim_matches(is_padding)
}

pub(super) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

pub(super) fn after_0x(text: &str) -> Option<&str> {
    text.strip_prefix("0x").or_else(|| text.strip_prefix("0X"))
}

/// Drops `0x` and what stands between groups of digits.
pub(super) fn hex_digits(cell: &str) -> Zeroizing<String> {
    let cell = cell.trim_matches(is_padding);
    let mut digits = Zeroizing::new(String::with_capacity(cell.len()));
    digits.extend(
        after_0x(cell)
            .unwrap_or(cell)
            .chars()
            .filter(|c| !is_padding(*c) && !":-".contains(*c)),
    );
    digits
}

/// Refuses the likes of `1.01E+12`, whose other digits are gone.
pub(super) fn unrounded(cell: &str) -> Result<&str, String> {
    let is_rounded = cell
        .split_once(['e', 'E'])
        .is_some_and(|(mantissa, exponent)| {
            let (whole, fraction) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, "0"));
            let is_marked = whole.len() < mantissa.len() || exponent.starts_with('+');
            is_marked
                && [whole, fraction, exponent.trim_start_matches('+')]
                    .into_iter()
                    .all(is_digits)
        });
    if is_rounded {
        return Err(format!(
            "a spreadsheet has rounded it to a number in scientific notation; {AS_TEXT}"
        ));
    }
    // Data frames write a column of whole numbers so once it has a gap.
    Ok(cell
        .strip_suffix(".0")
        .filter(|whole| is_digits(whole) && whole.len() <= 15)
        .unwrap_or(cell))
}

pub(super) fn key(cell: &str, lengths: &[usize]) -> Result<Zeroizing<String>, String> {
    let digits = hex_digits(unrounded(cell)?);
    let wanted = || {
        lengths
            .iter()
            .map(usize::to_string)
            .collect::<Vec<_>>()
            .join(" or ")
    };
    if let Some(at) = digits.chars().position(|c| !c.is_ascii_hexdigit()) {
        return Err(format!(
            "it must be {} hex digits, but character {} is not one; look for a typing slip, such as O for 0",
            wanted(),
            at + 1
        ));
    }
    let cause = match digits.len() {
        length if lengths.contains(&length) => return Ok(digits),
        length if lengths.iter().all(|wanted| length > *wanted) => "it has run into something else",
        _ if is_digits(&digits) => "a spreadsheet may have dropped its leading zeros",
        _ => "it was cut short",
    };
    let (wanted, length) = (wanted(), digits.len());
    Err(format!(
        "it must be {wanted} hex digits, not {length}: {cause}; copy it again from the original file"
    ))
}

pub(super) fn imsi(cell: &str) -> Result<Imsi, String> {
    let digits = unrounded(cell.strip_prefix("imsi-").unwrap_or(cell))?
        .replace(|c| is_padding(c) || c == '-', "");
    digits.parse().map_err(|error| match digits.len() {
        18 if digits.starts_with("80") && is_digits(&digits) => {
            format!("{error}; this looks like the card's EF_IMSI, so drop the first three")
        }
        _ => format!(
            "{error}; check that the row is a subscriber's and that its cells have not moved"
        ),
    })
}

pub(super) fn msisdn(cell: &str) -> Result<Msisdn, String> {
    let number = unrounded(cell.strip_prefix("tel:").unwrap_or(cell))?;
    let number = number
        .replace("(0)", "?")
        .replace(|c| is_padding(c) || "-()".contains(c), "");
    number
        .parse()
        .map_err(|error| format!("{error}; give one number, in international form"))
}

pub(super) fn amf(cell: &str) -> Result<Amf, String> {
    match &**hex_digits(unrounded(cell)?) {
        "0" => Ok(Amf::default()),
        digits => digits
            .parse()
            .map_err(|error| format!("{error}; write it like 8000, with any leading zeros")),
    }
}

pub(super) fn flag(cell: &str) -> Result<bool, String> {
    match &*cell.to_ascii_lowercase() {
        "yes" | "true" | "1" => Ok(true),
        "no" | "false" | "0" => Ok(false),
        _ => Err("it must be yes or no".into()),
    }
}

pub fn lost_zeros() -> String {
    format!("the IMSI is short, as if a spreadsheet had dropped its leading zeros; {AS_TEXT}")
}

fn hex_words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_ascii_hexdigit())
}

/// Even a damaged one is longer than any ICCID. It may be written in groups of one size.
pub(super) fn holds_key(text: &str) -> bool {
    let (mut size, mut run) = (0, 0);
    text.split_inclusive(|c: char| !c.is_ascii_hexdigit())
        .any(|piece| {
            let word = piece.trim_end_matches(|c: char| !c.is_ascii_hexdigit());
            run = word.len()
                + if word.len() == size && size % 2 == 0 {
                    run
                } else {
                    0
                };
            size = if piece.ends_with([' ', ':', '-']) {
                word.len()
            } else {
                0
            };
            run >= 24
        })
}

/// Whether text seems to hold an IMSI and a key, so that passing over it would lose a subscriber.
pub(super) fn holds_card(text: &str) -> bool {
    holds_key(text)
        && hex_words(text).any(|word| (13..=15).contains(&word.len()) && is_digits(word))
}
