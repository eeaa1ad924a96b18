//! Writes all subscribers as CSV that imports back to the same state.

use std::{fmt::Display, io::Write};

use anyhow::Result;
use simgate_common::credential::{self, Credential};
use zeroize::Zeroizing;

use crate::{store::StoredSubscriber, subscribers::Registry};

const COLUMNS: [&str; 9] = [
    "imsi",
    "impi",
    "msisdn",
    "amf",
    "sqn",
    "gba_u",
    "barred",
    "algorithm",
    "guss",
];
/// These are the names that `Credential::fields` gives.
const KEY_COLUMNS: [&str; 6] = ["k", "opc", "topc", "res_bits", "iterations", "ha1"];

/// Whether an export has the subscribers' keys, which it then shows in the clear.
#[derive(Clone, Copy)]
pub(crate) enum KeyColumns {
    Omitted,
    Included,
}

impl KeyColumns {
    fn titles(self) -> &'static [&'static str] {
        match self {
            Self::Omitted => &[],
            Self::Included => &KEY_COLUMNS,
        }
    }
}

/// Streams the subscribers as they are at one moment, and gives their number.
pub(crate) fn run(registry: &Registry, key_columns: KeyColumns, output: impl Write) -> Result<u64> {
    let mut writer = csv::Writer::from_writer(output);
    writer.write_record(COLUMNS.iter().chain(key_columns.titles()))?;
    let mut count = 0;
    registry.subscribers.each(|subscriber| {
        let cells = cells_of(registry, &subscriber, key_columns)?;
        writer.write_record(cells.iter())?;
        count += 1;
        Ok(())
    })?;
    writer.flush()?;
    Ok(count)
}

/// One subscriber's row, in the order of the titles.
fn cells_of(
    registry: &Registry,
    subscriber: &StoredSubscriber,
    key_columns: KeyColumns,
) -> Result<Zeroizing<Vec<String>>> {
    let sqn = registry.state.sqn(&subscriber.imsi, subscriber.sqn)?;
    let keys = subscriber
        .keys
        .as_ref()
        .map(Credential::packed)
        .transpose()?;
    let algorithm = keys.as_ref().map_or("none", |keys| keys.algorithm);
    let key_fields = keys.map(|keys| keys.fields()).unwrap_or_default();
    let msisdn = subscriber.msisdn.as_ref().map(as_text);
    let gba_u = subscriber.gba_u.map(credential::gba_u_name);
    let barred = if subscriber.barred { "yes" } else { "no" };
    let guss = registry.home_network.stored_guss(subscriber);

    let mut cells = Zeroizing::new(vec![
        as_text(&subscriber.imsi),
        as_text(&subscriber.impi),
        msisdn.unwrap_or_default(),
        as_text(hex::encode(subscriber.amf.0)),
        as_text(format_args!("0x{:012x}", sqn.value())),
        gba_u.unwrap_or_default(),
        barred.into(),
        algorithm.into(),
        guss.map(|stored| stored.guss.to_xml()).unwrap_or_default(),
    ]);
    for title in key_columns.titles() {
        let cell = match key_fields.iter().find(|field| field.name == *title) {
            Some(field) => as_text(field.value.as_str()),
            None => String::new(),
        };
        cells.push(cell);
    }
    Ok(cells)
}

/// The apostrophe keeps a spreadsheet from taking the cell for a number or a formula.
fn as_text(value: impl Display) -> String {
    format!("'{value}")
}
