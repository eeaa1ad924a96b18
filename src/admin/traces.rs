//! The API for traces of recent exchanges.

use serde_json::json;

use super::{
    problem::ApiResult,
    state::{Admin, PAGE_SIZE},
};

/// The most exchanges that are shown of one subscriber.
const LONGEST_TRACE: usize = 200;

impl Admin {
    /// One subscriber's exchanges, or with no name, everyone's failures.
    pub(super) async fn list_traces(&self, name: String) -> ApiResult {
        let traces = &self.recorder.traces;
        if name.is_empty() {
            return Ok(json!({ "items": traces.failures(PAGE_SIZE) }));
        }
        // A trace is most wanted when the store is down.
        let impis = self.impis_named(&name).await.unwrap_or_default();
        Ok(json!({ "items": traces.of_subscriber(&name, &impis, LONGEST_TRACE) }))
    }
}
