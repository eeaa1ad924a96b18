//! Imports many subscribers, all or none.

use std::{
    fmt,
    hash::{BuildHasher, RandomState},
};

use anyhow::{Result, bail, ensure};
use serde::Serialize;
use simgate_proto::{
    guss::Guss,
    identity::{Impi, Imsi, Plmn},
};

use crate::{
    store::{Bulk, Mention, StoredGuss, StoredSubscriber},
    subscribers::{Changes, MOST_NAMED, RefusedChange, Registry, Unfinished},
};
use simgate_common::{
    credential::{self, Credential},
    entry::Entry,
};
use simgate_simfile::{Column, Fault, Found, Place, Record};
pub(crate) use simgate_simfile::{Input, Options, Progress, SqnBase};

/// Rows that go to the store together.
const BATCH: usize = 256;
const FAULT_LIMIT: usize = 50;
const CHANGE_LIMIT: usize = 20;

#[derive(Debug, Default, Serialize)]
pub(crate) struct Summary {
    pub format: &'static str,
    /// Those that were read and not empty throughout.
    pub columns: Vec<Column>,
    pub dry_run: bool,
    pub added: usize,
    pub updated: usize,
    pub unchanged: usize,
    /// The first few.
    pub changes: Vec<Change>,
    pub warnings: Vec<String>,
    /// The number of certificates. A dry run does not count them.
    pub revoked: u64,
}

#[derive(Debug, Serialize)]
pub(crate) struct Change {
    pub imsi: String,
    /// What differs from the stored subscriber; nothing for a new one.
    pub fields: Vec<&'static str>,
}

/// The error when the file is to blame.
#[derive(Debug, Serialize, thiserror::Error)]
pub(crate) struct Refusal {
    pub faults: Vec<Fault>,
    /// Whether reading stopped at the limit of faults.
    pub is_cut_short: bool,
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.faults[..] {
            [fault] => return write!(f, "{fault}"),
            faults if self.is_cut_short => write!(f, "stopped after {} faults", faults.len())?,
            faults => write!(f, "{} faults", faults.len())?,
        }
        self.faults
            .iter()
            .try_for_each(|fault| write!(f, "\n  {fault}"))
    }
}

/// Ends the reading or the transaction early, with nothing wrong in the store.
#[derive(Debug, thiserror::Error)]
#[error("the import was stopped")]
struct Stop;

/// Prints nothing. If the file is at fault, the error is a [`Refusal`].
pub(crate) fn run(
    registry: &Registry,
    input: Input<'_>,
    options: &Options,
    mut progress: impl FnMut(Progress),
) -> Result<Summary> {
    ensure!(
        matches!(options.mnc_digits, None | Some(2 | 3)),
        "an MNC has 2 or 3 digits"
    );
    let mut summary = Summary {
        dry_run: options.dry_run,
        ..Summary::default()
    };
    let outcome = registry.change(|changes| {
        registry.subscribers.in_bulk(|bulk| {
            let mut job = Job {
                registry,
                changes,
                bulk,
                options,
                summary: &mut summary,
                batch: Vec::new(),
                faults: Vec::new(),
                hasher: RandomState::new(),
                repeats: 0,
                outdated: 0,
                first_outdated: None,
                has_cards: false,
            };
            let found = simgate_simfile::read(input, options, |item, reached| {
                if reached.rows.is_multiple_of(BATCH as u64) {
                    progress(reached);
                }
                job.take(item)
            });
            job.finish(found)
        })
    });
    match outcome {
        Ok(((), consequences)) => summary.revoked = consequences.revoked,
        Err(error) if error.is::<Stop>() => {}
        Err(error) => return Err(error),
    }
    Ok(summary)
}

/// Says that nothing was imported, unless the error came after the commit.
pub(crate) fn explain_failure(error: anyhow::Error, nothing_imported: String) -> anyhow::Error {
    if error.is::<Unfinished>() {
        error
    } else {
        error.context(nothing_imported)
    }
}

struct Job<'a, 'r> {
    registry: &'r Registry,
    changes: &'a mut Changes<'r>,
    bulk: &'a Bulk<'a>,
    options: &'a Options,
    summary: &'a mut Summary,
    batch: Vec<Record>,
    faults: Vec<Fault>,
    /// Its key is random and stays in memory, so the ledger's hashes say nothing of a card's.
    hasher: RandomState,
    repeats: u64,
    /// Rows whose GUSS was exported under another number.
    outdated: u64,
    first_outdated: Option<Imsi>,
    /// Whether any card's keys are new here.
    has_cards: bool,
}

