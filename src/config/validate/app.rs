//! The rules for one `[[proxy.app]]`.

use http::Uri;
use simgate_proto::{digest::Algorithm, identity::UaProtocol};
use toml::Spanned;

use super::violation::{FileOffset, Violation};
use crate::config::{
    app::{App, Assert, Auth},
    listen::any_https,
    proxy::Proxy,
};

const MOST_FALLBACK_PROTOCOLS: usize = 8;

pub(super) fn validate(table: &Spanned<App>, proxy: &Proxy) -> Result<(), Violation> {
    let app = table.get_ref();
    let at = FileOffset::of(table);
    validate_sign_in(app, at, proxy)?;
    validate_fallbacks(app, at)?;
    validate_upstream(app, at)
}

fn validate_sign_in(app: &App, at: FileOffset, proxy: &Proxy) -> Result<(), Violation> {
    at.require(
        !app.auth.is_empty() && !app.keys.is_empty(),
        "`auth` and `keys` cannot be empty",
    )?;
    at.require(
        app.algorithm != Algorithm::AkaV1Md5,
        "`algorithm` must be MD5, MD5-sess or SHA-256",
    )?;
    let needs_uss = app.assert == Assert::Public || app.flags || !app.require_flags.is_empty();
    at.require(
        !needs_uss || app.service.is_some(),
        "assert = \"public\", `flags` and `require_flags` read the USS, so they need a `service`",
    )?;
    let needs_https = app.tls_only || app.auth.iter().any(|auth| *auth != Auth::Digest);
    at.require(
        !needs_https || any_https(&proxy.listen),
        "`tls_only` and any `auth` but \"digest\" need an https listener",
    )
}

fn validate_fallbacks(app: &App, at: FileOffset) -> Result<(), Violation> {
    for protocol in &app.fallback_protocols {
        if has_another_purpose(protocol) {
            return Err(at.violation(format!(
                "`fallback_protocols` cannot list {protocol}: its keys serve another purpose"
            )));
        }
    }
    at.require(
        app.fallback_protocols.len() <= MOST_FALLBACK_PROTOCOLS,
        &format!("`fallback_protocols` can list at most {MOST_FALLBACK_PROTOCOLS}"),
    )?;
    let is_target = |target| is_path(target) || is_https_url(target);
    at.require(
        app.web_fallback.as_deref().is_none_or(is_target),
        "`web_fallback` must be a path or an https URL",
    )
}

/// Whether the keys for this protocol are meant for something other than Digest at an application.
fn has_another_purpose(protocol: &UaProtocol) -> bool {
    let reserved = [UaProtocol::TMPI, UaProtocol::PORTAL, UaProtocol::TLS13_PSK];
    reserved.contains(protocol) || protocol.is_browser()
}

fn validate_upstream(app: &App, at: FileOffset) -> Result<(), Violation> {
    at.require(
        app.upstream_chain.is_some() == app.upstream_key.is_some(),
        "`upstream_chain` and `upstream_key` go together",
    )?;
    let has_tls_settings =
        app.upstream_ca.is_some() || app.upstream_chain.is_some() || app.upstream_name.is_some();
    at.require(
        !has_tls_settings || app.upstream.iter().all(|origin| origin.tls),
        "TLS settings for the upstream need every `upstream` to be https",
    )?;
    at.require(
        app.health_path.as_deref().is_none_or(is_path),
        "`health_path` must be a path that starts with /",
    )
}

fn is_path(text: &str) -> bool {
    text.starts_with('/') && text.parse::<Uri>().is_ok()
}

fn is_https_url(text: &str) -> bool {
    text.starts_with("https://") && text.parse::<Uri>().is_ok()
}
