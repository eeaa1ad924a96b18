//! Imports many subscribers, all or none.

use anyhow::{Context, Result};

use super::Registry;
use crate::{
    hss::import,
    store::{Change, Entry},
};

#[derive(Debug, serde::Serialize)]
pub(crate) struct Summary {
    pub added: usize,
    pub updated: usize,
    pub warnings: Vec<String>,
}

pub(crate) fn run(registry: &Registry, text: &str, with_keys: bool) -> Result<Summary> {
    let table = import::read(text, with_keys)?;
    let put = |(line, entry): &(u64, Entry)| registry.put(entry).with_context(|| format!("line {line}"));
    let changes: Vec<Change> = registry.subscribers.atomically(|| table.entries.iter().map(put).collect())?;
    let skipped = (!table.skipped.is_empty())
        .then(|| format!("skipped columns {:?}, whose titles are unknown", table.skipped));
    let shared =
        table.entries.iter().find_map(|(_, entry)| registry.shared_number(entry).transpose()).transpose()?;
    let added = changes.iter().filter(|change| **change == Change::Added).count();
    Ok(Summary {
        added,
        updated: changes.len() - added,
        warnings: skipped.into_iter().chain(shared).collect(),
    })
}
