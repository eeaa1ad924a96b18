//! Changes each message just enough for the site to work under the agent's name.

use bytes::Bytes;
use http::{
    HeaderMap, HeaderName, Response, StatusCode, Version, header, request, response,
    uri::InvalidUri,
};
use simgate_net::{Body, message};

/// Where pages are told to fetch `api.js`.
pub(super) const SCRIPT_PATH: &str = "/.gba-agent/api.js";

/// How far into a page the place for the script is looked for.
const SEARCHED_OCTETS: usize = 2048;

/// These concern one connection, or the way to the server, so they stop at the agent.
const CONNECTION_HEADERS: [&str; 7] = [
    "connection",
    "keep-alive",
    "te",
    "transfer-encoding",
    "upgrade",
    "expect",
    "alt-svc",
];

/// Translates between the site as the browser sees it and as it really is.
pub(super) struct Rewriter {
    /// `http://RANDOM.localhost:port`.
    pub agent_origin: String,
    /// `https://host`, with a port only if it is not 443.
    pub site_origin: String,
}

impl Rewriter {
    /// Readdresses a request from the browser to the site.
    pub(super) fn request(&self, head: &mut request::Parts) -> Result<(), InvalidUri> {
        let headers = &mut head.headers;
        // Host and Content-Length are set anew. Pages must come uncompressed, to be given the
        // script.
        let also_removed = ["host", "content-length", "accept-encoding"];
        message::remove_where(headers, |name| {
            is_connection_header(name) || also_removed.contains(&name.as_str())
        });
        for name in [header::ORIGIN, header::REFERER] {
            replace_origin(headers, name, &self.agent_origin, &self.site_origin);
        }
        head.uri = format!("{}{}", self.site_origin, message::target(&head.uri)).parse()?;
        Ok(())
    }

    /// Makes the site's reply the agent's own, and adds the script if it is a page.
    pub(super) fn response(&self, reply: Response<Bytes>) -> Response<Body> {
        let (mut head, mut body) = reply.into_parts();
        head.version = Version::HTTP_11;
        let headers = &mut head.headers;
        message::remove_where(headers, is_connection_header);
        replace_origin(
            headers,
            header::LOCATION,
            &self.site_origin,
            &self.agent_origin,
        );
        // The agent's name must not reach other sites.
        message::set(headers, header::REFERRER_POLICY, "same-origin");

        if is_whole_plain_page(&head) && !body.is_empty() {
            head.headers.remove(header::CONTENT_LENGTH);
            body = with_script(&body).into();
        }
        Response::from_parts(head, Body::whole(body))
    }
}

fn is_connection_header(name: &HeaderName) -> bool {
    CONNECTION_HEADERS.contains(&name.as_str())
}

/// If a header holds a URL of the origin `from`, makes it the same URL of the origin `to`.
fn replace_origin(headers: &mut HeaderMap, name: HeaderName, from: &str, to: &str) {
    let url = headers.get(&name).and_then(|value| value.to_str().ok());
    let Some(rest) = url.and_then(|url| url.strip_prefix(from)) else {
        return;
    };
    // Anything else would continue the host or the port, and so name another origin.
    if rest.is_empty() || rest.starts_with(['/', '?', '#']) {
        let replaced = format!("{to}{rest}");
        message::set(headers, name, replaced);
    }
}

fn is_whole_plain_page(head: &response::Parts) -> bool {
    let content_type = head.headers.get(header::CONTENT_TYPE);
    content_type.is_some_and(|value| value.as_bytes().starts_with(b"text/html"))
        && head.status != StatusCode::PARTIAL_CONTENT
        && !head.headers.contains_key(header::CONTENT_ENCODING)
}

/// Puts the script ahead of the page's own scripts, and behind a doctype, which must stay first.
fn with_script(page: &[u8]) -> Vec<u8> {
    let start = page[..page.len().min(SEARCHED_OCTETS)].to_ascii_lowercase();
    let position = end_of_tag(&start, b"<head>")
        .or_else(|| end_of_tag(&start, b"<!doctype"))
        .unwrap_or(0);
    let (before, after) = page.split_at(position);
    let script = format!("<script src=\"{SCRIPT_PATH}\"></script>");
    [before, script.as_bytes(), after].concat()
}

/// The position after the first tag that begins with `opening`.
fn end_of_tag(html: &[u8], opening: &[u8]) -> Option<usize> {
    let start = html
        .windows(opening.len())
        .position(|window| window == opening)?;
    let length = html[start..].iter().position(|byte| *byte == b'>')? + 1;
    Some(start + length)
}
