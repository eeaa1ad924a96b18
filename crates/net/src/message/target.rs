//! Finds the host and the target that a request names, and compares Digest's `uri=` with them.

use http::{
    Uri, header,
    request::Parts,
    uri::{Authority, PathAndQuery},
};
use percent_encoding::percent_decode_str;

use super::headers::only;

const MOST_PORT_DIGITS: usize = 5;

/// The host of `host:port`, or all of `authority` if it does not end in a port.
pub fn without_port(authority: &str) -> &str {
    match authority.rsplit_once(':') {
        Some((host, port)) if is_port(port) => host,
        _ => authority,
    }
}

fn is_port(text: &str) -> bool {
    text.len() <= MOST_PORT_DIGITS && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The host and any port, from the target or from `Host`. If both are there, their hosts must
/// agree. The error is a sentence for the log.
pub fn authority(head: &Parts) -> Result<&str, &'static str> {
    let in_header =
        only(&head.headers, &header::HOST).map_err(|_| "Host is repeated or not text")?;
    let in_target = head.uri.authority().map(Authority::as_str);
    if let Some(in_target) = in_target
        && let Some(in_header) = in_header
        && !without_port(in_target).eq_ignore_ascii_case(without_port(in_header))
    {
        return Err("Host and the request target name different hosts");
    }
    in_target.or(in_header).ok_or("there is no Host header")
}

/// The [`authority`] without its port, and without the dot that may end a full name.
pub fn host(head: &Parts) -> Result<&str, &'static str> {
    let host = without_port(authority(head)?);
    Ok(host.strip_suffix('.').unwrap_or(host))
}

/// The path and the query, as a request line has them.
pub fn target(uri: &Uri) -> &str {
    uri.path_and_query().map_or("/", PathAndQuery::as_str)
}

/// Whether Digest's `uri=`, given as `claimed`, names the request for `uri` at `host`.
///
/// Android 15 on Samsung leaves out a query of XCAP namespace bindings, and one client adds a
/// slash. Both are taken.
pub fn uri_names(claimed: &str, uri: &Uri, host: &str) -> bool {
    let Some(claimed) = target_at(claimed, host) else {
        return false;
    };
    let names = |wanted: &str| claimed == wanted || claimed.strip_suffix('/') == Some(wanted);
    let target = target(uri);
    names(target)
        || (claimed.is_empty() && target == "/")
        || (names(uri.path()) && uri.query().is_some_and(is_xmlns_bindings))
}

/// Takes any scheme and authority off a URL. `None` if they name another host.
fn target_at<'a>(url: &'a str, host: &str) -> Option<&'a str> {
    let after_scheme = url
        .strip_prefix("http://")
        .or_else(|| url.strip_prefix("https://"));
    let Some(rest) = after_scheme else {
        return Some(url);
    };
    let end_of_authority = rest.find('/').unwrap_or(rest.len());
    let (authority, target) = rest.split_at(end_of_authority);
    let is_at_host = without_port(authority).eq_ignore_ascii_case(host);
    is_at_host.then_some(target)
}

/// Whether a query is nothing but `xmlns(prefix=namespace)`, once or more.
///
/// Such a query may go unsigned, so a query parser must find no parameter in it but the first
/// binding's own `=`.
fn is_xmlns_bindings(query: &str) -> bool {
    let query = percent_decode_str(query).decode_utf8_lossy();
    let Some(bindings) = query.strip_suffix(')') else {
        return false;
    };
    bindings.split(')').all(|binding| {
        let inside = binding.trim_start().strip_prefix("xmlns(");
        inside.is_some_and(|inside| inside.contains('=') && !inside.contains(['(', '&', ';']))
    })
}
