//! The parts of an HTTP reply that bear on authentication.

use bytes::Bytes;
use http::{Response, header};
use simgate_net::message;
use simgate_proto::digest::Challenge;

/// A complete HTTP reply, in whatever form its transport keeps it.
pub trait HttpReply {
    /// The status code.
    fn status_code(&self) -> u16;

    /// The value of each `WWW-Authenticate` header.
    fn www_authenticate(&self) -> impl Iterator<Item = &str>;

    /// The value of `Authentication-Info`, if there is one.
    fn authentication_info(&self) -> Result<Option<&str>, RepeatedHeader>;

    /// The whole body.
    fn content(&self) -> &[u8];

    /// The Digest challenges, in the server's order. Other schemes and malformed ones are skipped.
    fn challenges(&self) -> impl Iterator<Item = Challenge<'_>> {
        self.www_authenticate()
            .filter_map(|value| Challenge::parse(value).ok())
    }
}

/// A header that must have a single value is repeated, or is not text.
#[derive(Debug)]
pub struct RepeatedHeader;

impl HttpReply for Response<Bytes> {
    fn status_code(&self) -> u16 {
        self.status().as_u16()
    }

    fn www_authenticate(&self) -> impl Iterator<Item = &str> {
        let values = self.headers().get_all(header::WWW_AUTHENTICATE);
        values.into_iter().filter_map(|value| value.to_str().ok())
    }

    fn authentication_info(&self) -> Result<Option<&str>, RepeatedHeader> {
        message::only(self.headers(), &message::AUTHENTICATION_INFO).map_err(|_| RepeatedHeader)
    }

    fn content(&self) -> &[u8] {
        self.body()
    }
}
