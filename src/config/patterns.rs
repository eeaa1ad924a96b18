//! The patterns of an `identities` key, which limit whom another operator may vouch for.
//!
//! A pattern is an ending such as `@ims.example.org`, or a beginning such as `tel:+44`.

use simgate_proto::identity::Fqdn;

/// Whether an identity matches one of the patterns.
pub(crate) fn is_among(identity: &str, patterns: &[String]) -> bool {
    is_unambiguous(identity) && patterns.iter().any(|pattern| fits(identity, pattern))
}

/// In any other form, an application could read another user from it than the pattern did.
fn is_unambiguous(identity: &str) -> bool {
    let has_plain_scheme = match identity.split_once(':') {
        Some((scheme, _)) => ["sip", "sips", "tel"].contains(&scheme),
        None => true,
    };
    has_plain_scheme
        && identity.matches('@').count() <= 1
        && !identity.contains([' ', '"', ',', '?', '<', '>', '\\'])
}

fn fits(identity: &str, pattern: &str) -> bool {
    if pattern.starts_with('@') {
        identity.ends_with(pattern)
    } else {
        identity.starts_with(pattern)
    }
}

/// Whether a pattern is `@` and a domain, or `tel:+` and at least one digit.
pub(super) fn is_domain_or_number_range(pattern: &str) -> bool {
    if let Some(domain) = pattern.strip_prefix('@') {
        domain.parse::<Fqdn>().is_ok()
    } else if let Some(digits) = pattern.strip_prefix("tel:+") {
        !digits.is_empty() && digits.bytes().all(|digit| digit.is_ascii_digit())
    } else {
        false
    }
}
