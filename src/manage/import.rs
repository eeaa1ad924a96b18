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

use super::Registry;
pub(crate) use crate::hss::import::{Input, Options, Progress, SqnBase};
use crate::{
    clock,
    hss::import::{self, Column, Fault, Found, Place, Record},
    sim::{self, Credential},
    store::{Bulk, Entry, Mention, Selection, Subscriber},
};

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
        self.faults.iter().try_for_each(|fault| write!(f, "\n  {fault}"))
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
    ensure!(matches!(options.mnc_digits, None | Some(2 | 3)), "an MNC has 2 or 3 digits");
    let mut summary = Summary { dry_run: options.dry_run, ..Summary::default() };
    let outcome = registry.subscribers.in_bulk(|bulk| {
        let (batch, faults, hasher) = Default::default();
        let summary = &mut summary;
        let mut job =
            Job { registry, bulk, options, summary, batch, faults, hasher, repeats: 0, has_cards: false };
        let found = import::read(input, options, |item, reached| {
            if reached.rows.is_multiple_of(BATCH as u64) {
                progress(reached);
            }
            job.take(item)
        });
        job.finish(found)
    });
    match outcome {
        Err(error) if !error.is::<Stop>() => Err(error),
        _ => Ok(summary),
    }
}

struct Job<'a> {
    registry: &'a Registry,
    bulk: &'a Bulk<'a>,
    options: &'a Options,
    summary: &'a mut Summary,
    batch: Vec<Record>,
    faults: Vec<Fault>,
    /// Its key is random and stays in memory, so the ledger's hashes say nothing of a card's.
    hasher: RandomState,
    repeats: u64,
    /// Whether any card's keys are new here.
    has_cards: bool,
}

