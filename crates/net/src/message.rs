//! Reading and writing the parts of HTTP messages that every role needs.

use http::{HeaderMap, HeaderName, HeaderValue, Response, StatusCode, Uri, header, request::Parts};
use percent_encoding::percent_decode_str;

use super::Body;

pub const AUTHENTICATION_INFO: HeaderName = HeaderName::from_static("authentication-info");

pub const ASSERTED: HeaderName = HeaderName::from_static("x-3gpp-asserted-identity");
pub const FLAGS: HeaderName = HeaderName::from_static("x-3gpp-authorization-flags");

/// A header is repeated or is not UTF-8.
#[derive(Debug)]
pub struct Ambiguous;

pub fn only<'a>(headers: &'a HeaderMap, name: &HeaderName) -> Result<Option<&'a str>, Ambiguous> {
    let mut values = headers.get_all(name).iter();
    match (values.next(), values.next()) {
        (first, None) => first
            .map(|value| str::from_utf8(value.as_bytes()))
            .transpose()
            .map_err(|_| Ambiguous),
        _ => Err(Ambiguous),
    }
}

/// The items of a comma-separated header, over all its lines.
pub fn items<'a>(
    headers: &'a HeaderMap,
    name: &HeaderName,
) -> impl DoubleEndedIterator<Item = &'a [u8]> + use<'a> {
    headers
        .get_all(name)
        .into_iter()
        .flat_map(|value| value.as_bytes().split(|byte| *byte == b','))
        .map(<[u8]>::trim_ascii)
}

/// Replaces a header. A value that cannot be one leaves the header out, and text can be one only if it is ASCII. So
/// outside text goes in as octets, or through `HeaderValue::try_from` where a missing header would matter.
pub fn set(headers: &mut HeaderMap, name: HeaderName, value: impl TryInto<HeaderValue>) {
    match value.try_into() {
        Ok(value) => headers.insert(name, value),
        Err(_) => headers.remove(name),
    };
}

pub fn empty(status: StatusCode) -> Response<Body> {
    let mut response = Response::new(Body::empty());
    *response.status_mut() = status;
    response
}

pub fn text(status: StatusCode, text: String) -> Response<Body> {
    let mut response = empty(status).map(|_| Body::whole(text + "\n"));
    set(
        response.headers_mut(),
        header::CONTENT_TYPE,
        "text/plain; charset=utf-8",
    );
    response
}

pub fn typed(kind: &'static str, content: impl Into<bytes::Bytes>) -> Response<Body> {
    let mut response = Response::new(Body::whole(content));
    set(response.headers_mut(), header::CONTENT_TYPE, kind);
    set(response.headers_mut(), header::CACHE_CONTROL, "no-store");
    response
}

pub fn json(status: StatusCode, value: &serde_json::Value) -> Response<Body> {
    let mut response = typed("application/json", value.to_string());
    *response.status_mut() = status;
    response
}

/// A reply that says only its status. The cause goes to the log, not to a stranger.
pub fn plain(status: StatusCode) -> Response<Body> {
    text(status, status.to_string())
}

pub fn without_port(authority: &str) -> &str {
    match authority.rsplit_once(':') {
        Some((host, port)) if port.len() <= 5 && port.bytes().all(|b| b.is_ascii_digit()) => host,
        _ => authority,
    }
}

/// The host and any port, from the target or from `Host`. If both are there they must agree.
pub fn authority(head: &Parts) -> Result<&str, &'static str> {
    let header = only(&head.headers, &header::HOST).map_err(|_| "Host is repeated or not text")?;
    match (
        head.uri.authority().map(http::uri::Authority::as_str),
        header,
    ) {
        (Some(target), Some(header))
            if !without_port(target).eq_ignore_ascii_case(without_port(header)) =>
        {
            Err("Host and the request target name different hosts")
        }
        (target, header) => target.or(header).ok_or("there is no Host header"),
    }
}

pub fn host(head: &Parts) -> Result<&str, &'static str> {
    authority(head)
        .map(without_port)
        .map(|host| host.strip_suffix('.').unwrap_or(host))
}

pub fn target(uri: &Uri) -> &str {
    uri.path_and_query()
        .map_or("/", http::uri::PathAndQuery::as_str)
}

/// Whether Digest's `uri=` names this request.
///
/// Android 15 on Samsung leaves out a query of XCAP namespace bindings, and one client adds a slash.
pub fn uri_names(mut claimed: &str, uri: &Uri, host: &str) -> bool {
    if let Some(rest) = claimed
        .strip_prefix("http://")
        .or_else(|| claimed.strip_prefix("https://"))
    {
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        if !without_port(authority).eq_ignore_ascii_case(host) {
            return false;
        }
        claimed = path;
    }
    let names = |wanted: &str| claimed == wanted || claimed.strip_suffix('/') == Some(wanted);
    names(target(uri))
        || claimed.is_empty() && target(uri) == "/"
        || names(uri.path()) && uri.query().is_some_and(is_xmlns_bindings)
}

/// A query parser must find no parameter in it but the first binding's own `=`.
fn is_xmlns_bindings(query: &str) -> bool {
    let query = percent_decode_str(query).decode_utf8_lossy();
    let is_binding = |binding: &str| {
        let inside = binding.trim_start().strip_prefix("xmlns(");
        inside.is_some_and(|inside| inside.contains('=') && !inside.contains(['(', '&', ';']))
    };
    query
        .strip_suffix(')')
        .is_some_and(|bindings| bindings.split(')').all(is_binding))
}

/// CGI and its heirs turn all punctuation in a name into `_`, so `a_b` and `a.b` can pass for `a-b`.
pub fn starts_like(name: &HeaderName, prefix: &str) -> bool {
    let same =
        |(a, b): (u8, u8)| a == b || !a.is_ascii_alphanumeric() && !b.is_ascii_alphanumeric();
    name.as_str().len() >= prefix.len() && name.as_str().bytes().zip(prefix.bytes()).all(same)
}

pub fn resembles(name: &HeaderName, other: &str) -> bool {
    name.as_str().len() == other.len() && starts_like(name, other)
}

pub fn remove_where(headers: &mut HeaderMap, unwanted: impl Fn(&HeaderName) -> bool) {
    let names: Vec<HeaderName> = headers
        .keys()
        .filter(|name| unwanted(name))
        .cloned()
        .collect();
    for name in names {
        headers.remove(name);
    }
}
