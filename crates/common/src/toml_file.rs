//! TOML errors that name the line and the nearest valid key.

use std::path::Path;

use anyhow::{Result, anyhow};

/// Reads TOML. An error names the line but does not quote it, since the line may hold a key.
pub fn parse_toml<T: serde::de::DeserializeOwned>(path: &Path, text: &str) -> Result<T> {
    toml::from_str(text).map_err(|error| {
        located(
            path,
            text,
            error.span().map_or(0, |span| span.start),
            &with_suggestion(error.message()),
        )
    })
}

pub fn located(path: &Path, text: &str, offset: usize, cause: &str) -> anyhow::Error {
    let line = text
        .bytes()
        .take(offset)
        .filter(|byte| *byte == b'\n')
        .count()
        + 1;
    anyhow!(
        "{}, line {line}: {}",
        path.display(),
        crate::text::printable(cause.trim())
    )
}

/// serde words these as: unknown field `a`, expected one of `b`, `c`.
fn with_suggestion(message: &str) -> String {
    let mut quoted = message.split('`').skip(1).step_by(2);
    match quoted.next() {
        Some(unknown) if message.starts_with("unknown field") => {
            let nearest = quoted.min_by_key(|valid| strsim::damerau_levenshtein(unknown, valid));
            format!(
                "unknown key `{unknown}`; the nearest valid key is `{}`",
                nearest.unwrap_or_default()
            )
        }
        _ => message
            .replace("missing field", "missing key")
            .replace("unknown variant", "unknown value"),
    }
}
