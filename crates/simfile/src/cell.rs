//! The text of one cell: what people and spreadsheets put around a value, and what it looks like.
//!
//! Nothing here decides whether a value is right. That is left to `record`.

use std::ops::RangeInclusive;

use zeroize::Zeroizing;

/// What may stand before and after a value. The first pair that fits is taken off.
const WRAPPERS: [(&str, &str); 6] = [
    ("=\"", "\""),
    ("\"", "\""),
    ("'", "'"),
    ("“", "”"),
    ("‘", "’"),
    ("'", ""),
];

/// This many hex digits are taken for a key. Even a damaged key is longer than any ICCID.
const SHORTEST_KEY: usize = 24;
/// What may stand between the groups of a key's digits.
const GROUP_SEPARATORS: [char; 3] = [' ', ':', '-'];
/// The lengths of an IMSI that may have lost its leading zeros.
const LIKELY_IMSI_DIGITS: RangeInclusive<usize> = 13..=15;

/// A spreadsheet keeps 15 digits, so it has rounded any number from here on.
const SMALLEST_ROUNDED: f64 = 1e15;

/// Whether a character is white space, or is invisible and comes along when text is copied.
pub(crate) fn is_padding(c: char) -> bool {
    const BYTE_ORDER_MARK: char = '\u{feff}';
    const DOS_END_OF_FILE: char = '\u{1a}';
    const ZERO_WIDTH: RangeInclusive<char> = '\u{200b}'..='\u{200f}';
    const TEXT_DIRECTION: RangeInclusive<char> = '\u{202a}'..='\u{202e}';

    c.is_whitespace()
        || matches!(c, BYTE_ORDER_MARK | DOS_END_OF_FILE)
        || ZERO_WIDTH.contains(&c)
        || TEXT_DIRECTION.contains(&c)
}

/// Takes off padding, quotes, and the marks that keep a spreadsheet's cell text: `'001` and
/// `="001"`.
pub(crate) fn clean(cell: &str) -> &str {
    let cell = cell.trim_matches(is_padding);
    let inner = WRAPPERS
        .iter()
        .find_map(|(open, close)| cell.strip_prefix(open)?.strip_suffix(close));
    inner.unwrap_or(cell).trim_matches(is_padding)
}

/// Whether nothing is left of the cell once it is cleaned.
pub(crate) fn is_blank(cell: &str) -> bool {
    clean(cell).is_empty()
}

/// Whether the text is one or more decimal digits.
pub(crate) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// What follows `0x`, if the text starts with that.
pub(crate) fn after_0x(text: &str) -> Option<&str> {
    text.strip_prefix("0x").or_else(|| text.strip_prefix("0X"))
}

/// Drops `0x` and what stands between groups of digits. What is left may or may not be hex.
pub(crate) fn hex_digits(cell: &str) -> Zeroizing<String> {
    let cell = cell.trim_matches(is_padding);
    let grouped = after_0x(cell).unwrap_or(cell);
    let is_separator = |c: char| is_padding(c) || GROUP_SEPARATORS.contains(&c);
    let mut digits = Zeroizing::new(String::with_capacity(cell.len()));
    digits.extend(grouped.chars().filter(|c| !is_separator(*c)));
    digits
}

/// The text of a cell that a workbook or a database holds as a floating-point number.
///
/// A rounded number is given in scientific notation. Written out in full, it could pass for a key.
pub(crate) fn from_number(value: f64) -> String {
    if value.abs() < SMALLEST_ROUNDED {
        value.to_string()
    } else {
        format!("{value:.1E}")
    }
}

fn is_not_hex(c: char) -> bool {
    !c.is_ascii_hexdigit()
}

/// Whether the text seems to hold a key, either in one piece or in groups of one even size.
pub(crate) fn holds_key(text: &str) -> bool {
    // The size of the last group if another may follow it, or else 0.
    let mut group_size = 0;
    let mut digits_so_far = 0;
    for piece in text.split_inclusive(is_not_hex) {
        let size = piece.trim_end_matches(is_not_hex).len();
        let continues_key = size == group_size && size.is_multiple_of(2);
        if !continues_key {
            digits_so_far = 0;
        }
        digits_so_far += size;
        if digits_so_far >= SHORTEST_KEY {
            return true;
        }
        let may_continue = piece.ends_with(GROUP_SEPARATORS);
        group_size = if may_continue { size } else { 0 };
    }
    false
}

/// Whether the text seems to hold an IMSI and a key, so that skipping it would lose a subscriber.
pub(crate) fn holds_card(text: &str) -> bool {
    let is_imsi = |word: &str| LIKELY_IMSI_DIGITS.contains(&word.len()) && is_digits(word);
    holds_key(text) && text.split(is_not_hex).any(is_imsi)
}
