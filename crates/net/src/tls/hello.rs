//! Reads a client's plaintext handshake messages before OpenSSL does.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll},
};

use anyhow::{Result, ensure};
use bytes::{Buf, BytesMut};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};

const HANDSHAKE: u8 = 22;
const LONGEST: usize = 32 << 10;

/// A socket whose first bytes can be looked at, and held back from OpenSSL until a key has come.
pub struct Feed<S> {
    socket: S,
    buffer: BytesMut,
    /// While set, only this much of the buffer may be read, and nothing from the socket.
    pub(super) ration: Option<usize>,
    pub(super) is_starved: bool,
}

impl<S: AsyncRead + Unpin> Feed<S> {
    pub(super) fn new(socket: S) -> Self {
        Self {
            socket,
            buffer: BytesMut::new(),
            ration: None,
            is_starved: false,
        }
    }

    async fn fill(&mut self, length: usize) -> Result<()> {
        ensure!(length <= LONGEST, "a handshake message is too long");
        while self.buffer.len() < length {
            self.buffer.reserve(2048);
            ensure!(
                self.socket.read_buf(&mut self.buffer).await? > 0,
                "the client closed the connection"
            );
        }
        Ok(())
    }

    /// The body of the next handshake message if it is of this kind, and the length of its records.
    pub(super) async fn peek(&mut self, kind: u8) -> Result<Option<(Vec<u8>, usize)>> {
        let (mut message, mut end) = (Vec::new(), 0);
        loop {
            self.fill(end + 5).await?;
            if self.buffer[end] != HANDSHAKE {
                return Ok(None);
            }
            let start = end + 5;
            end = start
                + usize::from(u16::from_be_bytes([
                    self.buffer[start - 2],
                    self.buffer[start - 1],
                ]));
            self.fill(end).await?;
            message.extend_from_slice(&self.buffer[start..end]);
            if let Some(body) = message.get(1..).and_then(|rest| Reader(rest).vector(3)) {
                return Ok((message[0] == kind).then(|| (body.0.into(), end)));
            }
        }
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Feed<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        out: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.ration == Some(0) {
            self.is_starved = true;
            return Poll::Pending;
        }
        if self.buffer.is_empty() {
            return Pin::new(&mut self.socket).poll_read(context, out);
        }
        let length = self
            .buffer
            .len()
            .min(out.remaining())
            .min(self.ration.unwrap_or(usize::MAX));
        out.put_slice(&self.buffer[..length]);
        self.buffer.advance(length);
        self.ration = self.ration.map(|ration| ration - length);
        if self.buffer.is_empty() {
            self.buffer = BytesMut::new();
        }
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Feed<S> {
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

pub(super) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }

    fn number(&mut self, octets: usize) -> Option<usize> {
        Some(
            self.take(octets)?
                .iter()
                .fold(0, |number, octet| number << 8 | usize::from(*octet)),
        )
    }

    /// Content that follows its own length.
    pub(super) fn vector(&mut self, length_octets: usize) -> Option<Self> {
        self.number(length_octets)
            .and_then(|length| self.take(length))
            .map(Self)
    }

    fn codes(mut self) -> impl Iterator<Item = u16> {
        std::iter::from_fn(move || self.number(2).map(|code| code as u16))
    }
}

#[derive(Default)]
pub(super) struct Hello {
    /// The highest that it offers.
    pub version: u16,
    pub session: Vec<u8>,
    pub suites: Vec<u16>,
    pub name: Option<String>,
    /// Of TLS 1.3 pre-shared keys, or tickets.
    pub identities: Vec<Vec<u8>>,
    /// Whether it offers the one PSK mode that 3GPP allows.
    pub has_psk_dhe: bool,
}

impl Hello {
    /// RFC 8446 4.1.2.
    pub(super) fn parse(body: &[u8]) -> Option<Self> {
        let mut body = Reader(body);
        let mut hello = Self {
            version: body.number(2)?.min(0x0303) as u16,
            ..Self::default()
        };
        body.take(32)?;
        hello.session = body.vector(1)?.0.into();
        hello.suites = body.vector(2)?.codes().collect();
        body.vector(1)?;
        let mut extensions = body.vector(2).unwrap_or(Reader(&[]));
        while let Some(kind) = extensions.number(2) {
            let mut content = extensions.vector(2)?;
            match kind {
                0 => {
                    let name = Reader(content.vector(2)?.0.get(1..)?).vector(2)?.0;
                    hello.name = Some(str::from_utf8(name).ok()?.to_ascii_lowercase());
                }
                41 => {
                    let mut offers = content.vector(2)?;
                    hello.identities = std::iter::from_fn(|| {
                        Some(
                            offers
                                .vector(2)
                                .filter(|_| offers.take(4).is_some())?
                                .0
                                .into(),
                        )
                    })
                    .collect();
                }
                45 => hello.has_psk_dhe = content.vector(1)?.0.contains(&1),
                43 => {
                    hello.version = content
                        .vector(1)?
                        .codes()
                        .filter(|version| *version <= 0x0304)
                        .max()?
                }
                _ => {}
            }
        }
        Some(hello)
    }
}

/// Peeks, and then reads as OpenSSL would. Gives the message, the size of what it parsed to, and what was read.
#[cfg(fuzzing)]
pub async fn fuzz(socket: impl AsyncRead + Unpin, kind: u8) -> (Option<Vec<u8>>, usize, Vec<u8>) {
    let (mut feed, mut passed) = (Feed::new(socket), Vec::new());
    let message = feed.peek(kind).await.ok().flatten().map(|(body, _)| body);
    let size = message
        .as_deref()
        .and_then(Hello::parse)
        .map_or(0, |hello| {
            let advice = super::profile::advice(crate::settings::TlsProfile::Modern, &hello);
            assert!(hello.version <= 0x0304 && advice.len() < 400);
            let names = hello.identities.concat().len() + hello.name.map_or(0, |name| name.len());
            hello.session.len() + hello.suites.len() * 2 + names
        });
    let _ = feed.read_to_end(&mut passed).await;
    (message, size, passed)
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 3000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
        })]

        #[test]
        fn a_hello_is_read_whole_and_a_damaged_one_yields_no_more(at in 0..86usize, byte in any::<u8>()) {
            let extensions = b"\0\x2b\0\0\0\x06\0\x04\0\0\x01A\0\x2b\0\x05\x04\x7a\x7a\x03\x04\0\x29\0\x10\0\x0e\0\x01a\0\0\0\0\0\x01b\0\0\0\0";
            let mut body = [&[3, 3][..], &[0; 33], b"\0\x02\x13\x01\x01\0\0\x27", &extensions[2..]].concat();
            let hello = super::Hello::parse(&body).unwrap();
            prop_assert_eq!((hello.version, hello.name.unwrap(), hello.identities), (0x0304, "a".into(), vec![vec![b'a'], vec![b'b']]));
            let length = body.len();
            body[at % length] = byte;
            prop_assert!(super::Hello::parse(&body).is_none_or(|hello| hello.identities.concat().len() < length));
        }
    }
}
