//! Takes a file's records in batches, and adds, updates or refuses each.
//!
//! A fault does not end the import at once. The rows after it are still tried, so that the operator
//! learns of many faults in one run, and the transaction is rolled back in the end.
//!
//! The functions that store one row return a fault of that row as their error. It is told from a
//! failure of the store by its type, [`Fault`].

use std::{collections::HashSet, mem};

use anyhow::{Result, bail};
use simgate_common::credential::Credential;
use simgate_proto::identity::Imsi;
use simgate_simfile::{Column, Fault, FileSummary, Options, Record};

use super::{
    merge::RecordMerger,
    outcome::{ChangedField, FAULT_LIMIT, ImportRefusal, ImportSummary, ImportedChange},
    repeats::{Occurrence, RepeatFinder},
};
use crate::{
    store::{Bulk, StoredSubscriber},
    subscribers::{Changes, MOST_NAMED, RefusedChange, Registry},
};

/// The number of records that go to the store together.
const BATCH_SIZE: usize = 256;
/// The most changes that a summary lists.
const CHANGE_LIMIT: usize = 20;

/// Ends the reading of a file that has more faults than are listed.
#[derive(Debug, thiserror::Error)]
#[error("the import was stopped")]
struct TooManyFaults;

/// The state of one import, within its transaction.
pub(super) struct Importer<'a, 'r> {
    registry: &'r Registry,
    changes: &'a mut Changes<'r>,
    bulk: &'a Bulk<'a>,
    options: &'a Options,
    merger: RecordMerger<'a>,
    repeat_finder: RepeatFinder,
    /// Records that are yet to be stored.
    batch: Vec<Record>,
    faults: Vec<Fault>,
    summary: ImportSummary,
    repeated_rows: u64,
    /// The number of rows whose GUSS was exported under another number.
    outdated_gusses: u64,
    first_outdated_guss: Option<Imsi>,
    /// Whether the import brings keys for AKA that the store did not have.
    has_new_cards: bool,
}

impl<'a, 'r> Importer<'a, 'r> {
    pub(super) fn new(
        registry: &'r Registry,
        changes: &'a mut Changes<'r>,
        bulk: &'a Bulk<'a>,
        options: &'a Options,
    ) -> Self {
        Self {
            registry,
            changes,
            bulk,
            options,
            merger: RecordMerger::new(registry, options),
            repeat_finder: RepeatFinder::default(),
            batch: Vec::new(),
            faults: Vec::new(),
            summary: ImportSummary::default(),
            repeated_rows: 0,
            outdated_gusses: 0,
            first_outdated_guss: None,
            has_new_cards: false,
        }
    }

    /// Takes the next record or fault of the file. An error is meant to end the reading.
    pub(super) fn push(&mut self, item: Result<Record, Fault>) -> Result<()> {
        match item {
            Ok(record) if self.merger.has_lost_zeros(&record.entry.imsi) => {
                self.add_fault(record.lost_zeros_fault())?;
            }
            Ok(record) => self.batch.push(record),
            Err(fault) => self.add_fault(fault)?,
        }
        if self.batch.len() == BATCH_SIZE {
            self.store_batch()?;
        }
        if self.faults.len() > FAULT_LIMIT {
            bail!(TooManyFaults);
        }
        Ok(())
    }

    /// Takes what the reading ended with. It fails with an [`ImportRefusal`] if there was any
    /// fault.
    pub(super) fn finish(mut self, reading: Result<FileSummary>) -> Result<ImportSummary> {
        let file = match reading {
            Ok(file) => file,
            Err(error) if error.is::<TooManyFaults>() => FileSummary::default(),
            Err(error) => {
                self.add_fault(error.downcast::<Fault>()?)?;
                FileSummary::default()
            }
        };
        self.store_batch()?;
        if !self.faults.is_empty() {
            bail!(ImportRefusal::new(self.faults));
        }

        let mut warnings = file.warnings;
        warnings.extend(self.warnings()?);
        Ok(ImportSummary {
            format: file.format,
            columns: file.columns,
            dry_run: self.options.dry_run,
            warnings,
            ..self.summary
        })
    }

    /// The records that are waiting are stored first, so that faults are listed in the file's
    /// order.
    fn add_fault(&mut self, fault: Fault) -> Result<()> {
        self.store_batch()?;
        self.faults.push(fault);
        Ok(())
    }

    fn store_batch(&mut self) -> Result<()> {
        let batch = mem::take(&mut self.batch);
        let occurrences = self.repeat_finder.note(self.bulk, &batch)?;
        let added_in_bulk = self.add_in_bulk(&batch, &occurrences)?;
        for (record, occurrence) in batch.iter().zip(occurrences) {
            match occurrence {
                Occurrence::Repeat => self.repeated_rows += 1,
                Occurrence::Conflict(fault) => self.faults.push(fault),
                Occurrence::First if added_in_bulk.contains(record.entry.imsi.as_str()) => {
                    self.count_added(record);
                }
                Occurrence::First => {
                    if let Err(error) = self.add_or_update(record) {
                        self.faults.push(error.downcast::<Fault>()?);
                    }
                }
            }
        }
        Ok(())
    }

    /// Adds in one statement those who need no more than that, and gives their IMSIs. Most rows of
    /// a large import are such. A record that is at fault is passed over, and is found again later.
    fn add_in_bulk(&self, batch: &[Record], occurrences: &[Occurrence]) -> Result<HashSet<String>> {
        let mut candidates = Vec::new();
        for (record, occurrence) in batch.iter().zip(occurrences) {
            if matches!(occurrence, Occurrence::First)
                && let Ok(subscriber) = self.merger.new_subscriber(record)
            {
                candidates.push(subscriber);
            }
        }
        self.changes.add_plain(self.bulk, &candidates)
    }

