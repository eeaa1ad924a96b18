//! The rules for `[proxy]` and `[[proxy.trust]]`, and those between applications.

use toml::Spanned;

use super::{
    app, listeners,
    violation::{FileOffset, Violation},
};
use crate::config::{
    file::Config,
    patterns::is_domain_or_number_range,
    proxy::{Proxy, Trust},
};

pub(super) fn validate(table: &Spanned<Proxy>, config: &Config) -> Result<(), Violation> {
    let proxy = table.get_ref();
    let at = FileOffset::of(table);
    at.require(
        config.bsf.is_some() || config.diameter.is_some() || config.nbsp.is_some(),
        "[proxy] needs [bsf], [diameter] or [nbsp] to take its keys from",
    )?;
    at.require(
        !proxy.app.is_empty() || config.portal.is_some(),
        "[proxy] needs at least one [[proxy.app]]",
    )?;
    for trust in &proxy.trust {
        validate_trust(trust)?;
    }
    listeners::validate(&proxy.listen, at, config)?;
    validate_apps(proxy)
}

fn validate_trust(table: &Spanned<Trust>) -> Result<(), Violation> {
    let patterns = &table.get_ref().identities;
    let are_well_formed = patterns
        .iter()
        .all(|pattern| is_domain_or_number_range(pattern));
    FileOffset::of(table).require(
        !patterns.is_empty() && are_well_formed,
        "`identities` must list domains such as \"@ims.example.org\", or ranges such as \
         \"tel:+44\"",
    )
}

fn validate_apps(proxy: &Proxy) -> Result<(), Violation> {
    for (index, table) in proxy.app.iter().enumerate() {
        let this = table.get_ref();
        let mut earlier = proxy.apps().take(index);
        let is_duplicate = earlier.any(|other| other.host == this.host && other.path == this.path);
        FileOffset::of(table).require(
            !is_duplicate,
            "an earlier application has the same `host` and `path`",
        )?;
        app::validate(table, proxy)?;
    }
    Ok(())
}
