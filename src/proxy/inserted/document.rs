//! Decides how to read a body in which identities are to be checked.
//!
//! Only plain UTF-8 of a format that the application has a check for is accepted. In anything else
//! the application might find an identity that the proxy did not. An error here, and in the readers
//! of each format, is the reason why the body cannot be checked.

use http::{HeaderMap, header, request::Parts};
use simgate_net::message;

use super::{form, json, xml};
use crate::config::Check;

const BYTE_ORDER_MARK: char = '\u{feff}';

/// The values at the place that `check` names. A body that none of `all_checks` is for is refused.
pub(super) fn claims(
    check: &Check,
    all_checks: &[Check],
    head: &Parts,
    body: &[u8],
) -> Result<Vec<String>, &'static str> {
    let mut claims = Vec::new();
    if let Check::Form(name) = check {
        let query = head.uri.query().unwrap_or_default();
        claims.extend(form::values(query, name));
    }
    if body.is_empty() {
        return Ok(claims);
    }

    let media_type = media_type(&head.headers)?;
    if !all_checks.iter().any(|check| is_for(check, &media_type)) {
        return Err("no check is for its Content-Type");
    }
    let text = str::from_utf8(body).map_err(|_| "it is not UTF-8")?;
    let text = text.trim_start_matches(BYTE_ORDER_MARK);

    // Some applications ignore Content-Type, so a body is also checked as whatever else it could
    // be. Any text could be a form.
    let is_declared = is_for(check, &media_type);
    let start = text.trim_start();
    match check {
        Check::Xml(steps) if is_declared || start.starts_with('<') => {
            claims.extend(xml::values(text, steps)?);
        }
        Check::Json(steps) if is_declared || start.starts_with(['{', '[']) => {
            claims.extend(json::values(text, steps)?);
        }
        Check::Form(name) => claims.extend(form::values(text, name)),
        _ => {}
    }
    Ok(claims)
}

/// Whether `check` reads bodies of this media type.
fn is_for(check: &Check, media_type: &str) -> bool {
    match check {
        Check::Xml(_) => media_type.ends_with("/xml") || media_type.ends_with("+xml"),
        Check::Json(_) => media_type.ends_with("/json") || media_type.ends_with("+json"),
        Check::Form(_) => media_type == "application/x-www-form-urlencoded",
        Check::IntendedIdentity | Check::XcapUser | Check::Header(_) => false,
    }
}

/// The body's one media type, in lower case, provided that the body is declared as plain UTF-8.
fn media_type(headers: &HeaderMap) -> Result<String, &'static str> {
    let is_encoded = message::items(headers, &header::CONTENT_ENCODING)
        .any(|coding| !coding.eq_ignore_ascii_case(b"identity"));
    if is_encoded {
        return Err("it has a Content-Encoding");
    }
    let content_type = message::only(headers, &header::CONTENT_TYPE)
        .map_err(|_| "Content-Type is repeated")?
        .unwrap_or_default();
    let content_type = content_type
        .to_ascii_lowercase()
        .replace([' ', '\t', '"'], "");

    let mut parts = content_type.split(';');
    let media_type = parts.next().unwrap_or_default();
    if parts.any(names_another_charset) {
        return Err("its charset is not UTF-8");
    }
    if media_type.contains(',') {
        return Err("it has two content types");
    }
    Ok(media_type.into())
}

fn names_another_charset(parameter: &str) -> bool {
    parameter.starts_with("charset") && !matches!(parameter, "charset=utf-8" | "charset=us-ascii")
}