    fn add_or_update(&mut self, record: &Record) -> Result<()> {
        match self.registry.subscribers.by_imsi(&record.entry.imsi)? {
            Some(stored) => self.update(record, &stored),
            None => self.add(record),
        }
    }

    fn add(&mut self, record: &Record) -> Result<()> {
        let subscriber = self.merger.new_subscriber(record)?;
        self.store(record, None, subscriber)?;
        self.count_added(record);
        Ok(())
    }

    fn update(&mut self, record: &Record, stored: &StoredSubscriber) -> Result<()> {
        let updated = self.merger.updated_subscriber(record, stored);
        if self.merger.has_outdated_guss(record, &updated) {
            self.outdated_gusses += 1;
            self.first_outdated_guss
                .get_or_insert_with(|| stored.imsi.clone());
        }
        let fields = self.merger.changed_fields(stored, &updated)?;
        if fields.is_empty() {
            self.summary.unchanged += 1;
            return Ok(());
        }
        if !self.options.replace {
            ensure_nothing_is_replaced(record, stored, &fields)?;
        }
        self.store(record, Some(stored), updated)?;
        self.count_updated(record, fields);
        Ok(())
    }

    /// Stores one row's subscriber. `expected` is the stored one with whom the row was compared, so
    /// nothing is written over what another command has changed since.
    fn store(
        &mut self,
        record: &Record,
        expected: Option<&StoredSubscriber>,
        subscriber: StoredSubscriber,
    ) -> Result<()> {
        let outcome = self.changes.apply(&record.entry.imsi, |stored| {
            if stored.as_ref() != expected {
                let message = "another command changed the subscriber meanwhile; import again";
                bail!(record.place.fault_in(Column::Imsi, message));
            }
            Ok(Some(subscriber))
        });
        if let Err(error) = outcome {
            let refusal = error.downcast::<RefusedChange>()?;
            bail!(fault_for_refusal(record, &refusal));
        }
        Ok(())
    }

    fn count_added(&mut self, record: &Record) {
        self.summary.added += 1;
        self.has_new_cards |= is_card(record);
        self.list_change(record, Vec::new());
    }

    fn count_updated(&mut self, record: &Record, fields: Vec<ChangedField>) {
        self.summary.updated += 1;
        self.has_new_cards |= is_card(record) && fields.contains(&ChangedField::Keys);
        self.list_change(record, fields);
    }

    fn list_change(&mut self, record: &Record, fields: Vec<ChangedField>) {
        if self.summary.changes.len() < CHANGE_LIMIT {
            let imsi = record.entry.imsi.to_string();
            self.summary.changes.push(ImportedChange { imsi, fields });
        }
    }

    /// The warnings about the import as a whole.
    fn warnings(&mut self) -> Result<Vec<String>> {
        let mut warnings = Vec::new();
        if self.summary.added + self.summary.updated + self.summary.unchanged == 0 {
            warnings.push("the file holds no subscribers".into());
        }
        if self.repeated_rows > 0 {
            warnings.push(format!(
                "rows skipped because they repeat an earlier one: {}",
                self.repeated_rows
            ));
        }
        if let Some(imsi) = &self.first_outdated_guss {
            warnings.push(format!(
                "rows, such as that of {imsi}, whose GUSS was exported under another number, so \
                 that its identities were made anew from the row's: {}",
                self.outdated_gusses
            ));
        }
        warnings.extend(self.changes.take_warnings());

        // Sharing is judged only now, so that one file can swap or move numbers.
        let shared_numbers = self.bulk.shared_numbers(MOST_NAMED + 1)?;
        warnings.extend(self.registry.warn_of_sharing(&shared_numbers)?);

        if self.has_new_cards && !self.options.transport_keys.is_empty() {
            warnings.push(
                "a wrong transport key gives keys that look right, so try one of the cards".into(),
            );
        }
        if self.has_new_cards {
            warnings.push(
                "if another HSS serves these SIMs too, its SQNs and ours will cause \
                 resynchronisations. Take vectors from that HSS with [bsf] vectors, or set [hss] \
                 ind to a value that it does not use"
                    .into(),
            );
        }
        Ok(warnings)
    }
}

fn is_card(record: &Record) -> bool {
    matches!(record.entry.keys, Some(Credential::Aka(_)))
}

/// Refuses the two changes that need `--replace`.
fn ensure_nothing_is_replaced(
    record: &Record,
    stored: &StoredSubscriber,
    fields: &[ChangedField],
) -> Result<(), Fault> {
    let imsi = &stored.imsi;
    if fields.contains(&ChangedField::Keys) && stored.keys.is_some() {
        let message =
            format!("{imsi} is stored with different keys; if the file is right, give --replace");
        return Err(record.place.fault_in(Column::K, message));
    }
    // An old export must not quietly let a stolen card back in.
    if fields.contains(&ChangedField::Barred) && stored.barred {
        let message =
            format!("{imsi} is barred and the file would lift that; if it should, give --replace");
        return Err(record.place.fault_in(Column::Barred, message));
    }
    Ok(())
}

fn fault_for_refusal(record: &Record, refusal: &RefusedChange) -> Fault {
    match refusal {
        // The refusal's own message shows the IMPI, and a fault must not quote a cell.
        RefusedChange::ImpiTaken { owner, .. } => record.place.fault_in(
            Column::Impi,
            format!("the IMPI already belongs to {owner}; give each subscriber their own"),
        ),
        RefusedChange::UnassertableIdentity => {
            record.place.fault_in(Column::Guss, refusal.to_string())
        }
    }
}
