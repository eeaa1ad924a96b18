//! Takes the secrets out of what is shown of an exchange.

const HIDDEN: &str = "(hidden)";

/// Any other header may hold an application's own secret.
const HARMLESS: [&str; 24] = [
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
        let (scheme, rest) = word.split_once(':')?;
        let (user, pin) = rest.split_once(':')?;
        let end = pin.trim_start_matches(|c: char| c.is_ascii_alphanumeric());
        let is_identity = ["sip", "sips", "tel"].iter().any(|known| scheme.eq_ignore_ascii_case(known));
        is_identity.then(|| format!("{scheme}:{user}:{HIDDEN}{end}"))
    };
    let words = plain.split_inclusive([' ', '/', '"', '<', '=', '@']);
    let hidden: String = words.map(|word| hide(word).unwrap_or_else(|| word.into())).collect();
    if hidden == plain { line.into() } else { hidden }
}

/// Hides PINs, and each query but XCAP's namespace bindings.
pub(crate) fn targets(line: &str) -> String {
    let hide = |word: &str| match word.split_once('?') {
        Some((path, query)) if !query.starts_with("xmlns(") || query.contains('&') => {
            format!("{path}?{HIDDEN}{}", &query[query.trim_end_matches([' ', '"']).len()..])
        }
        _ => word.into(),
    };
    pins(&line.split_inclusive([' ', '"']).map(hide).collect::<String>())
}

pub(super) fn header(name: &str, value: &str) -> String {
    let is_digest = value.get(..6).is_some_and(|scheme| scheme.eq_ignore_ascii_case("Digest"));
    match name {
        "authorization" if is_digest => targets(&proofs(value)),
        "authentication-info" => proofs(value),
        _ if HARMLESS.contains(&name) || name.starts_with("x-3gpp-") || name.starts_with("x-forwarded-") => {
            pins(value)
        }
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
        ] {
            assert!(!super::header(name, value).contains("secret"), "{value}");
        }
        assert_eq!(super::targets("GET /a?xmlns(b=c)"), "GET /a?xmlns(b=c)");
    }
}
