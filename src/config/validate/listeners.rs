//! The rules for the `listen` key of `[bsf]` and of `[proxy]`.

use super::violation::{FileOffset, Violation};
use crate::config::{
    file::Config,
    listen::{Listen, any_https},
};

pub(super) fn validate(
    listeners: &[Listen],
    at: FileOffset,
    config: &Config,
) -> Result<(), Violation> {
    at.require(!listeners.is_empty(), "`listen` is empty")?;
    at.require(
        !any_https(listeners) || !config.certificate.is_empty(),
        "an https listener needs a [[certificate]] table",
    )
}
