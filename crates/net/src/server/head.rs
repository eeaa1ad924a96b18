//! The rules for a request's head that hold for HTTP/1.1 and HTTP/2 alike.
//!
//! hyper's two parsers have limits of their own, which differ. HTTP/2's is set loose enough for any
//! head within these rules, unless it splits its cookies into hundreds of pieces, and every request
//! that they pass is judged here. The short path takes only requests that are well within these
//! rules.

use http::{HeaderMap, Request, StatusCode, Version, header, uri::Authority};

use super::length_scanner::ContentLength;
use crate::message;

/// `Host` counts as one, also where HTTP/2 sends it as `:authority`.
const MOST_HEADERS: usize = 100;

/// What HTTP/2 adds to the size of each field, when it holds a head to its limit.
const HTTP2_FIELD_OVERHEAD: usize = 32;

/// `:method`, `:scheme`, `:authority` and `:path`.
const HTTP2_PSEUDO_HEADERS: usize = 4;

/// Why a request is refused before any handler sees it.
#[derive(Debug, thiserror::Error)]
pub(super) enum HeadFault {
    #[error("Transfer-Encoding is not just chunked, comes with Content-Length, or is pipelined")]
    UnclearFraming,
    #[error("its target has a query and no path")]
    NoPath,
    #[error("its head has over {MOST_HEADERS} headers, or is over limits.header_size")]
    TooLarge,
}

impl HeadFault {
    pub(super) fn status(&self) -> StatusCode {
        match self {
            Self::UnclearFraming | Self::NoPath => StatusCode::BAD_REQUEST,
            Self::TooLarge => StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE,
        }
    }
}

/// The limit to give hyper's HTTP/2, so that it passes every head that [`check`] would.
pub(super) fn http2_list_size(longest_head: usize) -> u32 {
    let most_fields = MOST_HEADERS + HTTP2_PSEUDO_HEADERS;
    (longest_head + most_fields * HTTP2_FIELD_OVERHEAD) as u32
}

/// Judges a request that hyper has parsed. `content_length` is what its raw head showed.
pub(super) fn check<B>(
    request: &Request<B>,
    content_length: ContentLength,
    longest_head: usize,
) -> Result<(), HeadFault> {
    if !has_clear_framing(request.headers(), content_length) {
        return Err(HeadFault::UnclearFraming);
    }
    // We would route it as `/`, and the application would be sent a target that starts with `?`.
    if message::target(request.uri()).starts_with('?') {
        return Err(HeadFault::NoPath);
    }
    if request.version() == Version::HTTP_2 && is_too_large_as_http1(request, longest_head) {
        return Err(HeadFault::TooLarge);
    }
    Ok(())
}

fn has_clear_framing(headers: &HeaderMap, content_length: ContentLength) -> bool {
    match message::only(headers, &header::TRANSFER_ENCODING) {
        Ok(None) => true,
        Ok(Some(coding)) => {
            coding.eq_ignore_ascii_case("chunked") && content_length == ContentLength::Absent
        }
        Err(message::Ambiguous) => false,
    }
}

/// Measures an HTTP/2 request as HTTP/1.1, which is how the application would get it.
fn is_too_large_as_http1<B>(request: &Request<B>, longest_head: usize) -> bool {
    let method = request.method().as_str();
    let target = message::target(request.uri());
    let mut size = method.len() + " ".len() + target.len() + " HTTP/1.1\r\n\r\n".len();
    let mut count = 0;

    if !request.headers().contains_key(header::HOST) {
        let host = request.uri().authority().map_or("", Authority::as_str);
        size += line_size("host", host.len());
        count += 1;
    }
    let mut has_cookie = false;
    for (name, value) in request.headers() {
        let is_cookie = name == header::COOKIE;
        if is_cookie && has_cookie {
            // HTTP/2 splits one `Cookie` header into many.
            size += "; ".len() + value.len();
        } else {
            size += line_size(name.as_str(), value.len());
            count += 1;
        }
        has_cookie |= is_cookie;
    }
    count > MOST_HEADERS || size > longest_head
}

fn line_size(name: &str, value_size: usize) -> usize {
    name.len() + ": ".len() + value_size + "\r\n".len()
}
