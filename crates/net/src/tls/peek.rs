//! Reads a client's plaintext handshake messages before OpenSSL does, and can hold them back.
//!
//! What is peeked at stays in a buffer, so OpenSSL later reads exactly what the client sent. Once
//! the buffer is empty, reads go straight to the socket.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll},
};

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};
use tokio_openssl::SslStream;

use super::wire::{HANDSHAKE, WireReader};

/// A record's content type, version and length.
const RECORD_HEADER_LENGTH: usize = 5;

/// The most that the records of one message may take, which bounds what a client makes us hold.
const LONGEST_RECORDS: usize = 32 << 10;

const READ_SIZE: usize = 2048;

/// A server's TLS stream.
pub(crate) type AcceptedStream<S> = SslStream<PeekableSocket<S>>;

/// Why a handshake message could not be read.
#[derive(Debug, thiserror::Error)]
pub(crate) enum PeekError {
    #[error("a handshake message is too long")]
    TooLong,
    #[error("the client closed the connection")]
    Closed,
    #[error(transparent)]
    Read(#[from] io::Error),
}

/// A handshake message that OpenSSL has yet to read.
pub(super) struct PeekedMessage {
    /// What follows its type and length.
    pub body: Vec<u8>,
    /// The length on the wire of the records that carried it.
    pub records_length: usize,
}

/// A socket whose next bytes can be looked at, and held back from OpenSSL until a key has come.
pub(crate) struct PeekableSocket<S> {
    socket: S,
    /// What has been read from the socket, and not yet by OpenSSL.
    buffer: BytesMut,
    /// While set, only this much more of the buffer may be read, and nothing from the socket.
    read_limit: Option<usize>,
    has_hit_limit: bool,
}

impl<S: AsyncRead + Unpin> PeekableSocket<S> {
    pub(super) fn new(socket: S) -> Self {
        Self {
            socket,
            buffer: BytesMut::new(),
            read_limit: None,
            has_hit_limit: false,
        }
    }

    /// The next handshake message, which may span several records. `None` if what comes next is no
    /// handshake message, or is of another type.
    pub(super) async fn peek(
        &mut self,
        wanted_type: u8,
    ) -> Result<Option<PeekedMessage>, PeekError> {
        let mut fragments = Vec::new();
        let mut records_length = 0;
        loop {
            let content_start = records_length + RECORD_HEADER_LENGTH;
            self.fill_to(content_start).await?;
            let [HANDSHAKE, _, _, high, low] = self.buffer[records_length..content_start] else {
                return Ok(None);
            };
            records_length = content_start + usize::from(u16::from_be_bytes([high, low]));
            self.fill_to(records_length).await?;
            fragments.extend_from_slice(&self.buffer[content_start..records_length]);

            let mut message = WireReader::new(&fragments);
            if let Some(message_type) = message.u8()
                && let Some(body) = message.vector24()
            {
                if message_type != wanted_type {
                    return Ok(None);
                }
                return Ok(Some(PeekedMessage {
                    body: body.rest().into(),
                    records_length,
                }));
            }
        }
    }

    async fn fill_to(&mut self, length: usize) -> Result<(), PeekError> {
        if length > LONGEST_RECORDS {
            return Err(PeekError::TooLong);
        }
        while self.buffer.len() < length {
            self.buffer.reserve(READ_SIZE);
            if self.socket.read_buf(&mut self.buffer).await? == 0 {
                return Err(PeekError::Closed);
            }
        }
        Ok(())
    }

    /// Lets OpenSSL read only this much of what has been peeked at.
    ///
    /// A read beyond that is pending, and nothing will wake it. So whoever polls OpenSSL must then
    /// look at [`has_hit_limit`](Self::has_hit_limit).
    pub(super) fn limit_reads(&mut self, length: usize) {
        self.read_limit = Some(length);
    }

    /// Whether OpenSSL has asked for more than the limit allows.
    pub(super) fn has_hit_limit(&self) -> bool {
        self.has_hit_limit
    }

    pub(super) fn lift_limit(&mut self) {
        self.read_limit = None;
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for PeekableSocket<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        out: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.read_limit == Some(0) {
            self.has_hit_limit = true;
            return Poll::Pending;
        }
        if self.buffer.is_empty() {
            return Pin::new(&mut self.socket).poll_read(context, out);
        }
        let mut length = self.buffer.len().min(out.remaining());
        if let Some(limit) = &mut self.read_limit {
            length = length.min(*limit);
            *limit -= length;
        }
        out.put_slice(&self.buffer[..length]);
        self.buffer.advance(length);
        if self.buffer.is_empty() {
            // Frees its memory, which the connection would otherwise hold to its end.
            self.buffer = BytesMut::new();
        }
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for PeekableSocket<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}