impl Job<'_, '_> {
    fn take(&mut self, item: Result<Record, Fault>) -> Result<()> {
        match item.and_then(|record| self.whole_imsi(record)) {
            Ok(record) => self.batch.push(record),
            Err(fault) => {
                // Faults are listed in the file's order.
                self.flush()?;
                self.faults.push(fault);
            }
        }
        if self.batch.len() == BATCH {
            self.flush()?;
        }
        if self.faults.len() > FAULT_LIMIT {
            Err(Stop.into())
        } else {
            Ok(())
        }
    }

    /// No country code starts with 1, so such an IMSI was a test network's.
    fn whole_imsi(&self, record: Record) -> Result<Record, Fault> {
        let (imsi, is_home) = (&record.entry.imsi, |imsi: &Imsi| {
            self.registry.home.impi(imsi).is_ok()
        });
        let digits = imsi.as_str();
        let is_stripped = digits.len() < 15
            && !is_home(imsi)
            && (digits.len() == 13 && digits.starts_with('1')
                || format!("{digits:0>15}")
                    .parse()
                    .is_ok_and(|padded| is_home(&padded)));
        if is_stripped {
            Err(record
                .place
                .fault(simgate_simfile::lost_zeros())
                .in_column(Column::Imsi))
        } else {
            Ok(record)
        }
    }

    /// The IMPI that the record would get as a new subscriber.
    fn impi(&self, record: &Record) -> Option<Impi> {
        let imsi = &record.entry.imsi;
        let foreign = || {
            Some(
                Plmn::of(imsi, record.mnc_digits.or(self.options.mnc_digits)?)
                    .ok()?
                    .impi(imsi),
            )
        };
        record
            .entry
            .impi
            .clone()
            .or_else(|| self.registry.home.impi(imsi).ok())
            .or_else(foreign)
    }

    /// The IMPI that a stored subscriber gets from the record: its own, or the one that corrects an IMPI derived
    /// with the other length of MNC.
    fn new_impi(&self, record: &Record, stored: &StoredSubscriber) -> Option<Impi> {
        let imsi = &stored.imsi;
        let is_derived = || {
            (2..=3).any(|digits| {
                Plmn::of(imsi, digits).is_ok_and(|plmn| plmn.impi(imsi) == stored.impi)
            })
        };
        let is_stated =
            record.entry.impi.is_some() || self.registry.home.impi(imsi).is_err() && is_derived();
        self.impi(record)
            .filter(|impi| is_stated && *impi != stored.impi)
    }

    fn mention(&self, record: &Record) -> Result<Mention> {
        let Record {
            place,
            entry:
                Entry {
                    keys,
                    gba_u,
                    impi,
                    msisdn,
                    amf,
                    sqn,
                    ..
                },
            guss,
            barred,
            ..
        } = record;
        let keys = keys.as_ref().map(Credential::pack).transpose()?;
        let keys = self.hasher.hash_one(
            keys.as_ref()
                .map(|(algorithm, secret)| (algorithm, &secret[..])),
        );
        let numbers = (amf.map(|amf| amf.0), sqn.map(|sqn| sqn.value()), barred);
        let texts = (
            impi,
            msisdn,
            gba_u.map(credential::gba_u_name),
            guss.as_ref().map(Guss::to_xml),
        );
        let rest = self.hasher.hash_one((numbers, texts));
        Ok(Mention {
            sheet: place.sheet,
            line: place.line,
            keys: keys as i64,
            rest: rest as i64,
        })
    }

    fn flush(&mut self) -> Result<()> {
        let batch = std::mem::take(&mut self.batch);
        let mentions = batch
            .iter()
            .map(|record| Ok((&record.entry, self.mention(record)?)));
        let mentions = mentions.collect::<Result<Vec<_>>>()?;
        let earlier = self.bulk.mention(&mentions)?;
        let first_mentions = batch
            .iter()
            .zip(&earlier)
            .filter(|(_, earlier)| earlier.is_none());
        let candidates: Vec<StoredSubscriber> = first_mentions
            .filter_map(|(record, _)| self.new_subscriber(record).ok())
            .collect();
        let added = self.changes.add_plain(self.bulk, &candidates)?;
        for (at, record) in batch.iter().enumerate() {
            let outcome = match earlier[at] {
                Some(first) => self.repeat(record, mentions[at].1, first),
                None if added.contains(record.entry.imsi.as_str()) => {
                    self.count(record, Vec::new());
                    Ok(())
                }
                None => match self.registry.subscribers.by_imsi(&record.entry.imsi)? {
                    Some(stored) => self.update(record, &stored),
                    None => self.add(record),
                },
            };
            if let Err(error) = outcome {
                self.faults.push(error.downcast()?);
            }
        }
        Ok(())
    }

