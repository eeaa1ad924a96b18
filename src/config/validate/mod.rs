//! Rules that span several keys, and so cannot be checked while one value is read.
//!
//! Each file has the rules of the table that it is named for, and `listeners` has those that
//! `[bsf]` and `[proxy]` share. Only the first broken rule is reported, with the line of its table.

mod app;
mod bsf;
mod diameter;
mod hss;
mod listeners;
mod nbsp;
mod portal;
mod proxy;
mod violation;

use self::violation::{FileOffset, Violation};
use super::file::Config;

/// Finds the first rule that the configuration breaks.
pub(super) fn validate(config: &Config) -> Result<(), Violation> {
    let has_role = config.hss.is_some()
        || config.bsf.is_some()
        || config.proxy.is_some()
        || config.diameter.is_some()
        || config.nbsp.is_some();
    FileOffset::START.require(has_role, "no role: add [hss] and [bsf]")?;

    if let Some(table) = &config.diameter {
        diameter::validate(table)?;
    }
    if let Some(table) = &config.nbsp {
        nbsp::validate(table, config)?;
    }
    if let Some(table) = &config.portal {
        portal::validate(table, config)?;
    }
    if let Some(admin) = &config.admin {
        FileOffset::START.require(
            !admin.tls || !config.certificate.is_empty(),
            "admin.tls needs a [[certificate]] table",
        )?;
    }
    if let Some(table) = &config.hss {
        hss::validate(table)?;
    }
    if let Some(table) = &config.bsf {
        bsf::validate(table, config)?;
    }
    if let Some(table) = &config.proxy {
        proxy::validate(table, config)?;
    }
    Ok(())
}
