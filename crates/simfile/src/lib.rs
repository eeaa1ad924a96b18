//! Reads subscribers from the files that people have, telling the format from the content.
//!
//! Every reader streams its rows into [`Reading::row`], which alone decides what a cell means.

mod cell;
mod columns;
mod database;
mod delimited;
mod fault;
mod ods;
mod open5gs;
mod options;
mod osmo_hlr;
mod pyhss;
mod pysim;
mod record;
mod sqn;
mod srsran;
mod table;
mod text;
mod transport;
mod vendor;
mod workbook;
mod xls;
mod xlsx;

use std::{
    cell::Cell,
    fs::File,
    io::{self, Read},
    path::Path,
};

use anyhow::{Context, Result, bail};
pub use cell::lost_zeros;
pub use columns::Column;
pub use fault::{Fault, Place};
pub use options::Options;
pub use record::Record;
pub use sqn::SqnBase;
use zeroize::Zeroizing;

/// For a line, a row or a JSON document. It leaves room for the largest GUSS, quoted.
const LINE_LIMIT: usize = 256 << 10;
/// For what cannot be streamed: a workbook, packed or unpacked, and a database that is not in a file.
const SIZE_LIMIT: u64 = 256 << 20;
const WARNING_LIMIT: usize = 20;

#[derive(Clone, Copy)]
pub enum Input<'a> {
    Path(&'a Path),
    Stdin,

    Bytes(&'a [u8]),
}

/// How far the reading has come.
#[derive(Debug, Default, Clone, Copy)]
pub struct Progress {
    pub rows: u64,
    /// The bytes read and the bytes in all, where that says how much is left.
    pub bytes: Option<(u64, u64)>,
}

/// What was recognised.
#[derive(Default)]
pub struct Found {
    pub format: &'static str,
    pub columns: Vec<Column>,
    pub warnings: Vec<String>,
}

/// Takes each subscriber or fault in turn. An error from it ends the reading.
type Sink<'a> = &'a mut dyn FnMut(Result<Record, Fault>, Progress) -> Result<()>;

struct Reading<'a> {
    options: &'a Options,
    sink: Sink<'a>,
    found: Found,
    rows: u64,
    bytes: Option<(&'a Cell<u64>, u64)>,
    sqns: sqn::Reader,
}

impl Reading<'_> {
    fn emit(&mut self, item: Result<Record, Fault>) -> Result<()> {
        let bytes = self.bytes.map(|(read, total)| (read.get(), total));
        (self.sink)(
            item,
            Progress {
                rows: self.rows,
                bytes,
            },
        )
    }

    /// Reports a fault after which reading can go on. Any other is returned as an error.
    fn fault(&mut self, fault: Fault) -> Result<()> {
        self.emit(Err(fault))
    }

    fn warn(&mut self, warning: impl Into<String>) {
        let (warnings, warning) = (&mut self.found.warnings, warning.into());
        if warnings.len() < WARNING_LIMIT && !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }

    fn row(&mut self, row: &record::Row<'_>) -> Result<()> {
        self.rows += 1;
        for column in row
            .columns()
            .filter(|column| !(self.options.profiles_only && column.is_credential()))
        {
            if !self.found.columns.contains(&column) {
                self.found.columns.push(column);
            }
        }
        match record::read(row, self.options, &mut self.sqns) {
            Ok(record) => self.emit(Ok(record)),
            Err(faults) => faults.into_iter().try_for_each(|fault| self.fault(fault)),
        }
    }
}

struct Counted<'a>(Box<dyn Read + 'a>, &'a Cell<u64>);

impl Read for Counted<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0
            .read(buffer)
            .inspect(|count| self.1.set(self.1.get() + *count as u64))
    }
}

/// Gives the stream, and its length unless it is a pipe.
fn open(input: Input<'_>) -> io::Result<(Box<dyn Read + '_>, Option<u64>)> {
    Ok(match input {
        Input::Path(path) => {
            let file = File::open(path)?;
            let metadata = file.metadata()?;
            (Box::new(file), metadata.is_file().then_some(metadata.len()))
        }
        Input::Stdin => (Box::new(io::stdin()), None),
        Input::Bytes(bytes) => (Box::new(bytes), Some(bytes.len() as u64)),
    })
}

