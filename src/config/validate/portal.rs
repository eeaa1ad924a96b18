//! The rules for `[portal]`.

use toml::Spanned;

use super::violation::{FileOffset, Violation};
use crate::config::{app::Auth, file::Config, listen::any_https, portal::Portal, proxy::Proxy};

pub(super) fn validate(table: &Spanned<Portal>, config: &Config) -> Result<(), Violation> {
    let portal = table.get_ref();
    let at = FileOffset::of(table);
    let Some(proxy) = config.proxy() else {
        return Err(
            at.violation("[portal] is served on the listeners of [proxy], which is missing")
        );
    };
    at.require(
        proxy.apps().all(|app| app.host != portal.host),
        "an application has the portal's `host`",
    )?;
    validate_sign_in(portal, at, proxy)?;
    at.require(
        portal.ca.is_none() || portal.cmp.is_none(),
        "[portal.ca] and [portal.cmp] exclude each other",
    )?;
    if let Some(url) = &portal.url {
        at.require(
            url.host == portal.host.as_str(),
            "`url` must have the portal's `host`",
        )?;
    }
    at.require(
        portal.lifetime.as_secs() >= 1 && portal.crl_lifetime.as_secs() >= 2,
        "`lifetime` must be at least 1s, and `crl_lifetime` 2s",
    )
}

fn validate_sign_in(portal: &Portal, at: FileOffset, proxy: &Proxy) -> Result<(), Violation> {
    let is_allowed = |auth: &Auth| matches!(auth, Auth::Digest | Auth::Psk);
    at.require(
        !portal.auth.is_empty() && portal.auth.iter().all(is_allowed) && !portal.keys.is_empty(),
        "the portal's `auth` takes \"digest\" and \"psk\", and needs some `keys`",
    )?;
    at.require(
        !portal.auth.contains(&Auth::Psk) || any_https(&proxy.listen),
        "\"psk\" needs an https listener",
    )
}
