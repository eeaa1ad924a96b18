//! What commands print and ask. Results go to standard output, and all else to standard error.

use std::{
    fmt::Display,
    io::{self, ErrorKind, Write},
};

use anyhow::Result;

/// The reader of standard output, such as `head`, has had enough. That is no failure.
#[derive(Debug, thiserror::Error)]
#[error("standard output is closed")]
pub(super) struct OutputClosed;

/// Prints results as they are. Unlike `print!`, it does not panic when the output is closed.
pub(super) fn write(bytes: &[u8]) -> Result<()> {
    let mut output = io::stdout().lock();
    match output.write_all(bytes).and_then(|()| output.flush()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Err(OutputClosed.into()),
        outcome => Ok(outcome?),
    }
}

/// Prints a line of results.
pub(super) fn say(line: impl Display) -> Result<()> {
    write(format!("{line}\n").as_bytes())
}

pub(super) fn warn(line: impl Display) {
    let _ = writeln!(io::stderr(), "warning: {line}");
}

/// The end of the line that reports a change, which is empty if nothing was revoked.
pub(super) fn revocations(count: u64) -> String {
    if count == 0 {
        String::new()
    } else {
        format!("; certificates revoked: {count}")
    }
}

/// Asks at the terminal. Anything but a yes is a no.
pub(super) fn confirm(question: &str) -> Result<bool> {
    write!(io::stderr(), "{question} [y/N] ")?;
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    let answer = answer.trim().to_ascii_lowercase();
    Ok(answer == "y" || answer == "yes")
}

/// Quotes a word for a POSIX shell.
pub(super) fn shell(word: impl Display) -> String {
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
