//! What the admin listener has of the node, and its way to the store.

use std::{sync::Arc, time::Duration};

use anyhow::{Result, bail};
use http::StatusCode;
use simgate_proto::{aka::IndBits, identity::Impi};

use super::{guard::Guard, problem::Problem, status::Status};
use crate::{
    observe::Recorder,
    store::{Sessions, Store},
    subscribers::{HomeNetwork, Registry},
};

/// The items on one page of a listing.
pub(super) const PAGE_SIZE: usize = 50;

const READINESS_TIMEOUT: Duration = Duration::from_secs(3);

/// The handler of the admin listener.
pub(crate) struct Admin {
    pub guard: Guard,
    pub status: Arc<dyn Status>,
    pub store: Store,
    pub home_network: HomeNetwork,
    /// By which an import reads sequence numbers.
    pub ind_bits: IndBits,
    pub sessions: Arc<Sessions>,
    pub recorder: Arc<Recorder>,
}

impl Admin {
    pub(super) async fn readiness(&self) -> Result<()> {
        match tokio::time::timeout(READINESS_TIMEOUT, self.status.readiness()).await {
            Ok(verdict) => verdict,
            Err(_) => bail!("the store does not answer"),
        }
    }

    /// Does `work` as a command would: off the runtime, with connections of its own to the store.
    pub(super) async fn with_registry<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Registry) -> Result<T> + Send + 'static,
    ) -> Result<T, Problem> {
        let store = self.store.clone();
        let home_network = self.home_network.clone();
        let task =
            tokio::task::spawn_blocking(move || work(&Registry::open(&store, home_network)?));
        match task.await {
            Ok(outcome) => Ok(outcome?),
            Err(error) => Err(Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error)),
        }
    }

    /// The IMPIs that a name in the console's search box may stand for.
    pub(super) async fn impis_named(&self, name: &str) -> Result<Vec<Impi>, Problem> {
        let name = name.to_owned();
        self.with_registry(move |registry| registry.owners(&name))
            .await
    }
}
