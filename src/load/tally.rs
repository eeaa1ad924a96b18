//! Counts what happened, and turns it into a report.

use std::{collections::BTreeMap, fmt, time::Duration};

use anyhow::Result;
use hdrhistogram::Histogram;
use serde::Serialize;

use simgate_common::text;

const MOST_CAUSES: usize = 32;
const DAY_IN_MICROSECONDS: u64 = 86_400_000_000;

#[derive(Clone, Copy)]
pub(super) enum Operation {
    Bootstrap,
    Request,
}

pub(super) struct Tally {
    /// Of the operations that succeeded, in microseconds.
    latencies: [Histogram<u64>; 2],
    errors: BTreeMap<String, u64>,
}

#[derive(Serialize)]
struct Latency {
    p50: f64,
    p90: f64,
    p99: f64,
    p999: f64,
    max: f64,
}

#[derive(Serialize)]
struct Summary {
    ok: u64,
    per_second: f64,
    latency_ms: Latency,
}

#[derive(Serialize)]
pub(crate) struct Report {
    seconds: f64,
    bootstraps: Summary,
    requests: Summary,
    unsent: u64,
    pub failed: u64,
    errors: BTreeMap<String, u64>,
}

impl Tally {
    pub(super) fn new() -> Result<Self> {
        let empty = Histogram::new_with_max(DAY_IN_MICROSECONDS, 3)?;
        Ok(Self {
            latencies: [empty.clone(), empty],
            errors: BTreeMap::new(),
        })
    }

    pub(super) fn succeed(&mut self, operation: Operation, latency: Duration) {
        self.latencies[operation as usize].saturating_record(latency.as_micros() as u64);
    }

    pub(super) fn fail(&mut self, error: &anyhow::Error) {
        self.fail_many(error, 1);
    }

    pub(super) fn fail_many(&mut self, error: &anyhow::Error, count: u64) {
        if count == 0 {
            return;
        }
        let cause: String = text::printable(&format!("{error:#}"))
            .chars()
            .take(200)
            .collect();
        let has_room = self.errors.len() < MOST_CAUSES || self.errors.contains_key(&cause);
        *self
            .errors
            .entry(if has_room {
                cause
            } else {
                "other causes".into()
            })
            .or_default() += count;
    }

    /// How many have succeeded, and how many failed.
    pub(super) fn counts(&self) -> (u64, u64) {
        (
            self.latencies.iter().map(Histogram::len).sum(),
            self.errors.values().sum(),
        )
    }

    pub(super) fn report(&self, elapsed: Duration, unsent: u64) -> Report {
        let seconds = elapsed.as_secs_f64();
        let [bootstraps, requests] = self.latencies.each_ref().map(|latencies| {
            let [p50, p90, p99, p999, max] = [0.5, 0.9, 0.99, 0.999, 1.0]
                .map(|share| latencies.value_at_quantile(share) as f64 / 1000.0);
            let ok = latencies.len();
            Summary {
                ok,
                per_second: ok as f64 / seconds,
                latency_ms: Latency {
                    p50,
                    p90,
                    p99,
                    p999,
                    max,
                },
            }
        });
        Report {
            seconds,
            bootstraps,
            requests,
            unsent,
            failed: self.counts().1,
            errors: self.errors.clone(),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:10}", "")?;
        for title in [
            "ok", "a second", "p50 ms", "p90 ms", "p99 ms", "p99.9 ms", "max ms",
        ] {
            write!(f, " {title:>9}")?;
        }
        let rows = [
            ("bootstraps", &self.bootstraps),
            ("requests", &self.requests),
        ];
        for (
            name,
            Summary {
                ok,
                per_second,
                latency_ms,
            },
        ) in rows.into_iter().filter(|(_, row)| row.ok > 0)
        {
            let Latency {
                p50,
                p90,
                p99,
                p999,
                max,
            } = latency_ms;
            write!(
                f,
                "\n{name:10} {ok:9} {per_second:9.1} {p50:9.2} {p90:9.2} {p99:9.2} {p999:9.2} {max:9.2}"
            )?;
        }
        write!(f, "\n\n{} failed in {:.1} s", self.failed, self.seconds)?;
        if self.unsent > 0 {
            write!(f, "; {} more fell due and were not sent", self.unsent)?;
        }
        self.errors
            .iter()
            .try_for_each(|(cause, count)| write!(f, "\n{count:9}  {cause}"))
    }
}
