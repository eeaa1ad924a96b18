//! Finds the identity in a header, such as `X-3GPP-Intended-Identity`.

use http::{HeaderMap, HeaderName};
use simgate_net::message;

use crate::naf::UaRefusal;

pub(super) const INTENDED_IDENTITY: HeaderName =
    HeaderName::from_static("x-3gpp-intended-identity");

/// The identity in the header `name`, or in any that an application could mistake for it. It may be
/// bare, in quotes, or in angle brackets. There is at most one, since a second header is refused.
pub(super) fn claims(headers: &HeaderMap, name: &HeaderName) -> Result<Vec<String>, UaRefusal> {
    let mut matching = headers
        .iter()
        .filter(|(other, _)| message::resembles(other, name.as_str()));
    let Some((_, value)) = matching.next() else {
        return Ok(Vec::new());
    };
    if matching.next().is_some() {
        return Err(UaRefusal::Forbidden(
            "an identity header is repeated, so it could name two users",
        ));
    }
    let text = String::from_utf8_lossy(value.as_bytes());
    let unquoted = strip_enclosing(text.trim(), '"', '"');
    let identity = strip_enclosing(unquoted, '<', '>');
    Ok(vec![identity.into()])
}

fn strip_enclosing(text: &str, open: char, close: char) -> &str {
    text.strip_prefix(open)
        .and_then(|inner| inner.strip_suffix(close))
        .unwrap_or(text)
}
