//! Which headers cross the proxy, in each direction.
//!
//! Those that belong to one hop stop here, and so do those of Digest, which ends at the proxy
//! (TS 33.222 6.4.1). A name is matched in every spelling that an application could take for it.

use http::{HeaderMap, HeaderName, HeaderValue, Response, Version, header, request::Parts};
use simgate_net::{Body, message};

use crate::naf::UaRefusal;

const HOP_BY_HOP: [&str; 9] = [
    "connection",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

/// What is meant for the proxy, what only the proxy may say, and what frameworks would obey in
/// place of the method or path that was checked.
const NEVER_FROM_CLIENTS: [&str; 11] = [
    "authorization",
    "expect",
    "http2-settings",
    "proxy",
    "x-3gpp-asserted-identity",
    "x-3gpp-authorization-flags",
    "x-http-method",
    "x-http-method-override",
    "x-method-override",
    "x-original-url",
    "x-rewrite-url",
];

const NEVER_FROM_APPLICATIONS: [&str; 2] = ["authentication-info", "www-authenticate"];

/// Turns the client's head into one for HTTP/1.1, without the client's credentials, any assertion
/// of its own, or the headers of its hop. Returns the authority that it asked for.
///
/// The proxy adds its own headers after this, so the client cannot remove them by listing them in
/// `Connection`.
pub(super) fn clean_request(head: &mut Parts) -> Result<String, UaRefusal> {
    let authority = message::authority(head)
        .map_err(UaRefusal::Malformed)?
        .to_owned();
    remove_hop_by_hop_and(&mut head.headers, &NEVER_FROM_CLIENTS);
    let host = head.headers.get(header::HOST);
    if host.is_none_or(|host| *host != *authority) {
        message::set(&mut head.headers, header::HOST, &authority);
    }
    if head.version == Version::HTTP_2 && head.headers.contains_key(header::COOKIE) {
        join_cookies(&mut head.headers);
    }
    Ok(authority)
}

/// Removes the headers of the application's hop, and any by which it would take part in Digest.
pub(super) fn clean_response(response: &mut Response<Body>) -> Result<(), UaRefusal> {
    *response.version_mut() = Version::HTTP_11;
    let headers = response.headers_mut();
    if headers.contains_key(header::TRANSFER_ENCODING) {
        let is_only_chunked = message::items(headers, &header::TRANSFER_ENCODING)
            .all(|coding| coding.eq_ignore_ascii_case(b"chunked"));
        if !is_only_chunked {
            return Err(UaRefusal::BadGateway(
                "its Transfer-Encoding is not chunked".into(),
            ));
        }
        headers.remove(header::CONTENT_LENGTH);
    }
    remove_hop_by_hop_and(headers, &NEVER_FROM_APPLICATIONS);
    Ok(())
}

/// Asks for a WebSocket on the next hop, or agrees to one.
pub(super) fn set_websocket_upgrade(headers: &mut HeaderMap) {
    message::set(headers, header::CONNECTION, "Upgrade");
    message::set(headers, header::UPGRADE, "websocket");
}

/// Whether the comma-separated header `name` has `token` among its items, in any case.
pub(super) fn has_token(headers: &HeaderMap, name: &HeaderName, token: &[u8]) -> bool {
    message::items(headers, name).any(|item| item.eq_ignore_ascii_case(token))
}

/// Whether an application could take `name` for one of `others`.
pub(super) fn resembles_any(name: &HeaderName, others: &[&str]) -> bool {
    others.iter().any(|other| message::resembles(name, other))
}

/// Removes the standard hop-by-hop headers, those that `Connection` lists, and `others`.
fn remove_hop_by_hop_and(headers: &mut HeaderMap, others: &[&str]) {
    // `keep-alive` goes in any case, and leaving it out spares most messages an allocation.
    let listed: Vec<HeaderName> = message::items(headers, &header::CONNECTION)
        .filter(|item| *item != b"keep-alive")
        .filter_map(|item| HeaderName::from_bytes(item).ok())
        .collect();
    message::remove_where(headers, |name| {
        listed.contains(name) || resembles_any(name, &HOP_BY_HOP) || resembles_any(name, others)
    });
}

/// HTTP/2 may split `Cookie` into several fields, where HTTP/1.1 has one (RFC 9113 8.2.3).
fn join_cookies(headers: &mut HeaderMap) {
    let fields = headers.get_all(header::COOKIE);
    let fields: Vec<&[u8]> = fields.iter().map(HeaderValue::as_bytes).collect();
    let cookie = fields.join(b"; ".as_slice());
    message::set(headers, header::COOKIE, cookie);
}
