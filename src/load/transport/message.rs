//! A request, and as much of its reply as is verified, whichever version of HTTP carries them.

use anyhow::{Result, ensure};
use http::{HeaderName, Method};
use simgate_ue::internal::reply::{HttpReply, RepeatedHeader};

const MAX_BODY: usize = 64 << 20;

/// The product token of a request that has no token of GBA to announce.
pub(crate) const LOAD_TOKEN: &str = "load";

/// A request, borrowed from the plan and from its worker's buffers.
#[derive(Clone, Copy)]
pub(crate) struct OutgoingRequest<'a> {
    pub method: &'a Method,
    pub authority: &'a str,
    pub path: &'a str,
    /// What follows our name in `User-Agent`.
    pub product_token: &'a str,
    pub headers: &'a [OutgoingHeader],
    pub authorization: Option<&'a str>,
    pub body: &'a [u8],
}

/// A header besides those that every request has.
pub(crate) struct OutgoingHeader {
    pub name: HeaderName,
    pub value: String,
}

impl<'a> OutgoingRequest<'a> {
    pub(crate) fn with_authorization(self, value: &'a str) -> Self {
        Self {
            authorization: Some(value),
            ..self
        }
    }

    /// `None` if the request is to have no `Content-Length`.
    pub(super) fn content_length(&self) -> Option<usize> {
        let has_content = !self.body.is_empty() || !self.method.is_safe();
        has_content.then_some(self.body.len())
    }
}

/// What became of a request that did not fail.
#[derive(PartialEq, Eq)]
pub(crate) enum Delivery {
    Answered,
    /// The server closed the connection in good order, or refused the stream, and left the request
    /// untouched. So it may be sent again (RFC 9113 8.7).
    NotProcessed,
}

/// The latest reply on a connection. Its buffers serve one reply after another.
#[derive(Default)]
pub(crate) struct ReplyBuffer {
    pub status: u16,
    pub body: Vec<u8>,
    www_authenticate: Vec<String>,
    /// All the lines of that header, each after a comma.
    authentication_info: String,
}

impl ReplyBuffer {
    /// Forgets the previous reply.
    pub(super) fn begin(&mut self, status: u16) {
        self.status = status;
        self.body.clear();
        self.www_authenticate.clear();
        self.authentication_info.clear();
    }

    /// Keeps a header if it bears on authentication.
    pub(super) fn add_header(&mut self, name: &str, value: &[u8]) {
        if name.eq_ignore_ascii_case("www-authenticate") {
            let value = String::from_utf8_lossy(value);
            self.www_authenticate.push(value.into());
        } else if name.eq_ignore_ascii_case("authentication-info") {
            // A value that is not text is replaced by one that will not parse.
            let value = str::from_utf8(value).unwrap_or("?");
            self.authentication_info.push(',');
            self.authentication_info.push_str(value);
        }
    }

    /// Makes room for more of the body, unless that would be too much.
    pub(super) fn reserve_body(&mut self, more: usize) -> Result<()> {
        let room = MAX_BODY.saturating_sub(self.body.len());
        ensure!(more <= room, "a reply's body is over 64 MiB");
        self.body.reserve(more);
        Ok(())
    }
}

impl HttpReply for ReplyBuffer {
    fn status_code(&self) -> u16 {
        self.status
    }

    fn www_authenticate(&self) -> impl Iterator<Item = &str> {
        self.www_authenticate.iter().map(String::as_str)
    }

    fn authentication_info(&self) -> Result<Option<&str>, RepeatedHeader> {
        let value = self.authentication_info.as_str();
        Ok((!value.is_empty()).then_some(value))
    }

    fn content(&self) -> &[u8] {
        &self.body
    }
}
