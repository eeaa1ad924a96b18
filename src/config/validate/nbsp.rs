//! The rules for `[nbsp]`.

use toml::Spanned;

use super::violation::{FileOffset, Violation};
use crate::config::{file::Config, nbsp::Nbsp};

pub(super) fn validate(table: &Spanned<Nbsp>, config: &Config) -> Result<(), Violation> {
    let nbsp = table.get_ref();
    let at = FileOffset::of(table);
    let listens = !nbsp.listen.is_empty();
    let connects = nbsp.connect.is_some();
    let suits_role = if config.bsf.is_some() {
        listens && !connects
    } else {
        connects && !listens
    };
    at.require(
        suits_role,
        "[nbsp] needs `listen` on a node with [bsf], and `connect` on one without",
    )?;
    let is_all_https = nbsp.listen.iter().all(|listen| listen.tls)
        && nbsp.connect.as_ref().is_none_or(|origin| origin.tls);
    at.require(is_all_https, "Nbsp carries keys, so it must be https")
}
