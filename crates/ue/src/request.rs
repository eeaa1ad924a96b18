//! A request in the form in which it can be sent again and again, with other credentials each time.

use bytes::Bytes;
use http::{HeaderMap, Method, Request, Uri, header};
use simgate_net::{Origin, message};

use crate::error::{Error, ErrorKind};

/// One request with its `Host` and `Content-Length`, but without its credentials.
pub(crate) struct PreparedRequest {
    pub method: Method,
    uri: Uri,
    pub origin: Origin,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl PreparedRequest {
    /// The URL must be absolute.
    pub(crate) fn new(request: Request<Bytes>) -> Result<Self, Error> {
        let (mut head, body) = request.into_parts();
        let origin = Origin::of(&head.uri).map_err(|cause| Error::new(ErrorKind::Input, cause))?;
        if !head.headers.contains_key(header::HOST)
            && let Some(authority) = head.uri.authority()
        {
            message::set(&mut head.headers, header::HOST, authority.as_str());
        }
        if !body.is_empty() || !head.method.is_safe() {
            message::set(&mut head.headers, header::CONTENT_LENGTH, body.len());
        }
        Ok(Self {
            method: head.method,
            uri: head.uri,
            origin,
            headers: head.headers,
            body,
        })
    }

    /// The path and query, as they stand in the request line and in Digest's `uri`.
    pub(crate) fn target(&self) -> &str {
        message::target(&self.uri)
    }
}
