//! Host names, which also form the domain of an IMPI and of a B-TID.

use std::{str::FromStr, sync::Arc};

use crate::error::{ParseError, fail};

const MAX_NAME_OCTETS: usize = 253;
const MAX_LABEL_OCTETS: usize = 63;

/// A host name, in lower case and without a port or a final dot.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Fqdn(pub(super) Arc<str>);
text_type!(Fqdn);

impl FromStr for Fqdn {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let name = text.strip_suffix('.').unwrap_or(text);
        check_host(name)?;
        Ok(Self(name.to_ascii_lowercase().into()))
    }
}

/// Checks the form of a host name that has no final dot.
pub(super) fn check_host(name: &str) -> Result<(), ParseError> {
    // Without an early exit, this is checked many octets at a time.
    let is_plain = name.bytes().fold(true, |all, b| {
        all & (b.is_ascii_alphanumeric() | matches!(b, b'-' | b'_' | b'.'))
    });
    let mut labels = name.as_bytes().split(|b| *b == b'.');
    let is_label = |label: &[u8]| (1..=MAX_LABEL_OCTETS).contains(&label.len());
    if name.len() <= MAX_NAME_OCTETS && is_plain && labels.all(is_label) {
        return Ok(());
    }
    fail(
        "a host name must be letters, digits and hyphens between dots, \
         with no scheme, port or path",
    )
}
