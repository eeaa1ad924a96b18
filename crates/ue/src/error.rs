use std::fmt::Display;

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
    pub(super) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self {
            kind,
            message: simgate_common::text::printable(&format!("{message:#}")),
        }
    }

    /// What kind of failure this is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl ErrorKind {
    /// For `map_err`: an error of this kind that starts with `context`.
    pub(super) fn with<E: Display>(self, context: &str) -> impl Fn(E) -> Error {
        move |cause| Error::new(self, format!("{context}: {cause:#}"))
    }
}
