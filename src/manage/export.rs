//! Writes all subscribers as CSV that imports back to the same state.

use std::io::Write;

use anyhow::Result;
use zeroize::Zeroizing;

use crate::subscribers::Registry;
use simgate_common::credential::{self, Credential};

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
const KEY_COLUMNS: [&str; 6] = ["k", "opc", "topc", "res_bits", "iterations", "ha1"];

/// The apostrophe keeps a spreadsheet from taking the cell for a number or a formula.
fn as_text(value: impl std::fmt::Display) -> String {
    format!("'{value}")
}

/// Streams them as of one moment, and gives their number.
pub(crate) fn run(registry: &Registry, with_keys: bool, output: impl Write) -> Result<u64> {
    let key_columns = if with_keys { &KEY_COLUMNS[..] } else { &[] };
    let (mut writer, mut count) = (csv::Writer::from_writer(output), 0);
    writer.write_record(COLUMNS.iter().chain(key_columns))?;
    registry.subscribers.each(|subscriber| {
        let sqn = registry.state.sqn(&subscriber.imsi, subscriber.sqn)?;
        let (algorithm, keys) = subscriber
            .keys
            .as_ref()
            .map_or(Ok(("none", Vec::new())), Credential::fields)?;
        let guss = registry.home.stored_guss(&subscriber);
        let mut cells = Zeroizing::new(vec![
            as_text(&subscriber.imsi),
            as_text(&subscriber.impi),
            subscriber.msisdn.map(as_text).unwrap_or_default(),
            as_text(hex::encode(subscriber.amf.0)),
            as_text(format_args!("{:#014x}", sqn.value())),
            subscriber
                .gba_u
                .map(credential::gba_u_name)
                .unwrap_or_default(),
            if subscriber.barred { "yes" } else { "no" }.into(),
            algorithm.into(),
            guss.map(|stored| stored.guss.to_xml()).unwrap_or_default(),
        ]);
        cells.extend(key_columns.iter().map(|column| {
            keys.iter()
                .find(|(name, _)| name == column)
                .map(|(_, value)| as_text(&**value))
                .unwrap_or_default()
        }));
        count += 1;
        Ok(writer.write_record(&*cells)?)
    })?;
    writer.flush()?;
    Ok(count)
}
