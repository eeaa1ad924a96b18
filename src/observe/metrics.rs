//! Counters for the whole process. Every label comes from the source, so none grows with subscribers.

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use parking_lot::Mutex;
use strum::VariantArray;

use super::Interface;

/// The upper ends of the latency buckets, in microseconds. One more bucket takes the rest.
pub(crate) const BOUNDS: [u64; 14] = [
    100, 250, 500, 1000, 2500, 5000, 10_000, 25_000, 50_000, 100_000, 250_000, 1_000_000,
    2_500_000, 10_000_000,
];

struct Histogram {
    buckets: [AtomicU64; BOUNDS.len() + 1],
    microseconds: AtomicU64,
}

static LATENCY: [Histogram; Interface::VARIANTS.len()] = [const {
    Histogram {
        buckets: [const { AtomicU64::new(0) }; BOUNDS.len() + 1],
        microseconds: AtomicU64::new(0),
    }
}; Interface::VARIANTS.len()];
static REFUSALS: Mutex<BTreeMap<(Interface, &str), u64>> = Mutex::new(BTreeMap::new());

pub(crate) struct Counter(AtomicU64);

impl Counter {
    pub(crate) fn add(&self) {
        self.0.fetch_add(1, Relaxed);
    }

    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

pub(crate) static BOOTSTRAPS: Counter = Counter(AtomicU64::new(0));
pub(crate) static DROPPED_LINES: Counter = Counter(AtomicU64::new(0));
pub(crate) static RELOAD_FAILURES: Counter = Counter(AtomicU64::new(0));
pub(crate) static CERTIFICATES: Counter = Counter(AtomicU64::new(0));

/// Counts one exchange, and its `cause` if it was refused or failed.
pub(crate) fn count(interface: Interface, took: Duration, cause: Option<&'static str>) {
    let (histogram, microseconds) = (&LATENCY[interface as usize], took.as_micros() as u64);
    histogram.buckets[BOUNDS.partition_point(|bound| *bound < microseconds)].fetch_add(1, Relaxed);
    histogram.microseconds.fetch_add(microseconds, Relaxed);
    cause.into_iter().for_each(|cause| refuse(interface, cause));
}

pub(crate) fn refuse(interface: Interface, cause: &'static str) {
    *REFUSALS.lock().entry((interface, cause)).or_default() += 1;
}

/// The count in each bucket, and the sum in microseconds.
pub(crate) fn latency(interface: Interface) -> (Vec<u64>, u64) {
    let histogram = &LATENCY[interface as usize];
    (
        histogram
            .buckets
            .iter()
            .map(|bucket| bucket.load(Relaxed))
            .collect(),
        histogram.microseconds.load(Relaxed),
    )
}

pub(crate) fn refusals() -> BTreeMap<(Interface, &'static str), u64> {
    REFUSALS.lock().clone()
}
