//! The latest exchanges on Ub and Ua, for the console.
//!
//! The request path only copies bytes, in `transcript`. They wait in `rings`, and are parsed,
//! redacted and masked in `view` when someone looks. `search` picks those to show.

mod rings;
mod search;
mod transcript;
mod view;

pub(super) use rings::Trace;
pub(super) use search::Traces;
pub(super) use transcript::Transcript;
