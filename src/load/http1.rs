//! An HTTP/1.1 client that allocates nothing for a request, since it must cost less than the server does.

use std::{
    io::Write,
    pin::Pin,
    task::{Context as Task, Waker},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, ensure};
use bytes::BufMut;
use http::Method;
use httparse::Status;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, ReadBuf};

use super::{
    dial::Socket,
    message::{Call, Reply, USER_AGENT},
};

const LONGEST_HEAD: usize = 64 << 10;
const CLOSED: &str = "the server closed the connection before the end of its reply";

enum Framing {
    Length(usize),
    Chunks,
    UntilClose,
}

pub(super) struct Http1 {
    socket: Box<dyn Socket>,
    /// The request, and then what has been read and not yet used.
    buffer: Vec<u8>,
    /// `None` from a request's start to its reply's end, and for good if either side gives up.
    idle_since: Option<Instant>,
}

impl Http1 {
    pub(super) fn new(socket: Box<dyn Socket>) -> Self {
        Self {
            socket,
            buffer: Vec::new(),
            idle_since: Some(Instant::now()),
        }
    }

    /// A server may close an idle connection, so one that has rested is looked at first.
    pub(super) fn is_usable(&mut self) -> bool {
        self.idle_since
            .is_some_and(|since| since.elapsed() < Duration::from_millis(500) || self.is_open())
    }

    pub(super) fn is_open(&mut self) -> bool {
        let mut task = Task::from_waker(Waker::noop());
        Pin::new(&mut self.socket)
            .poll_read(&mut task, &mut ReadBuf::new(&mut [0]))
            .is_pending()
    }

    pub(super) async fn close(mut self) {
        let _ = self.socket.shutdown().await;
    }

    fn write_request(&mut self, call: &Call<'_>) -> Result<()> {
        let out = &mut self.buffer;
        out.clear();
        let mut put = |parts: &[&str]| {
            parts
                .iter()
                .for_each(|part| out.extend_from_slice(part.as_bytes()))
        };
        put(&[
            call.method.as_str(),
            " ",
            call.path,
            " HTTP/1.1\r\nHost: ",
            call.authority,
        ]);
        put(&["\r\nUser-Agent: ", USER_AGENT, " ", call.token, "\r\n"]);
        call.headers
            .iter()
            .for_each(|(name, value)| put(&[name.as_str(), ": ", value, "\r\n"]));
        call.authorization
            .iter()
            .for_each(|value| put(&["Authorization: ", value, "\r\n"]));
        if let Some(length) = call.content_length() {
            write!(out, "Content-Length: {length}\r\n")?;
        }
        out.extend_from_slice(b"\r\n");
        out.extend_from_slice(call.body);
        Ok(())
    }

    pub(super) async fn send(&mut self, call: &Call<'_>, reply: &mut Reply) -> Result<()> {
        self.idle_since = None;
        self.write_request(call)?;
        self.socket
            .write_all(&self.buffer)
            .await
            .context("cannot send a request")?;
        self.buffer.clear();
        let (framing, stays_open) = loop {
            match self.take_head(reply)? {
                Some(_) if reply.status < 200 => {}
                Some(head) => break head,
                None => self.fill().await?,
            }
        };
        match framing {
            _ if call.method == Method::HEAD || matches!(reply.status, 204 | 304) => {}
            Framing::Length(length) => self.take_body(length, reply).await?,
            Framing::Chunks => self.take_chunks(reply).await?,
            Framing::UntilClose => {
                reply.body.append(&mut self.buffer);
                loop {
                    reply.make_room(4096)?;
                    if self
                        .socket
                        .read_buf(&mut reply.body)
                        .await
                        .context("cannot read a reply")?
                        == 0
                    {
                        return Ok(());
                    }
                }
            }
        }
        ensure!(
            self.buffer.is_empty(),
            "the server sent more than its reply"
        );
        self.idle_since = stays_open.then(Instant::now);
        Ok(())
    }

    async fn fill(&mut self) -> Result<()> {
        ensure!(
            self.buffer.len() < LONGEST_HEAD,
            "a reply's head is over 64 KiB"
        );
        self.buffer.reserve(2048);
        ensure!(
            self.socket
                .read_buf(&mut self.buffer)
                .await
                .context("cannot read a reply")?
                > 0,
            CLOSED
        );
        Ok(())
    }

    /// How the body is framed, and whether the connection stays open. `None` until the head is whole.
    fn take_head(&mut self, reply: &mut Reply) -> Result<Option<(Framing, bool)>> {
        if self.buffer.is_empty() {
            return Ok(None);
        }
        let (mut headers, mut head) = (
            [const { std::mem::MaybeUninit::uninit() }; 100],
            httparse::Response::new(&mut []),
        );
        let parsed = httparse::ParserConfig::default().parse_response_with_uninit_headers(
            &mut head,
            &self.buffer,
            &mut headers,
        );
        let Status::Complete(length) = parsed.context("a reply is malformed")? else {
            return Ok(None);
        };
        reply.begin(head.code.unwrap_or_default());
        let (mut framing, mut stays_open) = (Framing::UntilClose, head.version == Some(1));
        for httparse::Header { name, value } in head.headers.iter() {
            if name.eq_ignore_ascii_case("content-length") && !matches!(framing, Framing::Chunks) {
                let length = str::from_utf8(value)
                    .ok()
                    .and_then(|digits| digits.parse().ok());
                framing = Framing::Length(length.context("a reply's Content-Length is malformed")?);
            } else if name.eq_ignore_ascii_case("transfer-encoding") {
                framing = Framing::Chunks;
            } else if name.eq_ignore_ascii_case("connection") {
                stays_open &= !value
                    .split(|byte| *byte == b',')
                    .any(|word| word.trim_ascii().eq_ignore_ascii_case(b"close"));
            } else {
                reply.note_header(name, value);
            }
        }
        self.buffer.drain(..length);
        Ok(Some((framing, stays_open)))
    }

    async fn take_body(&mut self, length: usize, reply: &mut Reply) -> Result<()> {
        reply.make_room(length)?;
        let buffered = length.min(self.buffer.len());
        reply.body.extend_from_slice(&self.buffer[..buffered]);
        self.buffer.drain(..buffered);
        let mut rest = (&mut reply.body).limit(length - buffered);
        while rest.has_remaining_mut() {
            ensure!(
                self.socket
                    .read_buf(&mut rest)
                    .await
                    .context("cannot read a reply")?
                    > 0,
                CLOSED
            );
        }
        Ok(())
    }

    async fn take_chunks(&mut self, reply: &mut Reply) -> Result<()> {
        loop {
            let size = httparse::parse_chunk_size(&self.buffer)
                .map_err(|_| anyhow!("a reply's chunk is malformed"))?;
            let Status::Complete((start, length)) = size else {
                self.fill().await?;
                continue;
            };
            self.buffer.drain(..start);
            if length == 0 {
                while !self.skip_line().await? {}
                return Ok(());
            }
            self.take_body(length.try_into()?, reply).await?;
            ensure!(
                self.skip_line().await?,
                "a reply's chunk is longer than it says"
            );
        }
    }

    /// Says whether the line was empty.
    async fn skip_line(&mut self) -> Result<bool> {
        loop {
            if let Some(length) = self.buffer.windows(2).position(|pair| pair == b"\r\n") {
                self.buffer.drain(..length + 2);
                return Ok(length == 0);
            }
            self.fill().await?;
        }
    }
}
