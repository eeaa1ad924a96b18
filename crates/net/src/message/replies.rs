//! Makes the small responses that a server writes itself.

use bytes::Bytes;
use http::{
    Response, StatusCode,
    header::{CACHE_CONTROL, CONTENT_TYPE},
};

use super::headers::set;
use crate::body::Body;

/// A response with no headers and no body.
pub fn empty(status: StatusCode) -> Response<Body> {
    let mut response = Response::new(Body::empty());
    *response.status_mut() = status;
    response
}

/// A response of plain text, to which a line's end is added.
pub fn text(status: StatusCode, text: String) -> Response<Body> {
    let mut response = Response::new(Body::whole(text + "\n"));
    *response.status_mut() = status;
    set(
        response.headers_mut(),
        CONTENT_TYPE,
        "text/plain; charset=utf-8",
    );
    response
}

/// A response that says only its status. The cause goes to the log, not to a stranger.
pub fn plain(status: StatusCode) -> Response<Body> {
    text(status, status.to_string())
}

/// A 200 with content of this media type, which no cache may keep.
pub fn typed(media_type: &'static str, content: impl Into<Bytes>) -> Response<Body> {
    let mut response = Response::new(Body::whole(content));
    set(response.headers_mut(), CONTENT_TYPE, media_type);
    set(response.headers_mut(), CACHE_CONTROL, "no-store");
    response
}

/// A response of JSON, which no cache may keep.
pub fn json(status: StatusCode, value: &serde_json::Value) -> Response<Body> {
    let mut response = typed("application/json", value.to_string());
    *response.status_mut() = status;
    response
}
