//! What the operator is told of an import: a summary, or else the faults of the file.

use std::fmt;

use serde::Serialize;
use simgate_simfile::{Column, Fault};

/// The most faults that are listed. Reading stops once there are more.
pub(super) const FAULT_LIMIT: usize = 50;

/// What an import has done, or what a dry run would do.
#[derive(Debug, Default, Serialize)]
pub(crate) struct ImportSummary {
    pub format: &'static str,
    /// The columns that were read, and were not empty in every row.
    pub columns: Vec<Column>,
    pub dry_run: bool,
    pub added: usize,
    pub updated: usize,
    pub unchanged: usize,
    /// The first few of the subscribers who were added or updated.
    pub changes: Vec<ImportedChange>,
    pub warnings: Vec<String>,
    /// The number of certificates that were revoked. A dry run does not count them.
    pub revoked: u64,
}

/// One subscriber who was added or updated.
#[derive(Debug, Serialize)]
pub(crate) struct ImportedChange {
    pub imsi: String,
    /// What differs from the stored subscriber. It is empty for a new one.
    pub fields: Vec<ChangedField>,
}

/// A part of a stored subscriber that a row can change.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, strum::Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub(crate) enum ChangedField {
    Keys,
    Impi,
    Msisdn,
    Amf,
    Sqn,
    GbaU,
    Guss,
    Barred,
}

/// The error of an import whose file is to blame.
#[derive(Debug, thiserror::Error)]
pub(super) struct ImportRefusal {
    faults: Vec<Fault>,
    /// Whether reading stopped at the limit of faults.
    is_cut_short: bool,
}

impl ImportRefusal {
    pub(super) fn new(mut faults: Vec<Fault>) -> Self {
        let is_cut_short = faults.len() > FAULT_LIMIT;
        faults.truncate(FAULT_LIMIT);
        Self {
            faults,
            is_cut_short,
        }
    }
}

impl fmt::Display for ImportRefusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let [only] = &self.faults[..] {
            return write!(f, "{only}");
        }
        if self.is_cut_short {
            f.write_str("stopped after ")?;
        }
        write!(f, "{} faults", self.faults.len())?;
        for fault in &self.faults {
            write!(f, "\n  {fault}")?;
        }
        Ok(())
    }
}
