//! Hands a connection to hyper as if nothing had been read from it.
//!
//! A server only has to give hyper the unread bytes again. A client has more to do, because its
//! request has already left by the short path, and hyper reads no response to a request that it did
//! not send. So hyper is given a dummy request, whose bytes are discarded here, and only then gets
//! to read the response.

use std::{
    io::{self, IoSlice},
    pin::Pin,
    task::{Context, Poll, Waker},
};

use bytes::Bytes;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// A stream that first gives back the bytes that were read from it and not used.
pub struct Rewind<S> {
    stream: S,
    unread: Bytes,
    phase: RewindPhase,
}

enum RewindPhase {
    /// hyper has not yet written the dummy request. `reader` is woken when it has.
    AwaitingDummyRequest { reader: Option<Waker> },
    /// Reads and writes go through.
    Open,
}

impl<S> Rewind<S> {
    /// For a connection on which a request has begun with `unread`.
    pub(crate) fn server(stream: S, unread: Bytes) -> Self {
        Self {
            stream,
            unread,
            phase: RewindPhase::Open,
        }
    }

    /// For a connection on which a response has begun with `unread`. hyper must then be given one
    /// request with no body, which it will write in one piece.
    pub fn client(stream: S, unread: Bytes) -> Self {
        Self {
            stream,
            unread,
            phase: RewindPhase::AwaitingDummyRequest { reader: None },
        }
    }

    /// Whether the write that is being made is the dummy request. If so, reading may begin.
    fn discards_write(&mut self) -> bool {
        let RewindPhase::AwaitingDummyRequest { reader } = &mut self.phase else {
            return false;
        };
        if let Some(reader) = reader.take() {
            reader.wake();
        }
        self.phase = RewindPhase::Open;
        true
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Rewind<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        out: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if let RewindPhase::AwaitingDummyRequest { reader } = &mut self.phase {
            *reader = Some(context.waker().clone());
            return Poll::Pending;
        }
        if self.unread.is_empty() {
            return Pin::new(&mut self.stream).poll_read(context, out);
        }
        let length = self.unread.len().min(out.remaining());
        out.put_slice(&self.unread.split_to(length));
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Rewind<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        if self.discards_write() {
            Poll::Ready(Ok(bytes.len()))
        } else {
            Pin::new(&mut self.stream).poll_write(context, bytes)
        }
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        if self.discards_write() {
            let length = slices.iter().map(|slice| slice.len()).sum();
            Poll::Ready(Ok(length))
        } else {
            Pin::new(&mut self.stream).poll_write_vectored(context, slices)
        }
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
