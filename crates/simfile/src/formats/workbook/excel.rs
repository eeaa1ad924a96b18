//! What the two Excel formats have in common, since calamine reads both.

use std::panic::{AssertUnwindSafe, catch_unwind};

use calamine::Data;

use super::faults::OrDamaged;
use crate::{cell, fault::Fault};

/// Runs a step of a library, and takes a panic for damage as well as an error. calamine indexes by
/// numbers that it finds in the file.
pub(super) fn guarded<T, E>(step: impl FnOnce() -> Result<T, E>) -> Result<T, Fault> {
    let outcome = catch_unwind(AssertUnwindSafe(step)).or_damaged()?;
    outcome.or_damaged()
}

pub(super) fn cell_text(data: Data) -> String {
    match data {
        Data::String(text) => text,
        Data::Float(value) => cell::from_number(value),
        Data::Int(value) => cell::from_number(value as f64),
        // As a number, a date would pass for an SQN or an AMF.
        Data::DateTime(_) => "(a date)".into(),
        other => other.to_string(),
    }
}