impl Job<'_> {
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
        if self.faults.len() > FAULT_LIMIT { Err(Stop.into()) } else { Ok(()) }
    }

    /// No country code starts with 1, so such an IMSI was a test network's.
    fn whole_imsi(&self, record: Record) -> Result<Record, Fault> {
        let (imsi, is_home) = (&record.entry.imsi, |imsi: &Imsi| self.registry.home.impi(imsi).is_ok());
        let digits = imsi.as_str();
        let is_stripped = digits.len() < 15
            && !is_home(imsi)
            && (digits.len() == 13 && digits.starts_with('1')
                || format!("{digits:0>15}").parse().is_ok_and(|padded| is_home(&padded)));
        if is_stripped {
            Err(record.place.fault(import::lost_zeros()).in_column(Column::Imsi))
        } else {
            Ok(record)
        }
    }

    /// The IMPI that the record would get as a new subscriber.
    fn impi(&self, record: &Record) -> Option<Impi> {
        let imsi = &record.entry.imsi;
        let foreign =
            || Some(Plmn::of(imsi, record.mnc_digits.or(self.options.mnc_digits)?).ok()?.impi(imsi));
        record.entry.impi.clone().or_else(|| self.registry.home.impi(imsi).ok()).or_else(foreign)
    }

    /// The IMPI that a stored subscriber gets from the record: its own, or the one that corrects an IMPI derived
    /// with the other length of MNC.
    fn new_impi(&self, record: &Record, stored: &Subscriber) -> Option<Impi> {
        let imsi = &stored.imsi;
        let is_derived =
            || (2..=3).any(|digits| Plmn::of(imsi, digits).is_ok_and(|plmn| plmn.impi(imsi) == stored.impi));
        let is_stated = record.entry.impi.is_some() || self.registry.home.impi(imsi).is_err() && is_derived();
        self.impi(record).filter(|impi| is_stated && *impi != stored.impi)
    }

    fn mention(&self, record: &Record) -> Result<Mention> {
        let Record { place, entry: Entry { keys, gba_u, impi, msisdn, amf, sqn, .. }, guss, barred, .. } =
            record;
        let keys = keys.as_ref().map(Credential::pack).transpose()?;
        let keys = self.hasher.hash_one(keys.as_ref().map(|(algorithm, secret)| (algorithm, &secret[..])));
        let numbers = (amf.map(|amf| amf.0), sqn.map(|sqn| sqn.value()), barred);
        let texts = (impi, msisdn, gba_u.map(sim::gba_u_name), guss.as_ref().map(Guss::to_xml));
        let rest = self.hasher.hash_one((numbers, texts));
        Ok(Mention { sheet: place.sheet, line: place.line, keys: keys as i64, rest: rest as i64 })
    }

    fn flush(&mut self) -> Result<()> {
        let batch = std::mem::take(&mut self.batch);
        let mentions = batch.iter().map(|record| Ok((&record.entry, self.mention(record)?)));
        let mentions = mentions.collect::<Result<Vec<_>>>()?;
        let earlier = self.bulk.mention(&mentions)?;
        let impis: Vec<_> = batch.iter().map(|record| self.impi(record)).collect();
        let new = (0..batch.len()).filter(|at| earlier[*at].is_none() && !batch[*at].omits_keys);
        let new: Vec<_> = new.filter_map(|at| Some((&batch[at].entry, impis[at].as_ref()?))).collect();
        let added = self.bulk.add(&new)?;
        for (at, record) in batch.iter().enumerate() {
            let outcome = match earlier[at] {
                Some(first) => self.repeat(record, mentions[at].1, first),
                None if added.contains(record.entry.imsi.as_str()) => {
                    self.complete(record, impis[at].as_ref())
                }
                None => match self.registry.subscribers.by_imsi(&record.entry.imsi)? {
                    Some(stored) => self.update(record, &stored),
                    None => self.explain(record, impis[at].as_ref()),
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
        let (imsi, place) = (&record.entry.imsi, Place { sheet: first.sheet, line: first.line });
        let what = if this.keys == first.keys { "details" } else { "keys" };
        let message =
            format!("the IMSI {imsi} is also on {place}, with different {what}; keep the right row");
        bail!(record.place.fault(message).in_column(Column::Imsi))
    }

    fn count(&mut self, record: &Record, fields: Vec<&'static str>) {
        let is_new = fields.is_empty();
        let is_card = matches!(record.entry.keys, Some(Credential::Aka(_)));
        self.has_cards |= is_card && (is_new || fields.contains(&"keys"));
        *if is_new { &mut self.summary.added } else { &mut self.summary.updated } += 1;
        if self.summary.changes.len() < CHANGE_LIMIT {
            self.summary.changes.push(Change { imsi: record.entry.imsi.to_string(), fields });
        }
    }

    /// Stores the rest of a subscriber who has just been added.
    fn complete(&mut self, record: &Record, impi: Option<&Impi>) -> Result<()> {
        let (imsi, subscribers) = (&record.entry.imsi, &self.registry.subscribers);
        if let Some(mut guss) = record.guss.clone() {
            guss.id = impi.map(Impi::to_string);
            guss.timestamp = guss.timestamp.or_else(|| Some(clock::now()));
            subscribers.set_guss(imsi, Some(&guss))?;
        }
        if record.barred == Some(true) {
            subscribers.set_barred(imsi, true)?;
        }
        self.count(record, Vec::new());
        Ok(())
    }

    /// Why a subscriber who is not stored could not be added.
    fn explain(&self, record: &Record, impi: Option<&Impi>) -> Result<()> {
        let (column, message) = match impi {
            _ if record.omits_keys => (
                Column::K,
                "the subscriber is new and the file has no keys; export with --keys, or import with --profiles-only",
            ),
            None => (
                Column::Imsi,
                "the IMSI is not of the network in [hss], and its IMPI depends on how long its MNC is; give \
                 --mnc-length 2 or 3, or add an mnc or impi column",
            ),
            Some(impi) => {
                self.ensure_free(record, impi)?;
                (Column::Imsi, "another command changed the subscriber meanwhile; import again")
            }
        };
        bail!(record.place.fault(message).in_column(column))
    }

    fn ensure_free(&self, record: &Record, impi: &Impi) -> Result<()> {
        let Some(owner) = self.registry.subscribers.by_impi(impi)? else { return Ok(()) };
        // The IMPI is not shown, since it is a cell's own text.
        let message = format!("the IMPI already belongs to {}; give each subscriber their own", owner.imsi);
        bail!(record.place.fault(message).in_column(Column::Impi))
    }

    fn differences(&self, record: &Record, stored: &Subscriber) -> Result<Vec<&'static str>> {
        fn differs<T: PartialEq>(given: &Option<T>, stored: Option<&T>) -> bool {
            given.is_some() && given.as_ref() != stored
        }
        let unstamped = |guss: &Option<Guss>| {
            let mut guss = guss.clone()?;
            (guss.id, guss.timestamp) = (None, None);
            Some(guss)
        };
        let entry = &record.entry;
        let is_ahead = match entry.sqn.filter(|sqn| *sqn > stored.sqn) {
            Some(sqn) => sqn > self.registry.state.sqn(&stored.imsi, stored.sqn)?,
            None => false,
        };
        let fields = [
            ("keys", differs(&entry.keys, stored.keys.as_ref())),
            ("impi", self.new_impi(record, stored).is_some()),
            ("msisdn", differs(&entry.msisdn, stored.msisdn.as_ref())),
            ("amf", differs(&entry.amf, Some(&stored.amf))),
            ("sqn", is_ahead),
            ("gba_u", differs(&entry.gba_u, stored.gba_u.as_ref())),
            ("guss", differs(&unstamped(&record.guss), unstamped(&stored.guss).as_ref())),
            ("barred", differs(&record.barred, Some(&stored.barred))),
        ];
        Ok(fields.into_iter().filter_map(|(name, differs)| differs.then_some(name)).collect())
    }

    fn update(&mut self, record: &Record, stored: &Subscriber) -> Result<()> {
        let (fields, imsi) = (self.differences(record, stored)?, &stored.imsi);
        if fields.is_empty() {
            self.summary.unchanged += 1;
            return Ok(());
        }
        if !self.options.replace && fields.contains(&"keys") && stored.keys.is_some() {
            let message =
                format!("{imsi} is stored with different keys; if the file is right, give --replace");
            bail!(record.place.fault(message).in_column(Column::K));
        }
        // An old export must not quietly let a stolen card back in.
        if !self.options.replace && fields.contains(&"barred") && stored.barred {
            let message =
                format!("{imsi} is barred and the file would lift that; if it should, give --replace");
            bail!(record.place.fault(message).in_column(Column::Barred));
        }
        if let Some(impi) = self.new_impi(record, stored) {
            self.ensure_free(record, &impi)?;
            let (imsi, impi) = (imsi.clone(), Some(impi));
            self.registry.put(&Entry {
                imsi,
                impi,
                keys: None,
                gba_u: None,
                msisdn: None,
                amf: None,
                sqn: None,
            })?;
        }
        self.registry.put(&record.entry)?;
        if fields.contains(&"guss") {
            self.registry.set_guss(imsi, record.guss.clone())?;
        }
        if fields.contains(&"barred") {
            self.registry.subscribers.set_barred(imsi, !stored.barred)?;
            if !stored.barred {
                self.bulk.note_barred(imsi)?;
            }
        }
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
            bail!(Refusal { faults: self.faults, is_cut_short });
        }
        let warnings = [found.warnings, self.warnings()?].concat();
        let summary = &mut *self.summary;
        (summary.format, summary.columns, summary.warnings) = (found.format, found.columns, warnings);
        if summary.dry_run || summary.added + summary.updated == 0 {
            bail!(Stop);
        }
        // Certificates are in another file, so they are revoked when only the commit is left to fail.
        self.bulk.each_barred(|imsi| {
            self.registry
                .state
                .revoke(&Selection::Impi(&self.registry.find(imsi)?.impi), clock::now())
                .map(drop)
        })
    }

    fn warnings(&self) -> Result<Vec<String>> {
        let mut warnings = Vec::new();
        if self.summary.added + self.summary.updated + self.summary.unchanged == 0 {
            warnings.push("the file holds no subscribers".into());
        }
        if self.repeats > 0 {
            warnings.push(format!("rows skipped because they repeat an earlier one: {}", self.repeats));
        }
        if let Some((imsi, msisdn)) = self.bulk.sharing_a_number()? {
            let msisdn = Some(msisdn);
            let entry = Entry { imsi, msisdn, keys: None, gba_u: None, impi: None, amf: None, sqn: None };
            warnings.extend(self.registry.shared_number(&entry)?);
        }
        if self.has_cards && !self.options.transport_keys.is_empty() {
            warnings.push("a wrong transport key gives keys that look right, so try one of the cards".into());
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
