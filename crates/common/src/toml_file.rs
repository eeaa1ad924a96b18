//! Reads TOML, with errors that name the line and the nearest valid key.

use std::path::Path;

use anyhow::{Error, Result, anyhow};
use serde::de::DeserializeOwned;

use crate::text::printable;

/// Reads TOML. An error names the line but does not quote it, since the line may hold a key.
pub fn parse_toml<T: DeserializeOwned>(path: &Path, text: &str) -> Result<T> {
    toml::from_str(text).map_err(|error| {
        let offset = error.span().map_or(0, |span| span.start);
        located(path, text, offset, &reword(error.message()))
    })
}

/// An error that names the file, and the line of `text` in which the byte at `offset` lies.
pub fn located(path: &Path, text: &str, offset: usize, cause: &str) -> Error {
    let before = text.bytes().take(offset);
    let line = 1 + before.filter(|byte| *byte == b'\n').count();
    let cause = printable(cause.trim());
    anyhow!("{}, line {line}: {cause}", path.display())
}

/// Puts serde's message in the words of a configuration file, and suggests a key for a wrong one.
///
/// The message must be searched, since it is all that serde gives. For a wrong key it reads:
/// unknown field `a`, expected one of `b`, `c`.
fn reword(message: &str) -> String {
    let mut quoted = message.split('`').skip(1).step_by(2);
    if message.starts_with("unknown field")
        && let Some(unknown) = quoted.next()
    {
        let nearest = quoted
            .min_by_key(|valid| strsim::damerau_levenshtein(unknown, valid))
            .unwrap_or_default();
        return format!("unknown key `{unknown}`; the nearest valid key is `{nearest}`");
    }
    message
        .replace("missing field", "missing key")
        .replace("unknown variant", "unknown value")
}
