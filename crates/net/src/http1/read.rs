//! Reads the messages that take the short way.

use std::{
    future::poll_fn,
    io,
    mem::MaybeUninit,
    pin::Pin,
    task::{Poll, ready},
};

use bytes::{Buf, Bytes};
use http::{
    HeaderMap, HeaderName, HeaderValue, Method, Request, Response, StatusCode, Uri, header,
};
use tokio::io::{AsyncRead, ReadBuf};

use crate::Body;

const MOST_HEADERS: usize = 40;
pub(super) const LONGEST_BODY: usize = 16 << 10;

pub enum Parsed<T> {
    Whole(T),
    /// It is a plain one, and the rest of its short body is on the way.
    Unfinished,
    ForHyper,
}

/// Reads through the stack, so that a connection holds no buffer while it waits. Empty at the end of the stream.
pub async fn more<S: AsyncRead + Unpin>(stream: &mut S) -> io::Result<Bytes> {
    poll_fn(|context| {
        // TLS clears the space before it reads, so it is kept small.
        let mut space = [MaybeUninit::uninit(); 4096];
        let mut buffer = ReadBuf::uninit(&mut space);
        ready!(Pin::new(&mut *stream).poll_read(context, &mut buffer))?;
        Poll::Ready(Ok(Bytes::copy_from_slice(buffer.filled())))
    })
    .await
}

/// The headers, and the one plain `Content-Length` if there is any. `None` if anything else bears on framing.
fn headers(fields: &[httparse::Header<'_>], source: &Bytes) -> Option<(HeaderMap, Option<usize>)> {
    // With room for those that the proxy adds.
    let (mut headers, mut length) = (HeaderMap::with_capacity(fields.len() + 6), None);
    for field in fields {
        let name = HeaderName::from_bytes(field.name.as_bytes()).ok()?;
        match name {
            header::TRANSFER_ENCODING | header::EXPECT | header::UPGRADE => return None,
            header::CONTENT_LENGTH
                if length.is_some() || !field.value.iter().all(u8::is_ascii_digit) =>
            {
                return None;
            }
            header::CONTENT_LENGTH => {
                length = Some(str::from_utf8(field.value).ok()?.parse().ok()?)
            }
            _ => {}
        }
        headers.append(
            name,
            HeaderValue::from_maybe_shared(source.slice_ref(field.value)).ok()?,
        );
    }
    Some((headers, length))
}

/// Takes a request from the start of `unread`, or leaves that as it is.
pub fn request(unread: &mut Bytes, longest_head: usize) -> Option<Request<Body>> {
    let (mut fields, mut head) = (
        [const { MaybeUninit::uninit() }; MOST_HEADERS],
        httparse::Request::new(&mut []),
    );
    let httparse::Status::Complete(start) =
        head.parse_with_uninit_headers(unread, &mut fields).ok()?
    else {
        return None;
    };
    let target = head.path.filter(|target| {
        target.starts_with('/') && head.version == Some(1) && start <= longest_head
    })?;
    let method = Method::from_bytes(head.method?.as_bytes())
        .ok()
        .filter(|method| method != Method::CONNECT)?;
    let (headers, length) = headers(head.headers, unread)?;
    let end = start
        .checked_add(length.unwrap_or(0))
        .filter(|end| *end <= unread.len())?;
    let mut request = Request::new(Body::whole(unread.slice(start..end)));
    *request.uri_mut() = Uri::from_maybe_shared(unread.slice_ref(target.as_bytes())).ok()?;
    (*request.method_mut(), *request.headers_mut()) = (method, headers);
    unread.advance(end);
    Some(request)
}

/// A final response to anything but HEAD, with nothing after it.
pub fn response(unread: &Bytes) -> Parsed<Response<Body>> {
    let read = || {
        let (mut fields, mut head) = (
            [const { MaybeUninit::uninit() }; MOST_HEADERS],
            httparse::Response::new(&mut []),
        );
        let parsed = httparse::ParserConfig::default().parse_response_with_uninit_headers(
            &mut head,
            unread,
            &mut fields,
        );
        let httparse::Status::Complete(start) = parsed.ok()? else {
            return None;
        };
        let status = StatusCode::from_u16(
            head.code
                .filter(|code| *code >= 200 && head.version == Some(1))?,
        )
        .ok()?;
        let (headers, length) = headers(head.headers, unread)?;
        let length = if matches!(status.as_u16(), 204 | 304) {
            0
        } else {
            length.filter(|length| *length <= LONGEST_BODY)?
        };
        if unread.len() < start + length {
            return Some(Parsed::Unfinished);
        }
        let mut response = Response::new(Body::whole(
            Some(unread.slice(start..)).filter(|body| body.len() == length)?,
        ));
        (*response.status_mut(), *response.headers_mut()) = (status, headers);
        Some(Parsed::Whole(response))
    };
    read().unwrap_or(Parsed::ForHyper)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_request_with_one_plain_length_takes_the_short_way() {
        let take = |text: String| {
            let mut unread = Bytes::from(text);
            (
                request(&mut unread, 1000).map(|request| request.body().bytes().unwrap().len()),
                unread,
            )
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
