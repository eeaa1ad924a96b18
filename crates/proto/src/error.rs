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

pub(crate) fn fail<T>(reason: impl Into<Cow<'static, str>>) -> Result<T, ParseError> {
    Err(ParseError::new(reason))
}

/// Reads exactly `N` octets of hex.
pub(crate) fn from_hex<const N: usize>(what: &str, text: &str) -> Result<[u8; N], ParseError> {
    let mut bytes = [0; N];
    if !text.bytes().all(|b| b.is_ascii_hexdigit()) {
        return fail(format!(
            "{what} must be {} hex digits, but holds another character",
            N * 2
        ));
    }
    hex::decode_to_slice(text, &mut bytes).or_else(|_| {
        fail(format!(
            "{what} must be {} hex digits, not {}",
            N * 2,
            text.len()
        ))
    })?;
    Ok(bytes)
}
