//! A broken rule, and the place in the file that is to blame.

use toml::Spanned;

/// A rule that the configuration breaks.
pub(in crate::config) struct Violation {
    /// Where the table or value starts, in octets from the start of the file.
    pub offset: usize,
    /// What the operator is told.
    pub cause: String,
}

/// The start of a table or a value, at which errors about it point.
#[derive(Clone, Copy)]
pub(super) struct FileOffset(usize);

impl FileOffset {
    /// For a rule about the file as a whole.
    pub(super) const START: Self = Self(0);

    pub(super) fn of<T>(item: &Spanned<T>) -> Self {
        Self(item.span().start)
    }

    pub(super) fn violation(self, cause: impl ToString) -> Violation {
        Violation {
            offset: self.0,
            cause: cause.to_string(),
        }
    }

    /// Fails with `cause` unless the rule holds.
    pub(super) fn require(self, holds: bool, cause: &str) -> Result<(), Violation> {
        if holds {
            Ok(())
        } else {
            Err(self.violation(cause))
        }
    }
}
