//! Takes the secrets out of what is shown of an exchange.
//!
//! Traces and logs show requests as they came, and so would show Digest proofs, the PINs that
//! handsets put into identities, and whatever an application keeps in its queries and headers. The
//! text may be malformed, so it is searched rather than parsed, and in doubt more is hidden.

use std::{borrow::Cow, ops::RangeInclusive};

use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};

const HIDDEN: &str = "(hidden)";

/// What ends a word that may hold an identity: in a request line, a path or a quoted string.
const WORD_ENDS: [char; 3] = [' ', '/', '"'];
/// What must be escaped again, lest it come out as the end of a word or of a line.
const KEPT_ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'/').add(b'"');
/// What ends a request target: in a request line, or in a quoted string.
const TARGET_ENDS: [char; 2] = [' ', '"'];
/// What may follow the PIN in an identity.
const PIN_ENDS: [char; 8] = ['@', ';', ',', '?', '>', '/', '"', ' '];

/// How many layers of percent escapes are undone at most.
const UNESCAPE_ROUNDS: usize = 4;

// Both count from the start of the word `nonce`: how far a parameter must run to be taken for that
// of 2G GBA, and how much of such a one is shown.
const LONGEST_HARMLESS_NONCE: usize = 64;
const SHOWN_OF_LONG_NONCE: usize = 48;

/// A run of hex digits of this length may be a part of a key.
const SHORTEST_KEY_PART: usize = 8;
/// A run of decimal digits of such a length is taken for an IMSI or a telephone number.
const SUBSCRIBER_NUMBER_DIGITS: RangeInclusive<usize> = 9..=15;

/// The headers whose values are shown. Any other may hold an application's own secret.
const SHOWN_HEADERS: [&str; 29] = [
    "x-forwarded-for",
    "x-forwarded-host",
    "x-forwarded-proto",
    "authorization",
    "authentication-info",
    "accept",
    "accept-charset",
    "accept-encoding",
    "accept-language",
    "allow",
    "cache-control",
    "connection",
    "content-encoding",
    "content-length",
    "content-type",
    "date",
    "etag",
    "expect",
    "forwarded",
    "host",
    "if-match",
    "if-none-match",
    "origin",
    "retry-after",
    "server",
    "transfer-encoding",
    "upgrade",
    "user-agent",
    "www-authenticate",
];

/// What may be shown of a header's value. The name must be in lower case.
pub fn header(name: &str, value: &str) -> String {
    match name {
        "authorization" | "www-authenticate" if is_digest(value) => {
            let without_proofs = proofs(value);
            long_nonces(&targets(&without_proofs))
        }
        "authorization" => HIDDEN.into(),
        "authentication-info" => proofs(value),
        _ if is_shown(name) => pins(value),
        _ => HIDDEN.into(),
    }
}

/// Whether any of a header's value is worth keeping.
pub fn is_shown(name: &str) -> bool {
    SHOWN_HEADERS.contains(&name) || name.starts_with("x-3gpp-")
}

fn is_digest(value: &str) -> bool {
    const SCHEME: &str = "Digest";
    let start = value.get(..SCHEME.len());
    start.is_some_and(|start| start.eq_ignore_ascii_case(SCHEME))
}

/// Passes each comma-separated parameter of a header through `hide`.
fn map_parameters(header: &str, hide: fn(&str) -> String) -> String {
    let parameters: Vec<String> = header.split(',').map(hide).collect();
    parameters.join(",")
}

/// Hides `response` and `rspauth` in a Digest header. A digest can be replayed, and one on Ub lets
/// a short RES be guessed.
pub fn proofs(header: &str) -> String {
    map_parameters(header, hide_proof)
}

/// Every equals sign is tried, since a malformed header may lack a comma before the proof.
fn hide_proof(parameter: &str) -> String {
    for (equals, _) in parameter.match_indices('=') {
        let before = &parameter[..equals];
        let is_empty = parameter[equals + 1..].trim() == "\"\"";
        if ends_with_proof_name(before) && !is_empty {
            return format!("{before}={HIDDEN}");
        }
    }
    parameter.into()
}

fn ends_with_proof_name(text: &str) -> bool {
    let mut words = text.trim_end().rsplit([' ', '\t']);
    let name = words.next().unwrap_or_default();
    name.eq_ignore_ascii_case("response") || name.eq_ignore_ascii_case("rspauth")
}

/// Hides the end of a nonce of 2G GBA. That is Ks-input, which only TLS keeps from a listener. No
/// other nonce is as long.
fn long_nonces(header: &str) -> String {
    map_parameters(header, hide_long_nonce)
}

fn hide_long_nonce(parameter: &str) -> String {
    if let Some(start) = parameter.to_ascii_lowercase().find("nonce")
        && parameter.len() > start + LONGEST_HARMLESS_NONCE
        && let Some(shown) = parameter.get(..start + SHOWN_OF_LONG_NONCE)
    {
        return format!("{shown}{HIDDEN}");
    }
    parameter.into()
}

/// Hides the secrets in each request target on a line: PINs, and every query but XCAP's namespace
/// bindings.
pub fn targets(line: &str) -> String {
    let without_queries: String = line.split_inclusive(TARGET_ENDS).map(hide_query).collect();
    pins(&without_queries)
}

/// A session id in the path is treated as a query.
fn hide_query(word: &str) -> String {
    let split = word
        .split_once('?')
        .or_else(|| word.split_once(";jsessionid"));
    let Some((path, query)) = split else {
        return word.into();
    };
    let is_only_bindings = query.starts_with("xmlns(") && !query.contains('&');
    if is_only_bindings {
        return word.into();
    }
    let query_length = query.trim_end_matches(TARGET_ENDS).len();
    let word_end = &query[query_length..];
    format!("{path}?{HIDDEN}{word_end}")
}

