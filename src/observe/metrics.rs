//! A node's counts, which `/metrics` and the console read.
//!
//! Every label comes from the source, so the number of series does not grow with subscribers.
//!
//! `prometheus-client` writes the text. Its histogram is not used for the counting, since it takes
//! a lock for each request, and does not give the console its buckets.

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use parking_lot::Mutex;
use serde::Serialize;
use strum::VariantArray;

use super::{event::Event, interface::Interface};

/// The upper ends of the latency buckets, in microseconds. One more bucket takes the rest.
pub(crate) const BUCKET_BOUNDS: [u64; 14] = [
    100, 250, 500, 1000, 2500, 5000, 10_000, 25_000, 50_000, 100_000, 250_000, 1_000_000,
    2_500_000, 10_000_000,
];
const BUCKETS: usize = BUCKET_BOUNDS.len() + 1;

/// All that a node has counted since it started.
#[derive(Default)]
pub(crate) struct Metrics {
    /// One for each interface, in their order.
    latencies: [Histogram; Interface::VARIANTS.len()],
    /// By interface and cause.
    refusals: Mutex<BTreeMap<(Interface, &'static str), u64>>,
    bootstraps: AtomicU64,
    certificates: AtomicU64,
    reload_failures: AtomicU64,
}

#[derive(Default)]
struct Histogram {
    buckets: [AtomicU64; BUCKETS],
    microseconds: AtomicU64,
}

/// How long the exchanges on one interface have taken.
#[derive(Debug)]
pub(crate) struct Latency {
    /// The number in each bucket alone, not with those below it.
    pub buckets: [u64; BUCKETS],
    pub total: Duration,
}

/// How often exchanges on one interface were refused, or failed, for one cause.
#[derive(Debug, Serialize)]
pub(crate) struct RefusalCount {
    pub interface: &'static str,
    pub cause: &'static str,
    pub count: u64,
}

impl Metrics {
    pub(super) fn count(&self, event: &Event<'_>) {
        match *event {
            Event::Completed {
                interface,
                took,
                failure,
            } => {
                self.latencies[interface as usize].add(took);
                if let Some(label) = failure {
                    self.count_refusal(interface, label);
                }
            }
            Event::ConnectionRefused { label, .. } => {
                self.count_refusal(Interface::Connection, label)
            }
            Event::Bootstrapped { .. } => increment(&self.bootstraps),
            Event::CertificateIssued { .. } => increment(&self.certificates),
            Event::ReloadFailed(_) => increment(&self.reload_failures),
            _ => {}
        }
    }

    fn count_refusal(&self, interface: Interface, label: &'static str) {
        *self.refusals.lock().entry((interface, label)).or_default() += 1;
    }

    pub(crate) fn bootstraps(&self) -> u64 {
        self.bootstraps.load(Relaxed)
    }

    pub(crate) fn certificates(&self) -> u64 {
        self.certificates.load(Relaxed)
    }

    pub(crate) fn reload_failures(&self) -> u64 {
        self.reload_failures.load(Relaxed)
    }

    pub(crate) fn latency(&self, interface: Interface) -> Latency {
        let histogram = &self.latencies[interface as usize];
        Latency {
            buckets: histogram
                .buckets
                .each_ref()
                .map(|count| count.load(Relaxed)),
            total: Duration::from_micros(histogram.microseconds.load(Relaxed)),
        }
    }

    pub(crate) fn refusals(&self) -> Vec<RefusalCount> {
        let refusals = self.refusals.lock();
        refusals
            .iter()
            .map(|(&(interface, cause), &count)| RefusalCount {
                interface: interface.label(),
                cause,
                count,
            })
            .collect()
    }
}

impl Histogram {
    fn add(&self, took: Duration) {
        let microseconds = took.as_micros() as u64;
        let bucket = BUCKET_BOUNDS.partition_point(|bound| *bound < microseconds);
        increment(&self.buckets[bucket]);
        self.microseconds.fetch_add(microseconds, Relaxed);
    }
}

fn increment(counter: &AtomicU64) {
    counter.fetch_add(1, Relaxed);
}
