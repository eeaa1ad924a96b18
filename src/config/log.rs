//! `[log]`: what the log holds, and in which form.

use serde::Deserialize;

/// The `[log]` table.
#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Log {
    /// The form of each line.
    pub format: LogFormat,
    /// Whether each request on Ub and Ua gets a line.
    pub access: bool,
    /// Whether a keyed hash stands in for each IMPI, IMSI, number and B-TID, in traces too.
    pub mask_identities: bool,
}

/// The form of a log line.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum LogFormat {
    #[default]
    Text,
    /// One object on each line.
    Json,
}
