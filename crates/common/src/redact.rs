//! Takes the secrets out of what is shown of an exchange.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};

const HIDDEN: &str = "(hidden)";

const WORD_ENDS: [char; 3] = [' ', '/', '"'];
const KEPT_ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'/').add(b'"');

/// Any other header may hold an application's own secret.
const HARMLESS: [&str; 29] = [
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

/// A digest can be replayed, and one on Ub lets a short RES be guessed.
pub fn proofs(header: &str) -> String {
    let is_proof = |name: &str| {
        let name = name
            .trim_end()
            .rsplit([' ', '\t'])
            .next()
            .unwrap_or_default();
        ["response", "rspauth"]
            .iter()
            .any(|proof| name.eq_ignore_ascii_case(proof))
    };
    let hide = |part: &str| {
        let mut starts = part.match_indices('=').map(|(at, _)| at);
        match starts.find(|at| is_proof(&part[..*at]) && part[at + 1..].trim() != "\"\"") {
            Some(at) => format!("{}={HIDDEN}", &part[..at]),
            None => part.into(),
        }
    };
    header.split(',').map(hide).collect::<Vec<_>>().join(",")
}

/// The text with its percent escapes undone, and then any that this brings out. Servers differ in how often they
/// decode, and the proxy reads a path both once and twice decoded.
pub fn unescaped(text: &str) -> Cow<'_, str> {
    const ROUNDS: usize = 4;
    let mut plain = Cow::Borrowed(text);
    for _ in 0..ROUNDS {
        match percent_decode_str(&plain).decode_utf8_lossy() {
            Cow::Borrowed(_) => break,
            Cow::Owned(decoded) => plain = decoded.into(),
        }
    }
    plain
}

/// One identity, up to any `@`, without its PIN. `None` if it has none.
fn without_pin(identity: &str) -> Option<String> {
    let lower = identity.to_ascii_lowercase();
    let after_scheme = |scheme: &str| Some(lower.find(scheme)? + scheme.len());
    // With no scheme, a plus or an `@` tells a number and its PIN from a time or a port.
    let is_bare_number = || {
        let number = identity
            .split(':')
            .next()
            .unwrap_or_default()
            .trim_start_matches('+');
        let is_digits = !number.is_empty() && number.bytes().all(|b| b.is_ascii_digit());
        is_digits && (identity.starts_with('+') || identity.ends_with('@'))
    };
    let user = ["sip:", "sips:", "tel:"]
        .into_iter()
        .filter_map(after_scheme)
        .min();
    let user = user.or_else(|| is_bare_number().then_some(0))?;
    let (before, pin) = identity.split_at(user + identity[user..].find(':')? + 1);
    let after = pin.trim_start_matches(|c: char| !"@;,?>/\" ".contains(c));
    Some(format!("{before}{HIDDEN}{after}"))
}

/// Hides the PIN in each `sip:user:PIN@host` and `tel:number:PIN`, whichever of their characters are escaped.
pub fn pins(line: &str) -> String {
    let hide = |word: &str| {
        let plain = unescaped(word);
        let parts = plain.split_inclusive(['<', '@']);
        let hidden: String = parts
            .map(|part| without_pin(part).unwrap_or_else(|| part.into()))
            .collect();
        if hidden == plain {
            return word.into();
        }
        // What was escaped may not come out as the end of a word, or of a line.
        let (inner, end) = hidden.split_at(hidden.len() - usize::from(word.ends_with(WORD_ENDS)));
        format!("{}{end}", utf8_percent_encode(inner, KEPT_ESCAPED))
    };
    line.split_inclusive(WORD_ENDS).map(hide).collect()
}

/// Hides PINs, and each query but XCAP's namespace bindings.
pub fn targets(line: &str) -> String {
    let hide = |word: &str| match word
        .split_once('?')
        .or_else(|| word.split_once(";jsessionid"))
    {
        Some((path, query)) if !query.starts_with("xmlns(") || query.contains('&') => {
            format!(
                "{path}?{HIDDEN}{}",
                &query[query.trim_end_matches([' ', '"']).len()..]
            )
        }
        _ => word.into(),
    };
    pins(
        &line
            .split_inclusive([' ', '"'])
            .map(hide)
            .collect::<String>(),
    )
}

/// The nonce of 2G GBA ends in Ks-input, which only TLS keeps from a listener. No other nonce is as long.
fn long_nonce(header: &str) -> String {
    let hide = |part: &str| match part
        .to_ascii_lowercase()
        .find("nonce")
        .and_then(|at| part.get(..at + 48).filter(|_| part.len() > at + 64))
    {
        Some(start) => format!("{start}{HIDDEN}"),
        None => part.into(),
    };
    header.split(',').map(hide).collect::<Vec<_>>().join(",")
}

/// Hides what may be a key or a part of one. IMSIs and telephone numbers stay.
pub fn keys(text: &str) -> String {
    let hide = |piece: &str| {
        let word = piece.trim_end_matches(|c: char| !c.is_ascii_hexdigit());
        let is_number =
            (9..=15).contains(&word.len()) && word.bytes().all(|byte| byte.is_ascii_digit());
        if word.len() < 8 || is_number {
            piece.into()
        } else {
            format!("{HIDDEN}{}", &piece[word.len()..])
        }
    };
    text.split_inclusive(|c: char| !c.is_ascii_hexdigit())
        .map(hide)
        .collect()
}

/// Whether any of a header's value is worth keeping.
pub fn is_shown(name: &str) -> bool {
    HARMLESS.contains(&name) || name.starts_with("x-3gpp-")
}

pub fn header(name: &str, value: &str) -> String {
    let is_digest = value
        .get(..6)
        .is_some_and(|scheme| scheme.eq_ignore_ascii_case("Digest"));
    match name {
        "authorization" | "www-authenticate" if is_digest => long_nonce(&targets(&proofs(value))),
        "authentication-info" => proofs(value),
        _ if name != "authorization" && is_shown(name) => pins(value),
        _ => HIDDEN.into(),
    }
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
