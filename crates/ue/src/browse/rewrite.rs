//! Changes each message just enough for the site to work under the agent's name.

use bytes::Bytes;
use http::{HeaderMap, HeaderName, Response, Version, header};

use simgate_net::{Body, message};

pub(super) const SCRIPT: &str = "/.gba-agent/api.js";

fn move_origin(headers: &mut HeaderMap, name: HeaderName, from: &str, to: &str) {
    let rest = headers
        .get(&name)
        .and_then(|value| value.to_str().ok()?.strip_prefix(from));
    if let Some(moved) = rest
        .filter(|rest| rest.is_empty() || rest.starts_with(['/', '?', '#']))
        .map(|rest| format!("{to}{rest}"))
    {
        message::set(headers, name, moved);
    }
}

fn remove(headers: &mut HeaderMap, also: &[&str]) {
    let ours = [
        "connection",
        "keep-alive",
        "te",
        "transfer-encoding",
        "upgrade",
        "expect",
        "alt-svc",
    ];
    message::remove_where(headers, |name| {
        ours.iter().chain(also).any(|unwanted| name == unwanted)
    });
}

pub(super) fn request(headers: &mut HeaderMap, local: &str, remote: &str) {
    // Pages must come uncompressed, to be given the script.
    remove(headers, &["host", "accept-encoding", "content-length"]);
    move_origin(headers, header::ORIGIN, local, remote);
    move_origin(headers, header::REFERER, local, remote);
}

/// Ahead of the page's own scripts, and behind a doctype, which must stay first.
fn with_script(page: &[u8]) -> Vec<u8> {
    let start = page[..page.len().min(2048)].to_ascii_lowercase();
    let after = |tag: &[u8]| {
        let at = start.windows(tag.len()).position(|window| window == tag)?;
        Some(at + start[at..].iter().position(|byte| *byte == b'>')? + 1)
    };
    let (before, rest) = page.split_at(
        after(b"<head>")
            .or_else(|| after(b"<!doctype"))
            .unwrap_or(0),
    );
    [
        before,
        format!("<script src=\"{SCRIPT}\"></script>").as_bytes(),
        rest,
    ]
    .concat()
}

pub(super) fn response(reply: Response<Bytes>, local: &str, remote: &str) -> Response<Body> {
    let (mut head, mut body) = reply.into_parts();
    head.version = Version::HTTP_11;
    remove(&mut head.headers, &[]);
    move_origin(&mut head.headers, header::LOCATION, remote, local);
    // The agent's name must not reach other sites.
    message::set(&mut head.headers, header::REFERRER_POLICY, "same-origin");
    let is_page = head
        .headers
        .get(header::CONTENT_TYPE)
        .is_some_and(|kind| kind.as_bytes().starts_with(b"text/html"));
    if is_page
        && !body.is_empty()
        && head.status != 206
        && !head.headers.contains_key(header::CONTENT_ENCODING)
    {
        head.headers.remove(header::CONTENT_LENGTH);
        body = with_script(&body).into();
    }
    Response::from_parts(head, Body::whole(body))
}
