//! A connection's stream as hyper gets it: it reports to the watch, and lingers when it is closed.
//!
//! Closing a socket with unread input resets the connection, which can destroy a reply on its way.
//! So after its own side is shut down, the stream reads and discards for a little while.

use std::{
    io::{self, IoSlice},
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf},
    time::{Instant, Sleep, sleep, timeout},
};

use super::{
    context::HttpVersion,
    watch::{Activity, SharedActivity},
};
use crate::admission::Permit;

/// How long the client has to close its side after we have closed ours.
const LINGER: Duration = Duration::from_secs(2);

const DISCARD_BUFFER_SIZE: usize = 8192;

/// A stream whose reads and writes are noted in an [`Activity`].
pub(super) struct WatchedStream<S> {
    stream: S,
    activity: SharedActivity,
    /// Runs from when our side was shut down.
    linger_timer: Option<Pin<Box<Sleep>>>,
    /// Held here so that a tunnel, which takes the stream from hyper, still counts as a connection.
    _permit: Permit,
}

/// Closes a connection that hyper never had, in the same gentle way.
pub(super) async fn close<S: AsyncRead + AsyncWrite + Unpin>(stream: S, permit: Permit) {
    let activity = Activity::shared(HttpVersion::Http1, Instant::now(), None);
    let mut stream = WatchedStream::new(stream, activity, permit);
    let _ = timeout(LINGER, stream.shutdown()).await;
}

impl<S> WatchedStream<S> {
    pub(super) fn new(stream: S, activity: SharedActivity, permit: Permit) -> Self {
        Self {
            stream,
            activity,
            linger_timer: None,
            _permit: permit,
        }
    }

    fn note_write<T>(&self, written: &Poll<T>) {
        let mut activity = self.activity.lock();
        match written {
            Poll::Pending => activity.note_write_blocked(),
            Poll::Ready(_) => activity.note_write_done(),
        }
    }
}

impl<S: AsyncRead + Unpin> WatchedStream<S> {
    /// Discards input until the client closes, the stream fails, or the time is up.
    fn poll_linger(&mut self, context: &mut Context<'_>) -> Poll<()> {
        let timer = self
            .linger_timer
            .get_or_insert_with(|| Box::pin(sleep(LINGER)));
        let mut space = [0; DISCARD_BUFFER_SIZE];
        while timer.as_mut().poll(context).is_pending() {
            let mut buffer = ReadBuf::new(&mut space);
            let read = ready!(Pin::new(&mut self.stream).poll_read(context, &mut buffer));
            if read.is_err() || buffer.filled().is_empty() {
                break;
            }
        }
        Poll::Ready(())
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for WatchedStream<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(context, buffer))?;
        self.activity.lock().note_read(&buffer.filled()[before..]);
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> AsyncWrite for WatchedStream<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write(context, bytes);
        self.note_write(&written);
        written
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write_vectored(context, slices);
        self.note_write(&written);
        written
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.linger_timer.is_none() {
            ready!(Pin::new(&mut self.stream).poll_shutdown(context))?;
            // What still comes through a tunnel is its reader's, and must not be discarded.
            if self.activity.lock().is_upgraded {
                return Poll::Ready(Ok(()));
            }
        }
        self.poll_linger(context).map(Ok)
    }
}
