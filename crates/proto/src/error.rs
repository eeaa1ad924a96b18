//! The error that the crate's parsers return, and helpers that make one.

use std::borrow::Cow;

/// Why some text or bytes are not what they should be. It never quotes a key.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ParseError(Cow<'static, str>);

impl ParseError {
    pub(crate) fn new(reason: impl Into<Cow<'static, str>>) -> Self {
        Self(reason.into())
    }
}

/// Short for `Err(ParseError::new(reason))`.
pub(crate) fn fail<T>(reason: impl Into<Cow<'static, str>>) -> Result<T, ParseError> {
    Err(ParseError::new(reason))
}

/// Reads exactly `N` octets of hex. An error names the value as `what`, and does not quote it.
pub(crate) fn from_hex<const N: usize>(what: &str, text: &str) -> Result<[u8; N], ParseError> {
    let digits = N * 2;
    if !text.bytes().all(|b| b.is_ascii_hexdigit()) {
        return fail(format!(
            "{what} must be {digits} hex digits, but holds another character"
        ));
    }
    let mut bytes = [0; N];
    if hex::decode_to_slice(text, &mut bytes).is_err() {
        let given = text.len();
        return fail(format!("{what} must be {digits} hex digits, not {given}"));
    }
    Ok(bytes)
}
