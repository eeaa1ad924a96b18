//! `[store]`: where state lives when nodes share it.

use std::{path::PathBuf, time::Duration};

use serde::Deserialize;

use super::{secret::SecretText, values::duration};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(2);

/// The `[store]` table. Without it, all is in SQLite and in memory.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Store {
    /// The URL of Redis, for challenges, keys, TMPIs, nonce counts and rate limits.
    pub sessions: Option<SecretText>,
    /// The password of the sentinels. The one in the URL is for Redis itself.
    pub sentinel_password: Option<SecretText>,
    /// The URL of PostgreSQL, which takes the place of SQLite.
    pub database: Option<SecretText>,
    /// The authorities to trust for both, in place of the system's.
    pub ca: Option<PathBuf>,
    /// The time allowed for one call.
    #[serde(deserialize_with = "duration")]
    pub timeout: Duration,
}

impl Store {
    /// Whether other nodes may be using any of the same state.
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
            timeout: DEFAULT_TIMEOUT,
        }
    }
}
