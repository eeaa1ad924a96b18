//! The Bootstrapping Server Function: runs AKA with handsets on Ub, and derives keys for NAFs.

mod challenges;
mod keys;
mod refusal;
mod ub;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use challenges::Challenges;
pub(crate) use keys::LocalKeys;
use keys::Revisions;
use simgate_proto::{digest::Qop, identity::Fqdn};

use crate::{
    clock, config,
    seam::vectors::VectorSource,
    store::{State, Worker},
};

pub(crate) struct Bsf {
    /// The name that ends B-TIDs.
    name: Fqdn,
    names: Vec<Fqdn>,
    key_lifetime: Duration,
    qop: Qop,
    vectors: Arc<dyn VectorSource>,
    challenges: Challenges,
    reader: Worker<State>,
    writer: Arc<Worker<State>>,
    revisions: Arc<Revisions>,
}

impl Bsf {
    pub(crate) fn new(
        config: &config::Bsf,
        limits: &config::Limits,
        vectors: Arc<dyn VectorSource>,
        reader: Worker<State>,
        writer: Arc<Worker<State>>,
    ) -> Result<Self> {
        Ok(Self {
            name: config.names.first().context("the BSF has no name")?.clone(),
            names: config.names.clone(),
            key_lifetime: config.key_lifetime,
            qop: config.qop,
            vectors,
            challenges: Challenges::new(limits.table_entries.get()),
            reader,
            writer,
            revisions: Arc::default(),
        })
    }

    /// Forgets expired challenges and keys.
    pub(crate) async fn sweep(&self) -> Result<()> {
        self.challenges.sweep(Instant::now());
        while self.writer.run(|state| state.sweep(clock::now())).await? {}
        Ok(())
    }

    pub(crate) async fn ping(&self) -> Result<()> {
        self.writer.run(State::ping).await
    }
}
