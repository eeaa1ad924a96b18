//! An HTTP/1.1 client that allocates nothing for a request, since it must cost less than the server
//! does.
//!
//! It has one request under way at a time, on the caller's task, and reads the whole reply in any
//! of the three framings.

use std::{
    io::{self, Write},
    mem::MaybeUninit,
    pin::Pin,
    task::{self, Waker},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, ensure};
use bytes::BufMut;
use http::Method;
use httparse::{ParserConfig, Status};
use simgate_ue::internal::USER_AGENT;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, ReadBuf};

use super::{
    dial::ByteStream,
    message::{OutgoingRequest, ReplyBuffer},
};

const MAX_HEAD: usize = 64 << 10;
const MAX_HEADERS: usize = 100;

// The least room that is made for a read of a head, and of a body whose length is not known.
const HEAD_READ_SIZE: usize = 2048;
const BODY_READ_SIZE: usize = 4096;

/// A connection that has been idle for less than this is taken to be open without a look.
const ASSUMED_OPEN_FOR: Duration = Duration::from_millis(500);

const CRLF: &[u8] = b"\r\n";
const CLOSED_EARLY: &str = "the server closed the connection before the end of its reply";

/// One HTTP/1.1 connection to a server.
pub(crate) struct Http1Connection {
    socket: Box<dyn ByteStream>,
    /// The request while it is sent, and then what has been read and not yet used.
    buffer: Vec<u8>,
    /// `None` from a request's start to its reply's end, and for good if either side gives up.
    idle_since: Option<Instant>,
}

/// What a reply's head says about the connection.
struct ReplyFraming {
    body_end: BodyEnd,
    keeps_alive: bool,
}

/// How the end of a body is marked.
#[derive(PartialEq, Eq)]
enum BodyEnd {
    Length(usize),
    LastChunk,
    Close,
}

impl Http1Connection {
    pub(crate) fn new(socket: Box<dyn ByteStream>) -> Self {
        Self {
            socket,
            buffer: Vec::new(),
            idle_since: Some(Instant::now()),
        }
    }

    /// Whether it can carry another request.
    ///
    /// A server may close an idle connection, so one that has rested is looked at first.
    pub(crate) fn is_usable(&mut self) -> bool {
        match self.idle_since {
            Some(since) => since.elapsed() < ASSUMED_OPEN_FOR || self.is_open(),
            None => false,
        }
    }

    /// Tries a read without waiting. On an idle connection that is open, there is nothing to read:
    /// no data, no end and no error.
    pub(crate) fn is_open(&mut self) -> bool {
        let mut context = task::Context::from_waker(Waker::noop());
        let mut octet = [0];
        Pin::new(&mut self.socket)
            .poll_read(&mut context, &mut ReadBuf::new(&mut octet))
            .is_pending()
    }

    pub(crate) async fn close(mut self) {
        let _ = self.socket.shutdown().await;
    }

    /// Sends a request, and reads its final reply into `reply`.
    pub(crate) async fn send(
        &mut self,
        request: &OutgoingRequest<'_>,
        reply: &mut ReplyBuffer,
    ) -> Result<()> {
        self.idle_since = None;
        self.buffer.clear();
        write_request(request, &mut self.buffer)?;
        self.socket
            .write_all(&self.buffer)
            .await
            .context("cannot send a request")?;
        self.buffer.clear();

        let framing = self.read_final_head(reply).await?;
        let has_body = request.method != Method::HEAD && !matches!(reply.status, 204 | 304);
        if has_body {
            match framing.body_end {
                BodyEnd::Length(length) => self.read_body(length, reply).await?,
                BodyEnd::LastChunk => self.read_chunks(reply).await?,
                BodyEnd::Close => return self.read_until_close(reply).await,
            }
        }
        ensure!(
            self.buffer.is_empty(),
            "the server sent more than its reply"
        );
        if framing.keeps_alive {
            self.idle_since = Some(Instant::now());
        }
        Ok(())
    }

    /// Reads past any interim replies, such as 100 Continue.
    async fn read_final_head(&mut self, reply: &mut ReplyBuffer) -> Result<ReplyFraming> {
        loop {
            match self.take_head(reply)? {
                Some(framing) if reply.status >= 200 => return Ok(framing),
                Some(_) => {}
                None => self.read_more().await?,
            }
        }
    }

    /// Takes a head off the front of the buffer. `None` until there is a whole one.
    fn take_head(&mut self, reply: &mut ReplyBuffer) -> Result<Option<ReplyFraming>> {
        if self.buffer.is_empty() {
            return Ok(None);
        }
        let mut headers = [const { MaybeUninit::uninit() }; MAX_HEADERS];
        let mut head = httparse::Response::new(&mut []);
        let parsed = ParserConfig::default()
            .parse_response_with_uninit_headers(&mut head, &self.buffer, &mut headers)
            .context("a reply is malformed")?;
        let Status::Complete(length) = parsed else {
            return Ok(None);
        };
        let framing = note_head(&head, reply)?;
        self.buffer.drain(..length);
        Ok(Some(framing))
    }

