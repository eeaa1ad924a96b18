//! What commands print and ask. Results go to standard output, and all else to standard error.

use std::io::{ErrorKind, Write};

use anyhow::Result;

#[derive(Debug, thiserror::Error)]
#[error("standard output is closed")]
pub(super) struct OutputClosed;

pub(super) fn write(bytes: &[u8]) -> Result<()> {
    let mut output = std::io::stdout().lock();
    match output.write_all(bytes).and_then(|()| output.flush()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Err(OutputClosed.into()),
        outcome => Ok(outcome?),
    }
}

/// Prints a line of results. Unlike `println!`, it does not panic when the output is closed.
pub(super) fn say(line: impl std::fmt::Display) -> Result<()> {
    write(format!("{line}\n").as_bytes())
}

pub(super) fn warn(line: impl std::fmt::Display) {
    let _ = writeln!(std::io::stderr(), "warning: {line}");
}

/// Ends the line that reports a change.
pub(super) fn revocations(count: u64) -> String {
    if count == 0 {
        String::new()
    } else {
        format!("; certificates revoked: {count}")
    }
}

/// Asks at the terminal. Anything but a yes is a no.
pub(super) fn confirm(question: &str) -> Result<bool> {
    let mut answer = String::new();
    write!(std::io::stderr(), "{question} [y/N] ")?;
    std::io::stdin().read_line(&mut answer)?;
    Ok(["y", "yes"].contains(&&*answer.trim().to_ascii_lowercase()))
}

/// Quotes a word for a POSIX shell.
pub(super) fn shell(word: impl std::fmt::Display) -> String {
    let word = word.to_string();
    let is_plain = word
        .bytes()
        .all(|b| b.is_ascii_alphanumeric() || b"/._-:".contains(&b));
    if is_plain {
        word
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}
