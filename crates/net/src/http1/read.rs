//! Reads the messages that take the short path.
//!
//! Header values, targets and bodies are slices of the bytes that were read, and not copies.

use std::{
    cmp::Ordering,
    future::poll_fn,
    io,
    mem::MaybeUninit,
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::{Buf, Bytes};
use http::{
    HeaderMap, HeaderName, HeaderValue, Method, Request, Response, StatusCode, Uri, header,
};
use httparse::{ParserConfig, Status};
use tokio::io::{AsyncRead, ReadBuf};

use crate::body::Body;

/// A message with more headers goes to hyper.
const MOST_HEADERS: usize = 40;

/// Room in a header map for those that the proxy adds.
const SPARE_HEADERS: usize = 6;

/// A response with a longer body goes to hyper, which streams it.
const LONGEST_RESPONSE_BODY: usize = 16 << 10;

/// The most that one read takes. TLS clears the space before it reads, so it is kept small.
const READ_SIZE: usize = 4096;

/// How httparse gives HTTP/1.1: by the minor version alone.
const HTTP_1_1: Option<u8> = Some(1);

/// What the bytes that have come so far amount to.
pub enum Parsed<T> {
    /// A whole message.
    Whole(T),
    /// It is a plain one, and the rest of its short body is on the way.
    Unfinished,
    /// The short path does not take it.
    ForHyper,
}

/// The next bytes from a stream, which are none only at its end.
///
/// They are read into space on the stack, so a connection holds no buffer while it waits.
pub async fn more<S: AsyncRead + Unpin>(stream: &mut S) -> io::Result<Bytes> {
    poll_fn(|context| poll_more(stream, context)).await
}

/// [`more`], for a caller that waits for other things too.
pub(crate) fn poll_more<S: AsyncRead + Unpin>(
    stream: &mut S,
    context: &mut Context<'_>,
) -> Poll<io::Result<Bytes>> {
    let mut space = [MaybeUninit::uninit(); READ_SIZE];
    let mut buffer = ReadBuf::uninit(&mut space);
    ready!(Pin::new(stream).poll_read(context, &mut buffer))?;
    Poll::Ready(Ok(Bytes::copy_from_slice(buffer.filled())))
}

/// Takes a whole request from the start of `unread`. For any that is for hyper, it gives `None`
/// and leaves `unread` as it is.
pub(crate) fn request(unread: &mut Bytes, longest_head: usize) -> Option<Request<Body>> {
    let mut fields = [const { MaybeUninit::uninit() }; MOST_HEADERS];
    let mut head = httparse::Request::new(&mut []);
    let parsed = head.parse_with_uninit_headers(unread, &mut fields);
    let Ok(Status::Complete(head_length)) = parsed else {
        return None;
    };
    let target = head.path?;
    if !target.starts_with('/') || head.version != HTTP_1_1 || head_length > longest_head {
        return None;
    }
    let method = Method::from_bytes(head.method?.as_bytes()).ok()?;
    if method == Method::CONNECT {
        return None;
    }
    let headers = PlainHeaders::read(head.headers, unread)?;
    let end = head_length.checked_add(headers.content_length.unwrap_or(0))?;
    if end > unread.len() {
        return None;
    }

    let mut request = Request::new(Body::whole(unread.slice(head_length..end)));
    *request.uri_mut() = Uri::from_maybe_shared(unread.slice_ref(target.as_bytes())).ok()?;
    *request.method_mut() = method;
    *request.headers_mut() = headers.map;
    unread.advance(end);
    Some(request)
}

/// Parses a final response with nothing after it. The request must not have been HEAD, whose
/// response states a length and has no body.
pub fn response(unread: &Bytes) -> Parsed<Response<Body>> {
    let Some(head) = PlainResponseHead::read(unread) else {
        return Parsed::ForHyper;
    };
    match unread.len().cmp(&(head.length + head.body_length)) {
        Ordering::Less => Parsed::Unfinished,
        Ordering::Greater => Parsed::ForHyper,
        Ordering::Equal => {
            let mut response = Response::new(Body::whole(unread.slice(head.length..)));
            *response.status_mut() = head.status;
            *response.headers_mut() = head.headers;
            Parsed::Whole(response)
        }
    }
}

/// The head of a response that takes the short path.
struct PlainResponseHead {
    status: StatusCode,
    headers: HeaderMap,
    length: usize,
    body_length: usize,
}

impl PlainResponseHead {
    fn read(unread: &Bytes) -> Option<Self> {
        let mut fields = [const { MaybeUninit::uninit() }; MOST_HEADERS];
        let mut head = httparse::Response::new(&mut []);
        let parser = ParserConfig::default();
        let parsed = parser.parse_response_with_uninit_headers(&mut head, unread, &mut fields);
        let Ok(Status::Complete(length)) = parsed else {
            return None;
        };
        let status = StatusCode::from_u16(head.code?).ok()?;
        if status.is_informational() || head.version != HTTP_1_1 {
            return None;
        }
        let headers = PlainHeaders::read(head.headers, unread)?;
        let body_length = match status {
            StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED => 0,
            _ => headers.content_length?,
        };
        if body_length > LONGEST_RESPONSE_BODY {
            return None;
        }
        Some(Self {
            status,
            headers: headers.map,
            length,
            body_length,
        })
    }
}

/// Headers in which nothing bears on framing but at most one plain `Content-Length`.
struct PlainHeaders {
    map: HeaderMap,
    content_length: Option<usize>,
}

impl PlainHeaders {
    /// `source` holds the bytes that `fields` point into.
    fn read(fields: &[httparse::Header<'_>], source: &Bytes) -> Option<Self> {
        let mut map = HeaderMap::with_capacity(fields.len() + SPARE_HEADERS);
        let mut content_length = None;
        for field in fields {
            let name = HeaderName::from_bytes(field.name.as_bytes()).ok()?;
            match name {
                header::TRANSFER_ENCODING | header::EXPECT | header::UPGRADE => return None,
                header::CONTENT_LENGTH if content_length.is_some() => return None,
                header::CONTENT_LENGTH => content_length = Some(plain_number(field.value)?),
                _ => {}
            }
            let value = HeaderValue::from_maybe_shared(source.slice_ref(field.value)).ok()?;
            map.append(name, value);
        }
        Some(Self {
            map,
            content_length,
        })
    }
}

/// A number of digits alone. `parse` by itself would also take a plus sign.
fn plain_number(digits: &[u8]) -> Option<usize> {
    if !digits.iter().all(u8::is_ascii_digit) {
        return None;
    }
    str::from_utf8(digits).ok()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_request_with_one_plain_length_takes_the_short_way() {
        let take = |text: String| {
            let mut unread = Bytes::from(text);
            let request = request(&mut unread, 1000);
            let body_length = request.map(|request| request.body().bytes().unwrap().len());
            (body_length, unread)
        };
        assert_eq!(
            take("PUT / HTTP/1.1\r\nContent-Length: 2\r\nA:\r\n\r\nabGET".into()),
            (Some(2), "GET".into())
        );
        for rest in [
            "HTTP/1.0\r\n\r\n",
            "HTTP/1.1\r\nA: b\r\n",
            "HTTP/1.1\r\nA : b\r\n\r\n",
            "HTTP/1.1\r\nA: b\r\n c\r\n\r\n",
            "HTTP/1.1\r\nContent-Length: 3\r\n\r\nab",
            "HTTP/1.1\r\nContent-Length: +2\r\n\r\nab",
            "HTTP/1.1\r\nContent-Length:\r\n\r\n",
            "HTTP/1.1\r\nContent-Length: 2\r\ncontent-length: 2\r\n\r\nab",
            "HTTP/1.1\r\nContent-Length: 18446744073709551615\r\n\r\n",
            "HTTP/1.1\r\nContent-Length: 0\r\nTransfer-Encoding: x\r\n\r\n",
            "HTTP/1.1\r\nExpect: 100-continue\r\n\r\n",
            "HTTP/1.1\r\nUpgrade: websocket\r\n\r\n",
        ] {
            assert_eq!(
                take(format!("PUT / {rest}")),
                (None, format!("PUT / {rest}").into())
            );
        }
    }

    #[test]
    fn a_response_with_anything_after_it_or_no_length_goes_to_hyper() {
        let kind = |rest: &str| match response(&format!("HTTP/1.1 {rest}").into()) {
            Parsed::Whole(_) => 'w',
            Parsed::Unfinished => 'u',
            Parsed::ForHyper => 'h',
        };
        let cases = [
            "200 \r\nContent-Length: 1\r\n\r\na",
            "200 \r\nContent-Length: 2\r\n\r\na",
            "200 \r\nContent-Length: 0\r\n\r\na",
            "200 \r\n\r\n",
            "103 \r\n\r\n",
            "304 \r\nContent-Length: 9\r\n\r\n",
        ];
        assert_eq!(cases.map(kind), ['w', 'u', 'h', 'h', 'h', 'w']);
    }
}
