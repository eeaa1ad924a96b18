//! Judges whether a word may tell who a subscriber is. When in doubt, it may.
//!
//! Addresses, times, serial numbers, realms and XCAP selectors must stay readable, which is what
//! most of the exceptions here are for.

use std::ops::Range;

use simgate_proto::kdf::KeyType;

/// The fewest digits that are taken for a number or an IMSI with nothing else to go by.
const SHORTEST_NUMBER: usize = 7;
/// The fewest that are taken for one after a plus.
const SHORTEST_INTERNATIONAL_NUMBER: usize = 3;
/// A longer run of hex is a serial number or a hash, whatever digits it happens to hold.
const LONGEST_NUMBER: usize = 20;

/// The base64 before the `@` of a B-TID, and of a TMPI.
const BTID_USER_LENGTH: usize = 24;
const TMPI_USER_LENGTH: usize = 32;

/// Whether a word, with its escapes undone, may hold an identity or a number.
pub(super) fn may_identify(word: &str) -> bool {
    let lower = word.to_ascii_lowercase();
    let has_mark = ["tel:", "sip:", "sips:", "users/"]
        .iter()
        .any(|mark| lower.contains(mark));
    has_mark || holds_user_at_domain(word) || holds_number(word)
}

fn holds_user_at_domain(word: &str) -> bool {
    word.match_indices('@').any(|(at, _)| {
        let before = &word[..at];
        let is_xcap_attribute = before.is_empty() || before.ends_with(['[', '/']);
        let is_realm = KeyType::from_prefix(before).is_some();
        !is_xcap_attribute && !is_realm
    })
}

fn holds_number(word: &str) -> bool {
    let mut after_pluses = word.split('+').skip(1);
    let mut spaced_runs = word.split(|c: char| !c.is_ascii_digit() && !is_spacer(c));
    let mut tokens = word.split(|c: char| !c.is_ascii_alphanumeric());
    after_pluses.any(begins_international_number)
        || spaced_runs.any(is_spaced_number)
        || tokens.any(holds_long_run_of_digits)
}

fn is_spacer(character: char) -> bool {
    matches!(character, '-' | '(' | ')' | ' ')
}

fn count_digits(text: &str) -> usize {
    text.bytes().filter(u8::is_ascii_digit).count()
}

/// Dots count only here, after a plus, or IP addresses would be taken for numbers.
fn begins_international_number(text: &str) -> bool {
    let ends_number = |c: char| !c.is_ascii_digit() && !is_spacer(c) && c != '.';
    let number = text.split(ends_number).next().unwrap_or_default();
    count_digits(number) >= SHORTEST_INTERNATIONAL_NUMBER
}

fn is_spaced_number(run: &str) -> bool {
    let group_lengths = run.trim_matches(is_spacer).split('-').map(str::len);
    let is_date = group_lengths.eq([4, 2, 2]);
    run.contains(is_spacer) && count_digits(run) >= SHORTEST_NUMBER && !is_date
}

fn holds_long_run_of_digits(token: &str) -> bool {
    let is_ua_protocol = token.len() == 10 && token.starts_with("0100");
    let is_serial_or_hash =
        token.len() > LONGEST_NUMBER && token.bytes().all(|b| b.is_ascii_hexdigit());
    let mut runs = token.split(|c: char| !c.is_ascii_digit());
    !is_ua_protocol && !is_serial_or_hash && runs.any(|run| run.len() >= SHORTEST_NUMBER)
}

/// Finds a B-TID or a TMPI in a word. Both are base64 before the `@`, where a slash parts no path.
pub(super) fn find_temporary_identity(word: &str) -> Option<Range<usize>> {
    let (at, user_length) = match word.find("==@") {
        Some(padding) => (padding + "==".len(), BTID_USER_LENGTH),
        None => (word.find("@tmpi.")?, TMPI_USER_LENGTH),
    };
    let start = at.checked_sub(user_length)?;
    let is_base64 = word.as_bytes()[start..at]
        .iter()
        .all(|b| b.is_ascii_alphanumeric() || b"+/=".contains(b));
    let end = word[at..].find('/').map_or(word.len(), |slash| at + slash);
    is_base64.then_some(start..end)
}
