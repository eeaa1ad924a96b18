//! Reads text in any usual encoding and with any line ending, a byte or a bounded line at a time.
//!
//! UTF-16 is turned into UTF-8 as it is read. Any other bytes pass as they are, and [`decode`]
//! takes each line or document for UTF-8 if it can, and else for Windows-1252.

use std::{
    io::{BufRead, BufReader, Read},
    mem,
};

use anyhow::{Context, Result, bail};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use zeroize::Zeroizing;

use crate::{
    fault::Place,
    limits::{LINE_LIMIT, LINE_LIMIT_KIB},
};

const USUAL_LINE_LENGTH: usize = 256;

/// A stream of text that knows which line it is in.
pub(crate) struct TextReader<'a> {
    stream: BufReader<Box<dyn Read + 'a>>,
    /// Bytes that were peeked at and are yet to be taken, last first.
    peeked: Vec<u8>,
    line_number: i64,
    is_after_cr: bool,
}

/// One line, without its ending.
pub(super) struct TextLine {
    pub place: Place,
    pub text: Zeroizing<String>,
}

/// Takes bytes for UTF-8 if they are valid as that, and else for Windows-1252.
pub(super) fn decode(bytes: &[u8]) -> Zeroizing<String> {
    if let Ok(text) = str::from_utf8(bytes) {
        return Zeroizing::new(text.to_owned());
    }
    let (text, _had_errors) = WINDOWS_1252.decode_without_bom_handling(bytes);
    Zeroizing::new(text.into_owned())
}

/// Recognises UTF-16 that has no byte order mark, by the zeros in its first two characters.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    match start {
        [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    }
}

impl<'a> TextReader<'a> {
    /// `start` is a copy of the stream's first bytes.
    pub(crate) fn new(start: &[u8], stream: impl Read + 'a) -> Self {
        let stream = DecodeReaderBytesBuilder::new()
            .encoding(unmarked_utf16(start))
            .utf8_passthru(true)
            .strip_bom(true)
            .build(stream);
        Self {
            stream: BufReader::new(Box::new(stream)),
            peeked: Vec::new(),
            line_number: 1,
            is_after_cr: false,
        }
    }

    /// Where the next byte is.
    pub(super) fn place(&self) -> Place {
        Place::line(self.line_number)
    }

    /// Gives `None` at the end of the text. Every line ending comes as one `\n`.
    pub(super) fn next_byte(&mut self) -> Result<Option<u8>> {
        let byte = match self.peeked.pop() {
            Some(byte) => Some(byte),
            None => self.next_from_stream()?,
        };
        if byte == Some(b'\n') {
            self.line_number += 1;
        }
        Ok(byte)
    }

    /// Gives `None` at the end of the text.
    pub(super) fn next_line(&mut self) -> Result<Option<TextLine>> {
        let place = self.place();
        let mut bytes = Zeroizing::new(Vec::with_capacity(USUAL_LINE_LENGTH));
        loop {
            match self.next_byte()? {
                None if bytes.is_empty() => return Ok(None),
                None | Some(b'\n') => break,
                Some(_) if bytes.len() == LINE_LIMIT => bail!(place.fault(format!(
                    "it is over the limit of {LINE_LIMIT_KIB} KiB; check that this is the right \
                     file, with a line to each SIM"
                ))),
                Some(byte) => bytes.push(byte),
            }
        }
        let text = decode(&bytes);
        Ok(Some(TextLine { place, text }))
    }

    /// Gives up to `count` of the next bytes that are not white space, and leaves them to be read.
    pub(super) fn peek_visible(&mut self, count: usize) -> Result<Vec<u8>> {
        let line_number = self.line_number;
        let mut taken = Vec::new();
        let mut visible = Vec::new();
        while visible.len() < count && taken.len() < LINE_LIMIT {
            let Some(byte) = self.next_byte()? else {
                break;
            };
            taken.push(byte);
            if !byte.is_ascii_whitespace() {
                visible.push(byte);
            }
        }
        self.peeked.extend(taken.iter().rev());
        self.line_number = line_number;
        Ok(visible)
    }

    fn next_from_stream(&mut self) -> Result<Option<u8>> {
        loop {
            let buffer = self.stream.fill_buf().context("cannot read the file")?;
            let Some(&byte) = buffer.first() else {
                return Ok(None);
            };
            self.stream.consume(1);
            let is_after_cr = mem::replace(&mut self.is_after_cr, byte == b'\r');
            match byte {
                // The CR before it has ended the line already.
                b'\n' if is_after_cr => {}
                b'\r' => return Ok(Some(b'\n')),
                0 => bail!(self.place().fault(
                    "this is not text, nor a known workbook or database; save the file as CSV in \
                     UTF-8"
                )),
                _ => return Ok(Some(byte)),
            }
        }
    }
}
