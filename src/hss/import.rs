//! Reads subscribers from CSV. An error names the line and the column, and never quotes a cell.

use std::{collections::HashMap, str::FromStr};

use anyhow::{Context, Result, bail, ensure};
use simgate_proto::ParseError;

use crate::{sim, store::Entry};

const COLUMNS: [&str; 6] = ["imsi", "amf", "sqn", "msisdn", "impi", "gba_u"];

pub(crate) struct Table {
    /// Each with its line.
    pub entries: Vec<(u64, Entry)>,
    /// Columns that mean nothing to us, counted from 1.
    pub skipped: Vec<usize>,
}

/// Without `with_keys`, any key columns are left unread.
pub(crate) fn read(text: &str, with_keys: bool) -> Result<Table> {
    let header = text.lines().find(|line| !line.trim().is_empty()).context("the file is empty")?;
    let delimiter =
        [b',', b';', b'\t'].into_iter().find(|byte| header.as_bytes().contains(byte)).unwrap_or(b',');
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true).trim(csv::Trim::All);
    let records = builder.from_reader(text.as_bytes()).into_records();
    let mut records =
        records.filter(|record| !record.as_ref().is_ok_and(|cells| cells.iter().all(str::is_empty)));
    let header = records.next().context("the file is empty")??;
    let (places, skipped) = columns(&header, with_keys)?;

    let (mut entries, mut lines) = (Vec::new(), HashMap::new());
    let (mut line, mut counted) = (1, 0);
    for record in records {
        let record = record?;
        // The reader's own position is before the line ends that it has yet to skip.
        let offset = record.position().map_or(counted, |position| position.byte() as usize);
        let start =
            offset + text.as_bytes()[offset..].iter().take_while(|byte| b"\r\n".contains(byte)).count();
        line += text.as_bytes()[counted..start].iter().filter(|byte| **byte == b'\n').count() as u64;
        counted = start;
        let (cells, wanted) = (record.len(), header.len());
        ensure!(cells == wanted, "line {line}: {cells} cells, where the header has {wanted}");
        let cell = |name: &str| {
            places.get(name).and_then(|place| record.get(*place)).filter(|cell| !cell.is_empty())
        };
        let entry = entry(cell, with_keys).with_context(|| format!("line {line}"))?;
        if let Some(first) = lines.insert(entry.imsi.clone(), line) {
            bail!("line {line}: the IMSI {} is also on line {first}", entry.imsi);
        }
        entries.push((line, entry));
    }
    Ok(Table { entries, skipped })
}

fn columns(
    header: &csv::StringRecord,
    with_keys: bool,
) -> Result<(HashMap<&'static str, usize>, Vec<usize>)> {
    let (mut places, mut skipped) = (HashMap::new(), Vec::new());
    for (place, title) in header.iter().enumerate() {
        let title = if title.eq_ignore_ascii_case("ki") { "k" } else { title };
        match COLUMNS.into_iter().chain(sim::KEY_FIELDS).find(|name| name.eq_ignore_ascii_case(title)) {
            Some(name) => ensure!(places.insert(name, place).is_none(), "the header has two {name} columns"),
            None => skipped.push(place + 1),
        }
    }
    for name in ["imsi"].into_iter().chain((with_keys && !places.contains_key("algorithm")).then_some("k")) {
        ensure!(
            places.contains_key(name),
            "the header has no {name} column; the first line must be like imsi,k,opc"
        );
    }
    Ok((places, skipped))
}

fn entry<'a>(cell: impl Fn(&str) -> Option<&'a str>, with_keys: bool) -> Result<Entry> {
    fn parsed<T: FromStr<Err = ParseError>>(cell: Option<&str>) -> Result<Option<T>, ParseError> {
        cell.map(str::parse).transpose()
    }
    let imsi = parsed(cell("imsi"))?.context("imsi is empty")?;
    let impi = parsed(cell("impi"))?;
    Ok(Entry {
        imsi,
        keys: with_keys.then(|| sim::Credential::read(&cell, impi.as_ref())).transpose()?,
        impi,
        gba_u: cell("gba_u").map(sim::parse_gba_u).transpose()?,
        msisdn: parsed(cell("msisdn"))?,
        amf: parsed(cell("amf"))?,
        sqn: cell("sqn").map(sim::parse_sqn).transpose()?,
    })
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
        })]

        #[test]
        fn no_damage_makes_an_error_quote_a_key(at in 0..95usize, damage in "[,;\"\r\né ]{1,3}") {
            let mut text = format!("imsi,k,opc\r\n001010000000001,{0},{0}\r\n\n", "5a".repeat(16));
            text.insert_str(at, &damage);
            match super::read(&text, true) {
                Ok(table) => prop_assert_eq!(table.entries.len(), 1),
                Err(error) => prop_assert!(!error.chain().any(|cause| cause.to_string().contains("5a5a"))),
            }
        }
    }
}
