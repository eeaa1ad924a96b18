//! The way in: tells the format from a file's first bytes, and runs its reader.

use std::{cell::Cell, io::Read};

use anyhow::{Context, Result, bail};
use zeroize::Zeroizing;

use crate::{
    collector::{Collector, FileSummary, Progress},
    fault::Fault,
    formats::{
        database,
        text::{TextReader, csv, open5gs},
        workbook::{self, xls, zipped},
    },
    input::{CountedInput, Input, read_whole},
    options::Options,
    record::Record,
};

/// How many bytes are read ahead. They hold every signature, and the part of SQLite's header that
/// tells of a write-ahead log.
const START_LENGTH: u64 = 32;

/// The kinds of file that the first bytes tell apart.
enum Container {
    Sqlite,
    /// An `.xlsx` or `.ods` workbook.
    Zip,
    /// Microsoft's compound file, which holds an `.xls` workbook.
    CompoundFile,
    Gzip,
    /// Whatever has none of the signatures.
    Text,
}

impl Container {
    fn of(start: &[u8]) -> Self {
        if start.starts_with(b"SQLite format 3\0") {
            Self::Sqlite
        } else if start.starts_with(b"PK\x03\x04") {
            Self::Zip
        } else if start.starts_with(b"\xd0\xcf\x11\xe0") {
            Self::CompoundFile
        } else if start.starts_with(b"\x1f\x8b") {
            Self::Gzip
        } else {
            Self::Text
        }
    }
}

/// Reads a file of any known format, and hands each record or fault to `sink` in the file's order.
///
/// A [`Fault`] after which nothing more can be read comes back as the error instead. An error from
/// `sink` ends the reading too, and comes back as it is.
pub fn read(
    input: Input<'_>,
    options: &Options,
    mut sink: impl FnMut(Result<Record, Fault>, Progress) -> Result<()>,
) -> Result<FileSummary> {
    let bytes_read = Cell::new(0);
    let mut file = CountedInput::open(input, &bytes_read).context("cannot open the file")?;
    let length = file.length;

    let mut start = Zeroizing::new(Vec::new());
    file.by_ref()
        .take(START_LENGTH)
        .read_to_end(&mut start)
        .context("cannot read the file")?;
    // A pipe cannot be rewound, so those bytes are put back in front of the rest.
    let stream = start.chain(file);

    let mut collector = Collector::new(options, &mut sink);
    match Container::of(&start) {
        Container::Sqlite => match input {
            // SQLite can read a regular file where it lies, whatever its size.
            Input::Path(path) if length.is_some() => {
                database::read_file(path, &start, &mut collector)?;
            }
            _ => {
                let bytes = read_whole(stream, length, "import the database by its path")?;
                database::read_bytes(bytes, &mut collector)?;
            }
        },
        Container::Zip => {
            let bytes = read_whole(stream, length, workbook::CURE_FOR_SIZE)?;
            zipped::read(&bytes, &mut collector)?;
        }
        Container::CompoundFile => {
            let bytes = read_whole(stream, length, workbook::CURE_FOR_SIZE)?;
            xls::read(&bytes, &mut collector)?;
        }
        Container::Gzip => bail!(Fault::of_file(
            "the file is compressed with gzip; unpack it first"
        )),
        Container::Text => {
            if let Some(length) = length {
                collector.count_bytes(&bytes_read, length);
            }
            read_text(TextReader::new(&start, stream), &mut collector)?;
        }
    }
    Ok(collector.finish())
}

fn read_text(mut text: TextReader<'_>, collector: &mut Collector<'_>) -> Result<()> {
    if open5gs::starts_here(&mut text)? {
        open5gs::read(&mut text, collector)
    } else {
        // A vendor's batch shows itself only some lines down, so the CSV reader looks out for it.
        csv::read(&mut text, collector)
    }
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
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            cases: 4000,
            ..ProptestConfig::default()
        })]

        #[test]
        fn damage_never_changes_a_key_loses_a_row_or_gets_a_key_quoted(
            sample in 0..SAMPLES.len(),
            at in any::<prop::sample::Index>(),
            damage in "[,;:{}\"'\r\né\\\\ ]{1,3}",
        ) {
            let mut text = SAMPLES[sample].replace("KEY", &"5a".repeat(16));
            text.insert_str(at.index(text.len()), &damage);
            let mut keys = Vec::new();
            let mut faults = String::new();
            let outcome = read(Input::Bytes(text.as_bytes()), &Options::default(), |item, _| {
                match item {
                    Ok(record) => keys.push(record.entry.keys.unwrap().packed()?.secret.to_vec()),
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