    /// Adds `length` octets to the body: first those in the buffer, and the rest straight from the
    /// socket.
    async fn read_body(&mut self, length: usize, reply: &mut ReplyBuffer) -> Result<()> {
        reply.reserve_body(length)?;
        let buffered = length.min(self.buffer.len());
        reply.body.extend_from_slice(&self.buffer[..buffered]);
        self.buffer.drain(..buffered);

        let mut rest = (&mut reply.body).limit(length - buffered);
        while rest.has_remaining_mut() {
            let read = self.socket.read_buf(&mut rest).await;
            ensure!(read.context("cannot read a reply")? > 0, CLOSED_EARLY);
        }
        Ok(())
    }

    async fn read_chunks(&mut self, reply: &mut ReplyBuffer) -> Result<()> {
        loop {
            let size = self.read_chunk_size().await?;
            if size == 0 {
                break;
            }
            self.read_body(size.try_into()?, reply).await?;
            let excess = self.skip_line().await?;
            ensure!(excess == 0, "a reply's chunk is longer than it says");
        }
        // Any trailers end with an empty line.
        while self.skip_line().await? > 0 {}
        Ok(())
    }

    async fn read_chunk_size(&mut self) -> Result<u64> {
        loop {
            let parsed = httparse::parse_chunk_size(&self.buffer)
                .map_err(|_| anyhow!("a reply's chunk is malformed"))?;
            if let Status::Complete((line_length, size)) = parsed {
                self.buffer.drain(..line_length);
                return Ok(size);
            }
            self.read_more().await?;
        }
    }

    async fn read_until_close(&mut self, reply: &mut ReplyBuffer) -> Result<()> {
        reply.body.append(&mut self.buffer);
        loop {
            reply.reserve_body(BODY_READ_SIZE)?;
            let read = self.socket.read_buf(&mut reply.body).await;
            if read.context("cannot read a reply")? == 0 {
                return Ok(());
            }
        }
    }

    /// Discards one line, and gives its length without the line end.
    async fn skip_line(&mut self) -> Result<usize> {
        loop {
            let mut pairs = self.buffer.windows(CRLF.len());
            if let Some(length) = pairs.position(|pair| pair == CRLF) {
                self.buffer.drain(..length + CRLF.len());
                return Ok(length);
            }
            self.read_more().await?;
        }
    }

    /// Reads more of a head or a line into the buffer.
    async fn read_more(&mut self) -> Result<()> {
        ensure!(
            self.buffer.len() < MAX_HEAD,
            "a reply's head is over 64 KiB"
        );
        self.buffer.reserve(HEAD_READ_SIZE);
        let read = self.socket.read_buf(&mut self.buffer).await;
        ensure!(read.context("cannot read a reply")? > 0, CLOSED_EARLY);
        Ok(())
    }
}

fn write_request(request: &OutgoingRequest<'_>, out: &mut Vec<u8>) -> io::Result<()> {
    let method = request.method.as_str();
    write_line(out, &[method, " ", request.path, " HTTP/1.1"]);
    write_line(out, &["Host: ", request.authority]);
    write_line(
        out,
        &["User-Agent: ", USER_AGENT, " ", request.product_token],
    );
    for header in request.headers {
        write_line(out, &[header.name.as_str(), ": ", &header.value]);
    }
    if let Some(authorization) = request.authorization {
        write_line(out, &["Authorization: ", authorization]);
    }
    if let Some(length) = request.content_length() {
        write!(out, "Content-Length: {length}\r\n")?;
    }
    out.extend_from_slice(CRLF);
    out.extend_from_slice(request.body);
    Ok(())
}

fn write_line(out: &mut Vec<u8>, parts: &[&str]) {
    for part in parts {
        out.extend_from_slice(part.as_bytes());
    }
    out.extend_from_slice(CRLF);
}

/// Begins `reply` with this head, and works out how its body is framed.
fn note_head(head: &httparse::Response<'_, '_>, reply: &mut ReplyBuffer) -> Result<ReplyFraming> {
    reply.begin(head.code.unwrap_or_default());
    let is_http11 = head.version == Some(1);
    let mut framing = ReplyFraming {
        body_end: BodyEnd::Close,
        keeps_alive: is_http11,
    };
    for httparse::Header { name, value } in head.headers.iter() {
        if name.eq_ignore_ascii_case("content-length") {
            // Transfer-Encoding wins over Content-Length.
            if framing.body_end != BodyEnd::LastChunk {
                let length =
                    parse_length(value).context("a reply's Content-Length is malformed")?;
                framing.body_end = BodyEnd::Length(length);
            }
        } else if name.eq_ignore_ascii_case("transfer-encoding") {
            framing.body_end = BodyEnd::LastChunk;
        } else if name.eq_ignore_ascii_case("connection") {
            framing.keeps_alive &= !asks_to_close(value);
        } else {
            reply.add_header(name, value);
        }
    }
    Ok(framing)
}

fn parse_length(value: &[u8]) -> Option<usize> {
    str::from_utf8(value).ok()?.parse().ok()
}

fn asks_to_close(connection_header: &[u8]) -> bool {
    connection_header
        .split(|byte| *byte == b',')
        .any(|option| option.trim_ascii().eq_ignore_ascii_case(b"close"))
}
