//! The Bootstrapping Server Function: runs AKA with handsets on Ub, and derives keys for NAFs.

mod allowance;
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

use allowance::Allowances;
use anyhow::{Context, Result};
use arc_swap::ArcSwap;
use challenges::Challenges;
pub(crate) use cx::CxClient;
pub(crate) use keys::LocalKeys;

pub(crate) use nbsp::NbspServer;
use simgate_proto::{digest::Qop, identity::Fqdn};
pub(crate) use zh::ZhClient;
pub(crate) use zn::ZnServer;

use crate::{config, observe::Recorder, source::vectors::VectorSource, store::Sessions};

pub(crate) struct Bsf {
    /// The name that ends B-TIDs.
    name: Fqdn,
    names: Vec<Fqdn>,
    key_lifetime: Duration,
    qop: Qop,
    schemes: Vec<config::Scheme>,
    digest_inputs: simgate_proto::sip_digest::Inputs,
    faults: Vec<config::LabFault>,
    nafs: ArcSwap<Vec<config::NafPolicy>>,
    allowances: Allowances,
    vectors: Arc<dyn VectorSource>,
    challenges: Challenges,
    sessions: Arc<Sessions>,
    recorder: Arc<Recorder>,
}

impl Bsf {
    pub(crate) fn new(
        config: &config::Bsf,
        limits: &config::Limits,
        vectors: Arc<dyn VectorSource>,
        sessions: Arc<Sessions>,
        recorder: Arc<Recorder>,
    ) -> Result<Self> {
        Ok(Self {
            name: config.names.first().context("the BSF has no name")?.clone(),
            names: config.names.clone(),
            key_lifetime: config.key_lifetime,
            qop: config.qop,
            schemes: config.schemes.clone(),
            digest_inputs: config.digest_inputs,
            faults: config.fault.clone(),
            nafs: ArcSwap::from_pointee(config.nafs().cloned().collect()),
            allowances: Allowances::new(limits, sessions.shared.as_ref()),
            vectors,
            challenges: Challenges::new(limits.table_entries.get(), sessions.shared.as_ref()),
            sessions,
            recorder,
        })
    }

    pub(crate) fn set_nafs(&self, config: &config::Bsf) {
        self.nafs.store(Arc::new(config.nafs().cloned().collect()));
    }

    /// Forgets expired challenges and keys.
    pub(crate) async fn sweep(&self) -> Result<()> {
        self.challenges.sweep(Instant::now(), &self.recorder);
        self.allowances.sweep(Instant::now());
        self.sessions.sweep().await
    }
}
