//! Where the bytes of a file come from.

use std::{
    cell::Cell,
    fs::File,
    io::{self, Read},
    path::Path,
};

use anyhow::{Result, bail};
use zeroize::Zeroizing;

use crate::{
    fault::Fault,
    limits::{SIZE_LIMIT, SIZE_LIMIT_MIB},
};

/// A file to be read.
#[derive(Clone, Copy)]
pub enum Input<'a> {
    /// A file on disk, or a named pipe.
    Path(&'a Path),
    /// Standard input.
    Stdin,
    /// A file that is in memory already, such as an upload.
    Bytes(&'a [u8]),
}

/// An open input, which counts the bytes that are read from it.
pub(crate) struct CountedInput<'a> {
    stream: Box<dyn Read + 'a>,
    bytes_read: &'a Cell<u64>,
    /// It is unknown for a pipe.
    pub length: Option<u64>,
}

impl<'a> CountedInput<'a> {
    pub(crate) fn open(input: Input<'a>, bytes_read: &'a Cell<u64>) -> io::Result<Self> {
        let (stream, length): (Box<dyn Read>, _) = match input {
            Input::Path(path) => {
                let file = File::open(path)?;
                let metadata = file.metadata()?;
                (Box::new(file), metadata.is_file().then_some(metadata.len()))
            }
            Input::Stdin => (Box::new(io::stdin()), None),
            Input::Bytes(bytes) => (Box::new(bytes), Some(bytes.len() as u64)),
        };
        Ok(Self {
            stream,
            bytes_read,
            length,
        })
    }
}

impl Read for CountedInput<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.stream.read(buffer)?;
        self.bytes_read.update(|so_far| so_far + count as u64);
        Ok(count)
    }
}

/// Reads a file that cannot be streamed. `cure` tells the operator what to do if it is too large.
pub(crate) fn read_whole(
    stream: impl Read,
    length: Option<u64>,
    cure: &str,
) -> Result<Zeroizing<Vec<u8>>> {
    let too_large = || {
        Fault::of_file(format!(
            "the file is over the limit of {SIZE_LIMIT_MIB} MiB; {cure}"
        ))
    };
    if length.is_some_and(|length| length > SIZE_LIMIT) {
        bail!(too_large());
    }
    let mut bytes = Zeroizing::new(Vec::new());
    stream.take(SIZE_LIMIT + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > SIZE_LIMIT {
        bail!(too_large());
    }
    Ok(bytes)
}