fn whole(stream: impl Read, length: Option<u64>, cure: &str) -> Result<Zeroizing<Vec<u8>>> {
    let mut bytes = Zeroizing::new(Vec::new());
    if length.is_some_and(|length| length > SIZE_LIMIT)
        || stream.take(SIZE_LIMIT + 1).read_to_end(&mut bytes)? as u64 > SIZE_LIMIT
    {
        bail!(Fault::of_file(format!(
            "the file is over the limit of {} MiB; {cure}",
            SIZE_LIMIT >> 20
        )));
    }
    Ok(bytes)
}

/// A [`Fault`] that ends the reading comes back as the error; all others go to `sink`.
pub fn read(
    input: Input<'_>,
    options: &Options,
    mut sink: impl FnMut(Result<Record, Fault>, Progress) -> Result<()>,
) -> Result<Found> {
    let (count, mut start) = (Cell::new(0), Zeroizing::new(Vec::new()));
    let (stream, length) = open(input).context("cannot open the file")?;
    let mut stream = Counted(stream, &count);
    stream
        .by_ref()
        .take(32)
        .read_to_end(&mut start)
        .context("cannot read the file")?;
    let stream = start.chain(stream);
    let (found, sqns) = Default::default();
    let mut reading = Reading {
        options,
        sink: &mut sink,
        found,
        rows: 0,
        bytes: None,
        sqns,
    };
    match (&start[..], input) {
        (start, Input::Path(path)) if start.starts_with(database::MAGIC) && length.is_some() => {
            database::read_file(path, start, &mut reading)?;
        }
        (start, _) if start.starts_with(database::MAGIC) => {
            database::read_bytes(
                whole(stream, length, "import the database by its path")?,
                &mut reading,
            )?;
        }
        ([b'P', b'K', 3, 4, ..], _) => {
            workbook::read_zipped(&whole(stream, length, workbook::CURE)?, &mut reading)?;
        }
        ([0xd0, 0xcf, 0x11, 0xe0, ..], _) => {
            xls::read(&whole(stream, length, workbook::CURE)?, &mut reading)?
        }
        ([0x1f, 0x8b, ..], _) => bail!(Fault::of_file(
            "the file is compressed with gzip; unpack it first"
        )),
        (start, _) => {
            reading.bytes = length.map(|length| (&count, length));
            let mut text = text::Text::new(start, stream);
            if open5gs::is_next(&mut text)? {
                open5gs::read(&mut text, &mut reading)?;
            } else {
                delimited::read(&mut text, &mut reading)?;
            }
        }
    }
    if let Some(place) = reading.sqns.assumed_decimal() {
        reading.warn(format!(
            "SQNs were read as decimal, from {place}; if they are hex, import again with --sqn-base hex"
        ));
    }
    Ok(reading.found)
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    const SAMPLES: [&str; 4] = [
        "imsi,k,opc\r\n001010000000001,KEY,KEY\r\n\n",
        "ue,mil,001010000000001,KEY,opc,KEY,8000,000000000020,7,dynamic\n",
        "Quantity : 1\nvar_out: IMSI/KI/OPC\n001010000000001 KEY KEY\n",
        r#"[{"imsi": "001010000000001", "security": {"k": "KEY", "opc": "KEY", "sqn": 97}}]"#,
    ];

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 4000, ..ProptestConfig::default()
        })]

        #[test]
        fn damage_never_changes_a_key_loses_a_row_or_gets_a_key_quoted(
            sample in 0..SAMPLES.len(),
            at in any::<prop::sample::Index>(),
            damage in "[,;:{}\"'\r\né\\\\ ]{1,3}",
        ) {
            let mut text = SAMPLES[sample].replace("KEY", &"5a".repeat(16));
            text.insert_str(at.index(text.len()), &damage);
            let (mut keys, mut faults) = (Vec::new(), String::new());
            let outcome = read(Input::Bytes(text.as_bytes()), &Options::default(), |item, _| {
                match item {
                    Ok(record) => keys.push(record.entry.keys.unwrap().pack()?.1.to_vec()),
                    Err(fault) => faults += &fault.to_string(),
                }
                Ok(())
            });
            faults.extend(outcome.err().map(|error| format!("{error:#}")));
            prop_assert!(!faults.contains("5a5a"));
            prop_assert!(!faults.is_empty() || keys == [[0x5a; 32]], "{text}");
        }
    }
}
