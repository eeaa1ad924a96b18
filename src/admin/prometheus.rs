//! `/metrics`, in Prometheus's text format, which is the one that `promtool` checks.

use std::fmt::{Display, Write};

use strum::VariantArray;

use super::Admin;
use crate::observe::{Interface, metrics};

struct Page(String);

impl Page {
    fn family(&mut self, name: &str, kind: &str, help: &str) {
        let _ = writeln!(
            self.0,
            "# HELP simgate_{name} {help}\n# TYPE simgate_{name} {kind}"
        );
    }

    fn sample(&mut self, name: &str, labels: &[(&str, &str)], value: impl Display) {
        let label = |(name, text): &(&str, &str)| {
            format!(
                "{name}=\"{}\"",
                text.replace('\\', "\\\\")
                    .replace('"', "\\\"")
                    .replace('\n', "\\n")
            )
        };
        let labels = if labels.is_empty() {
            String::new()
        } else {
            format!(
                "{{{}}}",
                labels.iter().map(label).collect::<Vec<_>>().join(",")
            )
        };
        let _ = writeln!(self.0, "simgate_{name}{labels} {value}");
    }

    fn single(&mut self, name: &str, kind: &str, help: &str, value: u64) {
        self.family(name, kind, help);
        self.sample(name, &[], value);
    }

    fn latency(&mut self, interface: Interface) {
        let ((buckets, sum), label, mut total) = (
            metrics::latency(interface),
            ("interface", interface.into()),
            0,
        );
        for (index, count) in buckets.iter().enumerate() {
            total += count;
            let bound = metrics::BOUNDS
                .get(index)
                .map_or("+Inf".into(), |bound| (*bound as f64 / 1e6).to_string());
            self.sample(
                "exchange_duration_seconds_bucket",
                &[label, ("le", &bound)],
                total,
            );
        }
        self.sample("exchange_duration_seconds_sum", &[label], sum as f64 / 1e6);
        self.sample("exchange_duration_seconds_count", &[label], total);
    }
}

impl Admin {
    pub(super) async fn metrics(&self) -> String {
        let ((readiness, parts), mut page) = (
            tokio::join!(self.readiness(), self.status.parts()),
            Page(String::new()),
        );
        page.single(
            "ready",
            "gauge",
            "Whether /readyz says that the node can serve.",
            readiness.is_ok().into(),
        );
        page.single(
            "bootstraps_total",
            "counter",
            "Keys agreed on Ub.",
            metrics::BOOTSTRAPS.get(),
        );
        page.single(
            "certificates_issued_total",
            "counter",
            "Certificates from the portal.",
            metrics::CERTIFICATES.get(),
        );
        page.single(
            "log_lines_dropped_total",
            "counter",
            "Lines that a slow reader of the log has missed.",
            metrics::DROPPED_LINES.get(),
        );
        page.single(
            "reload_failures_total",
            "counter",
            "Reloads that were refused.",
            metrics::RELOAD_FAILURES.get(),
        );
        page.single(
            "connections",
            "gauge",
            "Open connections on Ub and Ua.",
            self.status.connections() as u64,
        );
        page.family(
            "exchange_duration_seconds",
            "histogram",
            "The time from a request to the head of its answer.",
        );
        Interface::VARIANTS
            .iter()
            .filter(|interface| **interface != Interface::Connection)
            .for_each(|interface| page.latency(*interface));
        page.family(
            "refusals_total",
            "counter",
            "Exchanges that were refused or failed, by cause.",
        );
        for ((interface, cause), count) in metrics::refusals() {
            page.sample(
                "refusals_total",
                &[("interface", interface.into()), ("cause", cause)],
                count,
            );
        }
        page.family(
            "part_up",
            "gauge",
            "Whether a role, store, Diameter peer or upstream works.",
        );
        parts.iter().for_each(|part| {
            page.sample(
                "part_up",
                &[("kind", part.kind), ("name", &part.name)],
                u8::from(part.up),
            )
        });
        page.family(
            "certificate_expiry_timestamp_seconds",
            "gauge",
            "When one of the node's own certificates ends.",
        );
        for expiry in self.status.expiries() {
            page.sample(
                "certificate_expiry_timestamp_seconds",
                &[("name", &expiry.name)],
                expiry.time.seconds(),
            );
        }
        page.0
    }
}
