//! Takes the secrets out of what is shown of an exchange.

const HIDDEN: &str = "(hidden)";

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
pub(crate) fn proofs(header: &str) -> String {
    let is_proof = |name: &str| {
        let name = name.trim_end().rsplit([' ', '\t']).next().unwrap_or_default();
        ["response", "rspauth"].iter().any(|proof| name.eq_ignore_ascii_case(proof))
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

/// Hides the PIN in each `sip:user:PIN@host` and `tel:number:PIN`, escaped or not.
pub(crate) fn pins(line: &str) -> String {
    let plain = line.replace("%3A", ":").replace("%3a", ":").replace("%40", "@");
    let hide = |word: &str| {
        let lower = word.to_ascii_lowercase();
        let user = ["sip:", "sips:", "tel:"]
            .iter()
            .filter_map(|scheme| Some(lower.find(scheme)? + scheme.len()))
            .min()?;
        let (before, pin) = word.split_at(user + word[user..].find(':')? + 1);
        Some(format!("{before}{HIDDEN}{}", pin.trim_start_matches(|c: char| c.is_ascii_alphanumeric())))
    };
    let words = plain.split_inclusive([' ', '/', '"', '<', '@']);
    let hidden: String = words.map(|word| hide(word).unwrap_or_else(|| word.into())).collect();
    if hidden == plain { line.into() } else { hidden }
}

/// Hides PINs, and each query but XCAP's namespace bindings.
pub(crate) fn targets(line: &str) -> String {
    let hide = |word: &str| match word.split_once('?').or_else(|| word.split_once(";jsessionid")) {
        Some((path, query)) if !query.starts_with("xmlns(") || query.contains('&') => {
            format!("{path}?{HIDDEN}{}", &query[query.trim_end_matches([' ', '"']).len()..])
        }
        _ => word.into(),
    };
    pins(&line.split_inclusive([' ', '"']).map(hide).collect::<String>())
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
pub(crate) fn keys(text: &str) -> String {
    let hide = |piece: &str| {
        let word = piece.trim_end_matches(|c: char| !c.is_ascii_hexdigit());
        let is_number = (9..=15).contains(&word.len()) && word.bytes().all(|byte| byte.is_ascii_digit());
        if word.len() < 8 || is_number { piece.into() } else { format!("{HIDDEN}{}", &piece[word.len()..]) }
    };
    text.split_inclusive(|c: char| !c.is_ascii_hexdigit()).map(hide).collect()
}

/// Whether any of a header's value is worth keeping.
pub(super) fn is_shown(name: &str) -> bool {
    HARMLESS.contains(&name) || name.starts_with("x-3gpp-")
}

pub(super) fn header(name: &str, value: &str) -> String {
    let is_digest = value.get(..6).is_some_and(|scheme| scheme.eq_ignore_ascii_case("Digest"));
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
            ("authorization", "Digest uri=\"/users/sip%3Aa%3Asecret%40b/x?token=secret\", nc=1"),
            ("authorization", "Bearer secret"),
            ("x-3gpp-intended-identity", "\"tel:+1:secret\""),
            ("x-api-key", "secret"),
            ("x-forwarded-access-token", "secret"),
            ("authorization", "Digest uri=\"/sip:1;phone-context=x:secret@x/a;jsessionid=secret\""),
            ("www-authenticate", &format!("Digest nonce=\"{}secret{}\"", "A".repeat(44), "A".repeat(14))),
        ] {
            assert!(!super::header(name, value).contains("secret"), "{value}");
        }
        assert_eq!(super::targets("GET /a?xmlns(b=c)"), "GET /a?xmlns(b=c)");
    }
}
