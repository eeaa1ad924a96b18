//! The state of the node.

use serde::Serialize;
use serde_json::{Value, json};
use simgate_proto::UnixTime;
use strum::VariantArray;

use super::Admin;
use crate::observe::{Interface, metrics};

#[derive(Serialize)]
pub(crate) struct Part {
    /// `role`, `store`, `peer` or `upstream`.
    pub kind: &'static str,
    pub name: String,
    pub up: bool,
    pub detail: String,
}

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
        let latency = Interface::VARIANTS.iter().map(|interface| {
            (
                <&str>::from(interface).into(),
                metrics::latency(*interface).0.into(),
            )
        });
        let refusals = metrics::refusals().into_iter();
        let refusals = refusals.map(|((interface, cause), count)| json!({ "interface": <&str>::from(interface), "cause": cause, "count": count }));
        json!({
            "version": env!("CARGO_PKG_VERSION"),
            "not_ready": readiness.err().map(|cause| format!("{cause:#}")),
            "parts": parts,
            "certificates": Vec::from_iter(expiries),
            "bootstraps": metrics::BOOTSTRAPS.get(),
            "issued": metrics::CERTIFICATES.get(),
            "bounds": metrics::BOUNDS,
            "latency": serde_json::Map::from_iter(latency),
            "refusals": Vec::from_iter(refusals),
        })
    }
}
