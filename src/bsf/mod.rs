//! The Bootstrapping Server Function: runs AKA with handsets on Ub, and derives keys for NAFs.

mod challenges;
mod cx;
mod diagnose;
mod keys;
mod multimedia_auth;
mod nbsp;
mod refusal;
mod release;
mod schemes;
mod ub;
mod zh;
mod zn;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use challenges::Challenges;
pub(crate) use cx::CxClient;
pub(crate) use keys::LocalKeys;

pub(crate) use nbsp::NbspServer;
use simgate_proto::{digest::Qop, identity::Fqdn};
pub(crate) use zh::ZhClient;
pub(crate) use zn::ZnServer;

use crate::{config, seam::vectors::VectorSource, store::Sessions};

pub(crate) struct Bsf {
    /// The name that ends B-TIDs.
    name: Fqdn,
    names: Vec<Fqdn>,
    key_lifetime: Duration,
    qop: Qop,
    schemes: Vec<config::Scheme>,
    digest_inputs: simgate_proto::sip_digest::Inputs,
    faults: Vec<config::LabFault>,
    nafs: Vec<config::NafPolicy>,
    vectors: Arc<dyn VectorSource>,
    challenges: Challenges,
    sessions: Arc<Sessions>,
}

impl Bsf {
    pub(crate) fn new(
        config: &config::Bsf,
        limits: &config::Limits,
        vectors: Arc<dyn VectorSource>,
        sessions: Arc<Sessions>,
    ) -> Result<Self> {
        Ok(Self {
            name: config.names.first().context("the BSF has no name")?.clone(),
            names: config.names.clone(),
            key_lifetime: config.key_lifetime,
            qop: config.qop,
            schemes: config.schemes.clone(),
            digest_inputs: config.digest_inputs,
            faults: config.fault.clone(),
            nafs: config.nafs().cloned().collect(),
            vectors,
            challenges: Challenges::new(limits.table_entries.get()),
            sessions,
        })
    }

    /// Forgets expired challenges and keys.
    pub(crate) async fn sweep(&self) -> Result<()> {
        self.challenges.sweep(Instant::now());
        self.sessions.sweep().await
    }
}
