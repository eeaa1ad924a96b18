//! The state of the node.

use serde::Serialize;
use serde_json::{Value, json};
use simgate_proto::UnixTime;
use strum::VariantArray;

use super::Admin;
use crate::observe::{BUCKET_BOUNDS, Interface};

#[derive(Debug, Serialize)]
pub(crate) struct Part {
    /// `role`, `store`, `peer` or `upstream`.
    pub kind: &'static str,
    pub name: String,
    pub up: bool,
    pub detail: String,
}

#[derive(Debug)]
pub(crate) struct Expiry {
    pub name: String,
    pub time: UnixTime,
}

impl Admin {
    pub(super) async fn overview(&self) -> Value {
        let (readiness, parts) = tokio::join!(self.readiness(), self.status.parts());
        let expiries = self
            .status
            .expiries()
            .into_iter()
            .map(|Expiry { name, time }| json!({ "name": name, "expires": time.to_string() }));
        let metrics = &self.recorder.metrics;
        let latency = Interface::VARIANTS.iter().map(|interface| {
            (
                <&str>::from(interface).into(),
                metrics.latency(*interface).buckets.as_slice().into(),
            )
        });
        json!({
            "version": env!("CARGO_PKG_VERSION"),
            "not_ready": readiness.err().map(|cause| format!("{cause:#}")),
            "parts": parts,
            "certificates": Vec::from_iter(expiries),
            "bootstraps": metrics.bootstraps(),
            "issued": metrics.certificates(),
            "bounds": BUCKET_BOUNDS,
            "latency": serde_json::Map::from_iter(latency),
            "refusals": metrics.refusals(),
        })
    }
}
