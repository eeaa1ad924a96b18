//! Counts the operations of a phase: each success by its latency, and each failure by its cause.

use std::{collections::BTreeMap, time::Duration};

use anyhow::Result;
use hdrhistogram::Histogram;
use simgate_common::text;

use super::report::{LoadReport, OperationSummary};

// A cause may quote the server, so these bound the memory that failures take.
const MAX_CAUSES: usize = 32;
const MAX_CAUSE_CHARACTERS: usize = 200;

/// A day.
const MAX_LATENCY_MICROSECONDS: u64 = 86_400_000_000;
const LATENCY_SIGNIFICANT_DIGITS: u8 = 3;

/// The two kinds of operation, which are counted apart.
#[derive(Clone, Copy)]
pub(super) enum OperationKind {
    Bootstrap,
    /// A request on Ua or on Zn.
    Request,
}

/// What has happened so far in one phase.
pub(super) struct LoadTally {
    /// The latencies of the bootstraps that succeeded, in microseconds.
    bootstraps: Histogram<u64>,
    /// The same for requests.
    requests: Histogram<u64>,
    failures_by_cause: BTreeMap<String, u64>,
}

impl LoadTally {
    pub(super) fn new() -> Result<Self> {
        let empty = Histogram::new_with_max(MAX_LATENCY_MICROSECONDS, LATENCY_SIGNIFICANT_DIGITS)?;
        Ok(Self {
            bootstraps: empty.clone(),
            requests: empty,
            failures_by_cause: BTreeMap::new(),
        })
    }

    pub(super) fn add_success(&mut self, kind: OperationKind, latency: Duration) {
        let latencies = match kind {
            OperationKind::Bootstrap => &mut self.bootstraps,
            OperationKind::Request => &mut self.requests,
        };
        latencies.saturating_record(latency.as_micros() as u64);
    }

    pub(super) fn add_failures(&mut self, cause: &str, count: u64) {
        if count == 0 {
            return;
        }
        let cause = text::printable(cause);
        let mut cause: String = cause.chars().take(MAX_CAUSE_CHARACTERS).collect();
        let causes = &mut self.failures_by_cause;
        if causes.len() >= MAX_CAUSES && !causes.contains_key(&cause) {
            cause = "other causes".into();
        }
        *causes.entry(cause).or_default() += count;
    }

    pub(super) fn successes(&self) -> u64 {
        self.bootstraps.len() + self.requests.len()
    }

    pub(super) fn failures(&self) -> u64 {
        self.failures_by_cause.values().sum()
    }

    pub(super) fn report(&self, length: Duration, unsent: u64) -> LoadReport {
        let seconds = length.as_secs_f64();
        LoadReport {
            seconds,
            bootstraps: OperationSummary::new(&self.bootstraps, seconds),
            requests: OperationSummary::new(&self.requests, seconds),
            unsent,
            failed: self.failures(),
            errors: self.failures_by_cause.clone(),
        }
    }
}
