//! Reads, sets and removes headers, leaving no room for two readers to differ on one.

use http::{HeaderMap, HeaderName, HeaderValue};

/// `Authentication-Info`, by which a Digest server proves itself.
pub const AUTHENTICATION_INFO: HeaderName = HeaderName::from_static("authentication-info");

/// `X-3GPP-Asserted-Identity`, which tells an application who the subscriber is.
pub const ASSERTED: HeaderName = HeaderName::from_static("x-3gpp-asserted-identity");

/// `X-3GPP-Authorization-Flags`, which tells an application what the subscriber may do.
pub const FLAGS: HeaderName = HeaderName::from_static("x-3gpp-authorization-flags");

/// A header is repeated or is not UTF-8.
#[derive(Debug)]
pub struct Ambiguous;

/// The text of a header that may occur at most once.
pub fn only<'a>(headers: &'a HeaderMap, name: &HeaderName) -> Result<Option<&'a str>, Ambiguous> {
    let mut values = headers.get_all(name).iter();
    let Some(value) = values.next() else {
        return Ok(None);
    };
    if values.next().is_some() {
        return Err(Ambiguous);
    }
    let text = str::from_utf8(value.as_bytes()).map_err(|_| Ambiguous)?;
    Ok(Some(text))
}

/// The items of a comma-separated header, over all its lines.
pub fn items<'a>(
    headers: &'a HeaderMap,
    name: &HeaderName,
) -> impl DoubleEndedIterator<Item = &'a [u8]> + use<'a> {
    headers
        .get_all(name)
        .into_iter()
        .flat_map(|value| value.as_bytes().split(|byte| *byte == b','))
        .map(<[u8]>::trim_ascii)
}

/// Replaces a header, or leaves it out if `value` cannot be the value of one.
///
/// Text can be a value only if it is ASCII. So outside text goes in as octets, or through
/// `HeaderValue::try_from` where a missing header would matter.
pub fn set(headers: &mut HeaderMap, name: HeaderName, value: impl TryInto<HeaderValue>) {
    match value.try_into() {
        Ok(value) => headers.insert(name, value),
        Err(_) => headers.remove(name),
    };
}

/// Removes each header whose name is unwanted, with all its lines.
pub fn remove_where(headers: &mut HeaderMap, is_unwanted: impl Fn(&HeaderName) -> bool) {
    let unwanted: Vec<HeaderName> = headers
        .keys()
        .filter(|name| is_unwanted(name))
        .cloned()
        .collect();
    for name in unwanted {
        headers.remove(name);
    }
}

/// Whether an application could take a name for one that starts with `prefix`, in lower case.
///
/// CGI and its heirs turn all punctuation in a name into `_`, so `a_b` and `a.b` can pass for
/// `a-b`.
pub fn starts_like(name: &HeaderName, prefix: &str) -> bool {
    let name = name.as_str();
    let mut pairs = name.bytes().zip(prefix.bytes());
    name.len() >= prefix.len() && pairs.all(|(a, b)| is_same_to_cgi(a, b))
}

/// Whether an application could take a name for `other`. See [`starts_like`].
#[inline]
pub fn resembles(name: &HeaderName, other: &str) -> bool {
    name.as_str().len() == other.len() && starts_like(name, other)
}

fn is_same_to_cgi(a: u8, b: u8) -> bool {
    let are_punctuation = !a.is_ascii_alphanumeric() && !b.is_ascii_alphanumeric();
    a == b || are_punctuation
}