    fn repeat(&mut self, record: &Record, this: Mention, first: Mention) -> Result<()> {
        if (this.keys, this.rest) == (first.keys, first.rest) {
            self.repeats += 1;
            return Ok(());
        }
        let (imsi, place) = (
            &record.entry.imsi,
            Place {
                sheet: first.sheet,
                line: first.line,
            },
        );
        let what = if this.keys == first.keys {
            "details"
        } else {
            "keys"
        };
        let message = format!(
            "the IMSI {imsi} is also on {place}, with different {what}; keep the right row"
        );
        bail!(record.place.fault(message).in_column(Column::Imsi))
    }

    fn count(&mut self, record: &Record, fields: Vec<&'static str>) {
        let is_new = fields.is_empty();
        let is_card = matches!(record.entry.keys, Some(Credential::Aka(_)));
        self.has_cards |= is_card && (is_new || fields.contains(&"keys"));
        *if is_new {
            &mut self.summary.added
        } else {
            &mut self.summary.updated
        } += 1;
        if self.summary.changes.len() < CHANGE_LIMIT {
            self.summary.changes.push(Change {
                imsi: record.entry.imsi.to_string(),
                fields,
            });
        }
    }

    /// What the record describes, if its subscriber is new.
    fn new_subscriber(&self, record: &Record) -> Result<StoredSubscriber, Fault> {
        if record.omits_keys {
            let message = "the subscriber is new and the file has no keys; export with --keys, or import with --profiles-only";
            return Err(record.place.fault(message).in_column(Column::K));
        }
        let Some(impi) = self.impi(record) else {
            let message = "the IMSI is not of the network in [hss], and its IMPI depends on how long its MNC is; give \
                           --mnc-length 2 or 3, or add an mnc or impi column";
            return Err(record.place.fault(message).in_column(Column::Imsi));
        };
        let mut subscriber = StoredSubscriber::from_entry(&record.entry, impi);
        subscriber.barred = record.barred.unwrap_or(false);
        subscriber.guss = record
            .guss
            .clone()
            .map(|guss| self.registry.home.adopt(guss, None, &subscriber));
        Ok(subscriber)
    }

    /// What the record makes of a stored subscriber.
    fn updated(&self, record: &Record, stored: &StoredSubscriber) -> StoredSubscriber {
        let impi = self.new_impi(record, stored);
        let mut subscriber = stored.clone().updated_by(&record.entry);
        subscriber.impi = impi.unwrap_or(subscriber.impi);
        subscriber.barred = record.barred.unwrap_or(subscriber.barred);
        if let Some(guss) = record.guss.clone() {
            subscriber.guss = Some(self.registry.home.adopt(guss, Some(stored), &subscriber));
        }
        subscriber
    }

    /// Stores one row. `seen` is what the row was judged against, so nothing is stored over another's change.
    fn store(
        &mut self,
        record: &Record,
        seen: Option<&StoredSubscriber>,
        new: StoredSubscriber,
    ) -> Result<()> {
        let fault = |column, message: String| record.place.fault(message).in_column(column);
        let outcome = self.changes.apply(&record.entry.imsi, |stored| {
            if stored.as_ref() != seen {
                bail!(fault(
                    Column::Imsi,
                    "another command changed the subscriber meanwhile; import again".into()
                ));
            }
            Ok(Some(new))
        });
        match outcome.map_err(anyhow::Error::downcast) {
            Ok(_) => Ok(()),
            // The IMPI is not shown, since it is a cell's own text.
            Err(Ok(RefusedChange::ImpiTaken { owner, .. })) => {
                bail!(fault(
                    Column::Impi,
                    format!("the IMPI already belongs to {owner}; give each subscriber their own")
                ))
            }
            Err(Ok(refusal @ RefusedChange::UnassertableIdentity)) => {
                bail!(fault(Column::Guss, refusal.to_string()))
            }
            Err(Err(error)) => Err(error),
        }
    }

    fn add(&mut self, record: &Record) -> Result<()> {
        let subscriber = self.new_subscriber(record)?;
        self.store(record, None, subscriber)?;
        self.count(record, Vec::new());
        Ok(())
    }

