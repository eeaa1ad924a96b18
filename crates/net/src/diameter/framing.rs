//! Cuts a stream into Diameter messages, within limits on their size.

use std::io;

use simgate_proto::{
    ParseError,
    diameter::{Fault, Message},
};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite};
use zeroize::Zeroizing;

/// Twice the largest GUSS.
const LARGEST_ANSWER: usize = 128 << 10;
const LARGEST_REQUEST: usize = 32 << 10;
const MOST_AVPS: usize = 256;

/// Where a message has its flags: after the version and the length.
const FLAGS_OFFSET: usize = 4;

const READ_SIZE: usize = 16 << 10;

/// A stream to a peer, with or without TLS.
pub(super) trait PeerStream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> PeerStream for T {}

/// Why no further message can be read from a stream.
#[derive(Debug, thiserror::Error)]
pub(super) enum FramingError {
    #[error("it closed the connection")]
    Closed,
    #[error("it sent a message of {0} octets")]
    TooLong(usize),
    #[error("it sent a message of {0} AVPs")]
    TooManyAvps(usize),
    #[error(transparent)]
    Malformed(#[from] ParseError),
    #[error(transparent)]
    Read(#[from] io::Error),
}

/// A message from a peer.
pub(super) struct ReceivedMessage {
    pub message: Message,
    /// Set if one of its AVPs is broken. The message then has only those before that one.
    pub fault: Option<Fault>,
}

impl ReceivedMessage {
    pub(super) fn is_request(&self) -> bool {
        self.message.flags & Message::REQUEST != 0
    }
}

/// What has been read from one stream and not yet given out. It is wiped, since it may hold keys.
#[derive(Default)]
pub(super) struct MessageReader {
    buffer: Zeroizing<Vec<u8>>,
    /// Where the next message starts in the buffer.
    start: usize,
}

impl MessageReader {
    /// The next message. The future may be dropped without losing bytes.
    pub(super) async fn next(
        &mut self,
        stream: &mut (impl AsyncRead + Unpin),
    ) -> Result<ReceivedMessage, FramingError> {
        loop {
            if let Some(received) = self.take_buffered()? {
                return Ok(received);
            }
            self.buffer.drain(..self.start);
            self.start = 0;
            self.buffer.reserve(READ_SIZE);
            if stream.read_buf(&mut *self.buffer).await? == 0 {
                return Err(FramingError::Closed);
            }
        }
    }

    /// `None` until a whole message has come. One that is too long is refused before that.
    fn take_buffered(&mut self) -> Result<Option<ReceivedMessage>, FramingError> {
        let unread = &self.buffer[self.start..];
        let Some(version_and_length) = unread.first_chunk() else {
            return Ok(None);
        };
        let length = Message::length(*version_and_length)?;
        let largest = match unread.get(FLAGS_OFFSET) {
            Some(flags) if flags & Message::REQUEST != 0 => LARGEST_REQUEST,
            _ => LARGEST_ANSWER,
        };
        if length > largest {
            return Err(FramingError::TooLong(length));
        }
        let Some(bytes) = unread.get(..length) else {
            return Ok(None);
        };
        self.start += length;
        let (message, fault) = Message::decode(bytes)?;
        if message.avps.len() > MOST_AVPS {
            return Err(FramingError::TooManyAvps(message.avps.len()));
        }
        Ok(Some(ReceivedMessage { message, fault }))
    }
}
