//! What is said of a workbook that cannot be read.

use crate::fault::Fault;

/// Ends the message for a workbook that is over a limit.
pub(crate) const CURE_FOR_SIZE: &str = "save the sheet as CSV, which has no such limit";

pub(super) fn damaged() -> Fault {
    Fault::of_file(
        "the workbook is damaged or has a password; open it, and save it again without one or as \
         CSV",
    )
}

/// Puts [`damaged`] in place of a library's error, whose own message can quote a cell.
pub(super) trait OrDamaged<T> {
    fn or_damaged(self) -> Result<T, Fault>;
}

impl<T, E> OrDamaged<T> for Result<T, E> {
    fn or_damaged(self) -> Result<T, Fault> {
        self.map_err(|_| damaged())
    }
}
