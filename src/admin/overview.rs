//! The API's summary of the node, for the console's first page.

use serde_json::{Map, Value, json};
use strum::VariantArray;

use super::state::Admin;
use crate::observe::{BUCKET_BOUNDS, Interface};

impl Admin {
    pub(super) async fn overview(&self) -> Value {
        let (readiness, parts) = tokio::join!(self.readiness(), self.status.parts());
        let mut certificates = Vec::new();
        for expiry in self.status.expiries() {
            certificates.push(json!({ "name": expiry.name, "expires": expiry.time.to_string() }));
        }
        let metrics = &self.recorder.metrics;
        let mut latency = Map::new();
        for &interface in Interface::VARIANTS {
            let buckets = metrics.latency(interface).buckets;
            latency.insert(interface.label().into(), json!(buckets));
        }
        json!({
            "version": env!("CARGO_PKG_VERSION"),
            "not_ready": readiness.err().map(|cause| format!("{cause:#}")),
            "parts": parts,
            "certificates": certificates,
            "bootstraps": metrics.bootstraps(),
            "issued": metrics.certificates(),
            "bounds": BUCKET_BOUNDS,
            "latency": latency,
            "refusals": metrics.refusals(),
        })
    }
}
