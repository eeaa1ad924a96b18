//! The one error that the client gives its caller.

use std::fmt::Display;

use simgate_common::text;

/// Why the client failed. The message names the likely cause and holds no secret.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// The kinds of [`Error`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file, URL or header that the caller gave is unusable.
    Input,
    /// A server could not be reached, or its certificate is not trusted.
    Connection,
    /// A server's reply is malformed.
    Protocol,
    /// A server failed to prove itself: AUTN, `rspauth` or the realm is wrong.
    Unproven,
    /// A real card could not be reached, or turned a command down.
    Card,
    /// A server turned the card or its key down.
    Refused,
}

impl Error {
    /// The message may quote a server or a card, so it is made safe to print. One from `anyhow`
    /// comes with its causes.
    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self {
            kind,
            message: text::printable(&format!("{message:#}")),
        }
    }

    /// What kind of failure this is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl ErrorKind {
    /// For `map_err`: makes an error of this kind, whose message is `context` and then the cause.
    pub(crate) fn with<E: Display>(self, context: &str) -> impl Fn(E) -> Error {
        move |cause| Error::new(self, format!("{context}: {cause:#}"))
    }
}
