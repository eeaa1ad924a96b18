//! Makes errors and outside text fit to show.

use std::{error::Error, iter::successors};

/// An error with all its causes, on one line. A cause that the line has already is not repeated.
pub fn causes(error: &dyn Error) -> String {
    let mut line = error.to_string();
    for cause in successors(error.source(), |&cause| cause.source()) {
        let cause = cause.to_string();
        if !line.contains(&cause) {
            line.push_str(": ");
            line.push_str(&cause);
        }
    }
    line
}

/// Outside text for a terminal: control characters show as escapes.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}
