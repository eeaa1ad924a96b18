//! The name by which a NAF asks for a subscriber's settings.

use std::{fmt, str::FromStr};

use crate::error::{ParseError, fail};

const MAX_CHARACTERS: usize = 64;
/// An identifier that is a number below this is that of a standard service.
const STANDARD_SERVICES_END: u32 = 1_000_000;

/// A GAA service identifier (GSID): text, and for standard services a number.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct ServiceId(String);

impl ServiceId {
    pub(super) fn as_str(&self) -> &str {
        &self.0
    }

    /// Its number, if it is a standard service.
    pub(super) fn standard_number(&self) -> Option<u32> {
        let number = self.0.parse().ok()?;
        (number < STANDARD_SERVICES_END).then_some(number)
    }
}

impl From<u32> for ServiceId {
    fn from(number: u32) -> Self {
        Self(number.to_string())
    }
}

impl FromStr for ServiceId {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let is_visible = text.bytes().all(|b| b.is_ascii_graphic());
        if text.is_empty() || text.len() > MAX_CHARACTERS || !is_visible {
            return fail("a service identifier must be 1 to 64 visible ASCII characters");
        }
        Ok(Self(text.into()))
    }
}

impl fmt::Display for ServiceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
