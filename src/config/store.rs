//! `[store]`: where state lives when nodes share it.

use std::{fmt, path::PathBuf, time::Duration};

use serde::{Deserialize, Deserializer, de::Error};
use zeroize::Zeroizing;

use super::values::duration;

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Store {
    pub sessions: Option<Secret>,
    pub sentinel_password: Option<Secret>,
    pub database: Option<Secret>,
    pub ca: Option<PathBuf>,
    #[serde(deserialize_with = "duration")]
    pub timeout: Duration,
}

impl Store {
    pub(crate) fn is_shared(&self) -> bool {
        self.sessions.is_some() || self.database.is_some()
    }
}

impl Default for Store {
    fn default() -> Self {
        Self {
            sessions: None,
            sentinel_password: None,
            database: None,
            ca: None,
            timeout: Duration::from_secs(2),
        }
    }
}

/// Text that may hold a password, and so is never printed.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Secret(Zeroizing<String>);

impl Secret {
    pub(super) fn new(text: String) -> Self {
        Self(text.into())
    }

    pub(crate) fn expose(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(redacted)")
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        match toml::Value::deserialize(input)? {
            toml::Value::String(text) => Ok(Self(text.into())),
            _ => Err(Error::custom("expected a string")),
        }
    }
}
