//! `/metrics`: the node's counts and its state, in Prometheus's text format.
//!
//! Each scrape takes a snapshot, which `prometheus-client` writes out. The library puts the prefix
//! before each name, and `_total` after a counter's.

use std::fmt;

use prometheus_client::{
    collector::Collector,
    encoding::{DescriptorEncoder, NoLabelSet, prometheus_text},
    metrics::MetricType,
    registry::Registry,
};
use strum::VariantArray;

use super::{
    state::Admin,
    status::{Expiry, Part},
};
use crate::observe::{BUCKET_BOUNDS, Interface, Latency, RefusalCount};

const PREFIX: &str = "simgate";

/// What one scrape shows.
#[derive(Debug)]
struct Snapshot {
    is_ready: bool,
    bootstraps: u64,
    certificates: u64,
    dropped_log_lines: u64,
    reload_failures: u64,
    connections: usize,
    latencies: Vec<(Interface, Latency)>,
    refusals: Vec<RefusalCount>,
    parts: Vec<Part>,
    expiries: Vec<Expiry>,
}

impl Admin {
    pub(super) async fn metrics(&self) -> String {
        let (readiness, parts) = tokio::join!(self.readiness(), self.status.parts());
        let metrics = &self.recorder.metrics;
        // A connection that is refused has no request to time.
        let timed = Interface::VARIANTS
            .iter()
            .filter(|interface| **interface != Interface::Connection);
        let snapshot = Snapshot {
            is_ready: readiness.is_ok(),
            bootstraps: metrics.bootstraps(),
            certificates: metrics.certificates(),
            dropped_log_lines: self.recorder.dropped_log_lines(),
            reload_failures: metrics.reload_failures(),
            connections: self.status.connections(),
            latencies: timed
                .map(|&interface| (interface, metrics.latency(interface)))
                .collect(),
            refusals: metrics.refusals(),
            parts,
            expiries: self.status.expiries(),
        };
        let mut registry = Registry::with_prefix(PREFIX);
        registry.register_collector(Box::new(snapshot));
        let mut page = String::new();
        // Writing to a `String` cannot fail.
        let _ = prometheus_text::encode(&mut page, &registry);
        page
    }
}

impl Collector for Snapshot {
    fn encode(&self, mut page: DescriptorEncoder<'_>) -> fmt::Result {
        let page = &mut page;
        gauge(
            page,
            "ready",
            "Whether /readyz says that the node can serve.",
            self.is_ready.into(),
        )?;
        counter(page, "bootstraps", "Keys agreed on Ub.", self.bootstraps)?;
        counter(
            page,
            "certificates_issued",
            "Certificates from the portal.",
            self.certificates,
        )?;
        counter(
            page,
            "log_lines_dropped",
            "Lines that a slow reader of the log has missed.",
            self.dropped_log_lines,
        )?;
        counter(
            page,
            "reload_failures",
            "Reloads that were refused.",
            self.reload_failures,
        )?;
        gauge(
            page,
            "connections",
            "Open connections on Ub and Ua.",
            self.connections as i64,
        )?;
        self.encode_latencies(page)?;
        self.encode_refusals(page)?;
        self.encode_parts(page)?;
        self.encode_expiries(page)
    }
}

impl Snapshot {
    fn encode_latencies(&self, page: &mut DescriptorEncoder<'_>) -> fmt::Result {
        let help = "The time from a request to the head of its answer.";
        let mut family = page.encode_descriptor(
            "exchange_duration_seconds",
            help,
            None,
            MetricType::Histogram,
        )?;
        for (interface, latency) in &self.latencies {
            let bounds = BUCKET_BOUNDS
                .iter()
                .map(|microseconds| *microseconds as f64 / 1e6);
            let buckets = Vec::from_iter(bounds.chain([f64::INFINITY]).zip(latency.buckets));
            let sum = latency.total.as_micros() as f64 / 1e6;
            let count = latency.buckets.iter().sum();
            let labels = [("interface", interface.label())];
            family
                .encode_family(&labels)?
                .encode_histogram::<NoLabelSet>(sum, count, &buckets, None)?;
        }
        Ok(())
    }

    fn encode_refusals(&self, page: &mut DescriptorEncoder<'_>) -> fmt::Result {
        let help = "Exchanges that were refused or failed, by cause.";
        let mut family = page.encode_descriptor("refusals", help, None, MetricType::Counter)?;
        for refusal in &self.refusals {
            let labels = [("interface", refusal.interface), ("cause", refusal.cause)];
            family
                .encode_family(&labels)?
                .encode_counter::<NoLabelSet, _, u64>(&refusal.count, None)?;
        }
        Ok(())
    }

    fn encode_parts(&self, page: &mut DescriptorEncoder<'_>) -> fmt::Result {
        let help = "Whether a role, store, Diameter peer or upstream works.";
        let mut family = page.encode_descriptor("part_up", help, None, MetricType::Gauge)?;
        for part in &self.parts {
            let labels = [("kind", part.kind), ("name", &part.name)];
            family
                .encode_family(&labels)?
                .encode_gauge(&i64::from(part.up))?;
        }
        Ok(())
    }

    fn encode_expiries(&self, page: &mut DescriptorEncoder<'_>) -> fmt::Result {
        let name = "certificate_expiry_timestamp_seconds";
        let help = "When one of the node's own certificates ends.";
        let mut family = page.encode_descriptor(name, help, None, MetricType::Gauge)?;
        for expiry in &self.expiries {
            let labels = [("name", expiry.name.as_str())];
            family
                .encode_family(&labels)?
                .encode_gauge(&expiry.time.seconds())?;
        }
        Ok(())
    }
}

fn counter(page: &mut DescriptorEncoder<'_>, name: &str, help: &str, value: u64) -> fmt::Result {
    page.encode_descriptor(name, help, None, MetricType::Counter)?
        .encode_counter::<NoLabelSet, _, u64>(&value, None)
}

fn gauge(page: &mut DescriptorEncoder<'_>, name: &str, help: &str, value: i64) -> fmt::Result {
    page.encode_descriptor(name, help, None, MetricType::Gauge)?
        .encode_gauge(&value)
}
