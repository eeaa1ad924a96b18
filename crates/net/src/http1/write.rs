//! Writes the heads of messages that take the short way.

use std::{cell::RefCell, io::Write, time::SystemTime};

use http::{HeaderMap, StatusCode, header, request::Parts};

use crate::{message, spelling};

fn headers(out: &mut Vec<u8>, headers: &HeaderMap) {
    for (name, value) in headers {
        spelling::write(name, out);
        out.extend_from_slice(b": ");
        out.extend_from_slice(value.as_bytes());
        out.extend_from_slice(b"\r\n");
    }
}

/// The head must already state the body's length.
pub fn request(head: &Parts, body: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(1024 + body.len());
    [
        head.method.as_str(),
        " ",
        message::target(&head.uri),
        " HTTP/1.1\r\n",
    ]
    .iter()
    .for_each(|part| out.extend_from_slice(part.as_bytes()));
    headers(&mut out, &head.headers);
    out.extend_from_slice(b"\r\n");
    out.extend_from_slice(body);
    out
}

/// `room` is for the body that will be appended.
pub(super) fn response(status: StatusCode, fields: &HeaderMap, room: usize) -> Vec<u8> {
    thread_local!(static DATE: RefCell<(u64, Vec<u8>)> = RefCell::default());
    let mut out = Vec::with_capacity(768 + room);
    let line = [
        "HTTP/1.1 ",
        status.as_str(),
        " ",
        status.canonical_reason().unwrap_or_default(),
        "\r\n",
    ];
    line.iter()
        .for_each(|part| out.extend_from_slice(part.as_bytes()));
    headers(&mut out, fields);
    if !fields.contains_key(header::DATE) {
        DATE.with_borrow_mut(|(second, line)| {
            let now = SystemTime::UNIX_EPOCH
                .elapsed()
                .unwrap_or_default()
                .as_secs();
            if std::mem::replace(second, now) != now {
                line.clear();
                let _ = write!(
                    line,
                    "Date: {}\r\n",
                    httpdate::fmt_http_date(SystemTime::now())
                );
            }
            out.extend_from_slice(line);
        });
    }
    out.extend_from_slice(b"\r\n");
    out
}