/// Hides the PIN in each `sip:user:PIN@host` and `tel:number:PIN`, whichever of their characters
/// are escaped.
pub fn pins(line: &str) -> String {
    line.split_inclusive(WORD_ENDS).map(hide_pins).collect()
}

/// A word that has no PIN comes back exactly as it was written.
fn hide_pins(word: &str) -> String {
    let plain = unescaped(word);
    let hidden: String = plain
        .split_inclusive(['<', '@'])
        .map(|part| without_pin(part).unwrap_or_else(|| part.into()))
        .collect();
    if hidden == plain {
        return word.into();
    }
    // The character that ended the word was not escaped, and so stays as it is.
    let end_length = if word.ends_with(WORD_ENDS) { 1 } else { 0 };
    let (inner, word_end) = hidden.split_at(hidden.len() - end_length);
    format!("{}{word_end}", utf8_percent_encode(inner, KEPT_ESCAPED))
}

/// One identity, up to any `@`, with its PIN hidden. `None` if it has none.
fn without_pin(identity: &str) -> Option<String> {
    let user_start = find_user(identity)?;
    let colon = user_start + identity[user_start..].find(':')?;
    let (before, from_pin) = identity.split_at(colon + 1);
    let after = from_pin.trim_start_matches(|c| !PIN_ENDS.contains(&c));
    Some(format!("{before}{HIDDEN}{after}"))
}

/// Where the user or the number begins, if the text holds an identity.
fn find_user(text: &str) -> Option<usize> {
    let lower = text.to_ascii_lowercase();
    let after_first_scheme = ["sip:", "sips:", "tel:"]
        .into_iter()
        .filter_map(|scheme| Some(lower.find(scheme)? + scheme.len()))
        .min();
    if after_first_scheme.is_none() && is_bare_number(text) {
        return Some(0);
    }
    after_first_scheme
}

/// With no scheme, a plus or an `@` tells a number and its PIN from a time or a port.
fn is_bare_number(text: &str) -> bool {
    let before_colon = text.split(':').next().unwrap_or_default();
    let number = before_colon.trim_start_matches('+');
    let is_digits = !number.is_empty() && number.bytes().all(|b| b.is_ascii_digit());
    is_digits && (text.starts_with('+') || text.ends_with('@'))
}

/// The text with its percent escapes undone, and then any that this brings out. Servers differ in
/// how often they decode, and the proxy reads a path both once and twice decoded.
pub fn unescaped(text: &str) -> Cow<'_, str> {
    let mut plain = Cow::Borrowed(text);
    for _ in 0..UNESCAPE_ROUNDS {
        match percent_decode_str(&plain).decode_utf8_lossy() {
            Cow::Borrowed(_) => break,
            Cow::Owned(decoded) => plain = decoded.into(),
        }
    }
    plain
}

/// Hides what may be a key or a part of one. IMSIs and telephone numbers stay.
pub fn keys(text: &str) -> String {
    text.split_inclusive(is_not_hex).map(hide_key).collect()
}

/// `piece` is a run of hex digits, and the character that ends it.
fn hide_key(piece: &str) -> String {
    let digits = piece.trim_end_matches(is_not_hex);
    let is_subscriber_number = SUBSCRIBER_NUMBER_DIGITS.contains(&digits.len())
        && digits.bytes().all(|byte| byte.is_ascii_digit());
    if digits.len() < SHORTEST_KEY_PART || is_subscriber_number {
        return piece.into();
    }
    let end = &piece[digits.len()..];
    format!("{HIDDEN}{end}")
}

fn is_not_hex(character: char) -> bool {
    !character.is_ascii_hexdigit()
}

#[cfg(test)]
mod tests {
    #[test]
    fn proofs_pins_queries_and_unknown_headers_are_hidden_however_they_are_written() {
        for (name, value) in [
            ("authorization", "Digest RESPONSE = \"secret\", uri=\"/a\""),
            ("authorization", "Digest username=\"a\" response=secret"),
            (
                "authorization",
                "Digest uri=\"/users/sip%3Aa%3Asecret%40b/x?token=secret\", nc=1",
            ),
            ("authorization", "Bearer secret"),
            ("x-3gpp-intended-identity", "\"tel:+1:secret\""),
            ("x-3gpp-intended-identity", "%73ip%253Aa%3a%73ecret%40b"),
            ("x-3gpp-intended-identity", "tel:+1:%31secret"),
            ("authorization", "Digest uri=\"/users/%2B1%3Asecret/x\""),
            ("x-3gpp-intended-identity", "tel:+1%20555:secret"),
            ("x-3gpp-intended-identity", "sip:%22a%2Fb%22:47%2Dsecret@h"),
            ("x-3gpp-intended-identity", "15550001:secret@h"),
            ("x-api-key", "secret"),
            ("x-forwarded-access-token", "secret"),
            (
                "authorization",
                "Digest uri=\"/sip:1;phone-context=x:secret@x/a;jsessionid=secret\"",
            ),
            (
                "www-authenticate",
                &format!(
                    "Digest nonce=\"{}secret{}\"",
                    "A".repeat(44),
                    "A".repeat(14)
                ),
            ),
        ] {
            let shown = super::header(name, value);
            assert!(
                shown.contains(super::HIDDEN) && !shown.contains("ecret"),
                "{shown}"
            );
        }
        assert_eq!(super::targets("GET /a?xmlns(b=c)"), "GET /a?xmlns(b=c)");
    }
}
