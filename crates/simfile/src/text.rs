//! Text in any usual encoding and with any line ending, a bounded line at a time.

use std::io::{BufRead, BufReader, Read};

use anyhow::{Context, Result, bail};
use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use zeroize::Zeroizing;

use super::{LINE_LIMIT, Place};

pub(super) struct Text<'a> {
    stream: BufReader<Box<dyn Read + 'a>>,
    /// Bytes that were looked at and are yet to be taken, last first.
    ahead: Vec<u8>,
    line: i64,
    after_cr: bool,
}

/// What is not UTF-8 is taken as Windows-1252.
pub(super) fn decoded(bytes: &[u8]) -> Zeroizing<String> {
    let text = str::from_utf8(bytes).map_or_else(
        |_| WINDOWS_1252.decode_without_bom_handling(bytes).0,
        Into::into,
    );
    text.into_owned().into()
}

impl<'a> Text<'a> {
    /// `start` is a copy of the stream's first bytes.
    pub(super) fn new(start: &[u8], stream: impl Read + 'a) -> Self {
        let unmarked = match start {
            [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
            [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
            _ => None,
        };
        let mut builder = DecodeReaderBytesBuilder::new();
        let stream = builder
            .encoding(unmarked)
            .utf8_passthru(true)
            .strip_bom(true)
            .build(stream);
        Self {
            stream: BufReader::new(Box::new(stream)),
            ahead: Vec::new(),
            line: 1,
            after_cr: false,
        }
    }

    /// Where the next byte is.
    pub(super) fn place(&self) -> Place {
        Place::line(self.line)
    }

    /// Every line ending comes as one `\n`.
    pub(super) fn byte(&mut self) -> Result<Option<u8>> {
        let byte = loop {
            if let Some(byte) = self.ahead.pop() {
                break byte;
            }
            let Some(&byte) = self
                .stream
                .fill_buf()
                .context("cannot read the file")?
                .first()
            else {
                return Ok(None);
            };
            self.stream.consume(1);
            match (byte, std::mem::replace(&mut self.after_cr, byte == b'\r')) {
                (b'\n', true) => {}
                (b'\r', _) => break b'\n',
                (0, _) => bail!(self.place().fault(
                    "this is not text, nor a known workbook or database; save the file as CSV in UTF-8"
                )),
                _ => break byte,
            }
        };
        self.line += i64::from(byte == b'\n');
        Ok(Some(byte))
    }

    /// The next two bytes that are not white space, which stay to be read.
    pub(super) fn peek(&mut self) -> Result<Vec<u8>> {
        let (line, mut taken, mut marks) = (self.line, Vec::new(), Vec::new());
        while marks.len() < 2 && taken.len() < LINE_LIMIT {
            let Some(byte) = self.byte()? else { break };
            taken.push(byte);
            marks.extend(Some(byte).filter(|byte| !byte.is_ascii_whitespace()));
        }
        self.ahead.extend(taken.iter().rev());
        self.line = line;
        Ok(marks)
    }

    pub(super) fn line(&mut self) -> Result<Option<(Place, Zeroizing<String>)>> {
        let (place, mut bytes) = (self.place(), Zeroizing::new(Vec::with_capacity(256)));
        loop {
            match self.byte()? {
                None if bytes.is_empty() => return Ok(None),
                None | Some(b'\n') => return Ok(Some((place, decoded(&bytes)))),
                Some(_) if bytes.len() == LINE_LIMIT => bail!(place.fault(format!(
                    "it is over the limit of {} KiB; check that this is the right file, with a line to each SIM",
                    LINE_LIMIT >> 10
                ))),
                Some(byte) => bytes.push(byte),
            }
        }
    }
}