    /// The names of the fields that differ.
    fn differences(
        &self,
        stored: &StoredSubscriber,
        new: &StoredSubscriber,
    ) -> Result<Vec<&'static str>> {
        let home = &self.registry.home;
        // With the new number on both sides, identities that merely follow it make no difference.
        let content = |guss: &Option<StoredGuss>| {
            guss.as_ref()?;
            let mut guss = home
                .stored_guss(&StoredSubscriber {
                    guss: guss.clone(),
                    ..new.clone()
                })?
                .guss;
            guss.id = None;
            guss.timestamp = None;
            Some(guss)
        };
        let is_ahead =
            new.sqn > stored.sqn && new.sqn > self.registry.state.sqn(&stored.imsi, stored.sqn)?;
        let fields = [
            ("keys", new.keys != stored.keys),
            ("impi", new.impi != stored.impi),
            ("msisdn", new.msisdn != stored.msisdn),
            ("amf", new.amf != stored.amf),
            ("sqn", is_ahead),
            ("gba_u", new.gba_u != stored.gba_u),
            ("guss", content(&new.guss) != content(&stored.guss)),
            ("barred", new.barred != stored.barred),
        ];
        Ok(fields
            .into_iter()
            .filter_map(|(name, differs)| differs.then_some(name))
            .collect())
    }

    fn update(&mut self, record: &Record, stored: &StoredSubscriber) -> Result<()> {
        let imsi = &stored.imsi;
        let new = self.updated(record, stored);
        if let Some(given) = &record.guss {
            let in_use = self.registry.home.stored_guss(&new);
            if in_use.is_some_and(|in_use| in_use.guss.services != given.services) {
                self.outdated += 1;
                self.first_outdated.get_or_insert_with(|| imsi.clone());
            }
        }
        let fields = self.differences(stored, &new)?;
        if fields.is_empty() {
            self.summary.unchanged += 1;
            return Ok(());
        }
        if !self.options.replace && fields.contains(&"keys") && stored.keys.is_some() {
            let message = format!(
                "{imsi} is stored with different keys; if the file is right, give --replace"
            );
            bail!(record.place.fault(message).in_column(Column::K));
        }
        // An old export must not quietly let a stolen card back in.
        if !self.options.replace && fields.contains(&"barred") && stored.barred {
            let message = format!(
                "{imsi} is barred and the file would lift that; if it should, give --replace"
            );
            bail!(record.place.fault(message).in_column(Column::Barred));
        }
        self.store(record, Some(stored), new)?;
        self.count(record, fields);
        Ok(())
    }

    /// Succeeds only if there is something to commit.
    fn finish(mut self, found: Result<Found>) -> Result<()> {
        let (found, last) = match found {
            Ok(found) => (found, None),
            Err(error) if error.is::<Stop>() => Default::default(),
            Err(error) => (Found::default(), Some(error.downcast::<Fault>()?)),
        };
        self.flush()?;
        self.faults.extend(last);
        if !self.faults.is_empty() {
            let is_cut_short = self.faults.len() > FAULT_LIMIT;
            self.faults.truncate(FAULT_LIMIT);
            bail!(Refusal {
                faults: self.faults,
                is_cut_short
            });
        }
        let warnings = [found.warnings, self.warnings()?].concat();
        let summary = &mut *self.summary;
        (summary.format, summary.columns, summary.warnings) =
            (found.format, found.columns, warnings);
        if summary.dry_run || summary.added + summary.updated == 0 {
            bail!(Stop);
        }
        Ok(())
    }

    fn warnings(&mut self) -> Result<Vec<String>> {
        let mut warnings = Vec::new();
        if self.summary.added + self.summary.updated + self.summary.unchanged == 0 {
            warnings.push("the file holds no subscribers".into());
        }
        if self.repeats > 0 {
            warnings.push(format!(
                "rows skipped because they repeat an earlier one: {}",
                self.repeats
            ));
        }
        if let Some(imsi) = &self.first_outdated {
            warnings.push(format!(
                "rows, such as that of {imsi}, whose GUSS was exported under another number, so that its identities \
                 were made anew from the row's: {}",
                self.outdated
            ));
        }
        warnings.extend(self.changes.take_warnings());
        // Sharing is judged only now, so that one file can swap or move numbers.
        warnings.extend(
            self.registry
                .warn_of_sharing(&self.bulk.shared_numbers(MOST_NAMED + 1)?)?,
        );
        if self.has_cards && !self.options.transport_keys.is_empty() {
            warnings.push(
                "a wrong transport key gives keys that look right, so try one of the cards".into(),
            );
        }
        if self.has_cards {
            warnings.push(
                "if another HSS serves these SIMs too, its SQNs and ours will cause resynchronisations. Take \
                 vectors from that HSS with [bsf] vectors, or set [hss] ind to a value that it does not use"
                    .into(),
            );
        }
        Ok(warnings)
    }
}
