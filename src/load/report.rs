//! The result of a run, as a table and as JSON. `docs/load.md` describes the fields.

use std::{collections::BTreeMap, fmt};

use hdrhistogram::Histogram;
use serde::Serialize;

const MICROSECONDS_PER_MILLISECOND: f64 = 1000.0;

const COLUMN_TITLES: [&str; 7] = [
    "ok", "a second", "p50 ms", "p90 ms", "p99 ms", "p99.9 ms", "max ms",
];

/// What happened in the running phase.
#[derive(Serialize)]
pub(crate) struct LoadReport {
    pub(super) seconds: f64,
    pub(super) bootstraps: OperationSummary,
    pub(super) requests: OperationSummary,
    /// How many operations fell due and were still waiting for a connection at the end.
    pub(super) unsent: u64,
    pub failed: u64,
    /// How many failed for each cause.
    pub(super) errors: BTreeMap<String, u64>,
}

/// The operations of one kind that succeeded.
#[derive(Serialize)]
pub(super) struct OperationSummary {
    ok: u64,
    per_second: f64,
    latency_ms: Percentiles,
}

#[derive(Serialize)]
struct Percentiles {
    p50: f64,
    p90: f64,
    p99: f64,
    p999: f64,
    max: f64,
}

impl OperationSummary {
    /// `latencies` are in microseconds, and `seconds` is the length of the run.
    pub(super) fn new(latencies: &Histogram<u64>, seconds: f64) -> Self {
        let milliseconds_at =
            |quantile| latencies.value_at_quantile(quantile) as f64 / MICROSECONDS_PER_MILLISECOND;
        Self {
            ok: latencies.len(),
            per_second: latencies.len() as f64 / seconds,
            latency_ms: Percentiles {
                p50: milliseconds_at(0.5),
                p90: milliseconds_at(0.9),
                p99: milliseconds_at(0.99),
                p999: milliseconds_at(0.999),
                max: milliseconds_at(1.0),
            },
        }
    }

    /// Adds a row to the table, unless there is nothing to show.
    fn write_row(&self, f: &mut fmt::Formatter<'_>, title: &str) -> fmt::Result {
        if self.ok == 0 {
            return Ok(());
        }
        write!(f, "\n{title:10} {:9} {:9.1}", self.ok, self.per_second)?;
        let ms = &self.latency_ms;
        for latency in [ms.p50, ms.p90, ms.p99, ms.p999, ms.max] {
            write!(f, " {latency:9.2}")?;
        }
        Ok(())
    }
}

impl fmt::Display for LoadReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:10}", "")?;
        for title in COLUMN_TITLES {
            write!(f, " {title:>9}")?;
        }
        self.bootstraps.write_row(f, "bootstraps")?;
        self.requests.write_row(f, "requests")?;

        write!(f, "\n\n{} failed in {:.1} s", self.failed, self.seconds)?;
        if self.unsent > 0 {
            write!(f, "; {} more fell due and were not sent", self.unsent)?;
        }
        for (cause, count) in &self.errors {
            write!(f, "\n{count:9}  {cause}")?;
        }
        Ok(())
    }
}
