//! The rules for a request's head that hold for HTTP/1.1 and HTTP/2 alike.
//!
//! hyper's two parsers have limits of their own, which differ. HTTP/2's is set loose enough for any head within
//! these rules, unless it splits its cookies into hundreds of pieces, and every request that they pass is judged
//! here. The short path takes only requests that are well within these rules.

use http::{Request, StatusCode, Version, header};

use super::message;

/// `Host` counts as one, also where HTTP/2 sends it as `:authority`.
pub(super) const MOST_HEADERS: usize = 100;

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

/// The limit to give HTTP/2, which adds 32 octets for each field and has four more fields, some with longer names.
pub(super) fn http2_list_size(longest_head: usize) -> u32 {
    (longest_head + (MOST_HEADERS + 4) * 32) as u32
}

/// Whether an HTTP/2 request would be too large as HTTP/1.1, which is how the application would get it.
fn exceeds_limits<B>(request: &Request<B>, longest_head: usize) -> bool {
    let line = |name: &str, value: usize| name.len() + ": ".len() + value + "\r\n".len();
    let target = message::target(request.uri());
    let mut size =
        request.method().as_str().len() + " ".len() + target.len() + " HTTP/1.1\r\n\r\n".len();
    let mut count = 0;
    if !request.headers().contains_key(header::HOST) {
        size += line(
            "host",
            request
                .uri()
                .authority()
                .map_or(0, |authority| authority.as_str().len()),
        );
        count += 1;
    }
    let mut has_cookie = false;
    for (name, value) in request.headers() {
        // HTTP/2 splits one `Cookie` header into many.
        if name == header::COOKIE && std::mem::replace(&mut has_cookie, true) {
            size += "; ".len() + value.len();
        } else {
            size += line(name.as_str(), value.len());
            count += 1;
        }
    }
    count > MOST_HEADERS || size > longest_head
}

/// `lacks_length` says that the raw head was seen to have no `Content-Length`.
pub(super) fn check<B>(
    request: &Request<B>,
    lacks_length: bool,
    longest_head: usize,
) -> Result<(), HeadFault> {
    let has_clear_framing = match message::only(request.headers(), &header::TRANSFER_ENCODING) {
        Ok(None) => true,
        Ok(Some(coding)) => coding.eq_ignore_ascii_case("chunked") && lacks_length,
        Err(_) => false,
    };
    if !has_clear_framing {
        return Err(HeadFault::UnclearFraming);
    }
    // We would route it as `/`, and the application would be sent a target that starts with the `?`.
    if message::target(request.uri()).starts_with('?') {
        return Err(HeadFault::NoPath);
    }
    if request.version() == Version::HTTP_2 && exceeds_limits(request, longest_head) {
        return Err(HeadFault::TooLarge);
    }
    Ok(())
}
