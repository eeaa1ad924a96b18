//! The BSF's settings and tables. Each interface adds its methods to [`Bsf`] in a file of its own.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use arc_swap::ArcSwap;
use simgate_proto::{digest::Qop, identity::Fqdn, sip_digest};

use super::{
    allowance::Allowances, challenges::Challenges, history::ChallengeHistory, lab_faults::LabFaults,
};
use crate::{config, observe::Recorder, source::vectors::VectorSource, store::Sessions};

/// One node's BSF. It is the HTTP handler of the listeners on Ub.
pub(crate) struct Bsf {
    /// The first of `names`. It ends each B-TID, and is the realm when no other fits.
    pub(super) name: Fqdn,
    /// Every name by which handsets reach this BSF.
    pub(super) names: Vec<Fqdn>,
    /// How long a key lasts if the subscriber's GUSS does not say.
    pub(super) key_lifetime: Duration,
    pub(super) qop: Qop,
    /// The schemes that the operator has switched on.
    pub(super) schemes: Vec<config::OptionalScheme>,
    /// How values enter the derivations of GBA_Digest.
    pub(super) digest_inputs: sip_digest::Inputs,
    pub(super) lab_faults: LabFaults,
    /// What each NAF on another node may ask. A reload replaces it.
    pub(super) nafs: ArcSwap<Vec<config::NafPolicy>>,

    pub(super) allowances: Allowances,
    pub(super) challenges: Challenges,
    pub(super) history: ChallengeHistory,
    pub(super) vectors: Arc<dyn VectorSource>,
    /// The finished bootstraps, and their TMPIs.
    pub(super) sessions: Arc<Sessions>,
    pub(super) recorder: Arc<Recorder>,
}

impl Bsf {
    pub(crate) fn new(
        config: &config::Bsf,
        limits: &config::Limits,
        vectors: Arc<dyn VectorSource>,
        sessions: Arc<Sessions>,
        recorder: Arc<Recorder>,
    ) -> Result<Self> {
        let redis = sessions.shared.as_ref();
        let capacity = limits.table_entries.get();
        Ok(Self {
            name: config.names.first().context("the BSF has no name")?.clone(),
            names: config.names.clone(),
            key_lifetime: config.key_lifetime,
            qop: config.qop,
            schemes: config.schemes.clone(),
            digest_inputs: config.digest_inputs,
            lab_faults: LabFaults::new(config),
            nafs: ArcSwap::from_pointee(config.nafs().cloned().collect()),
            allowances: Allowances::new(limits, redis),
            challenges: Challenges::new(capacity, redis),
            history: ChallengeHistory::new(capacity, redis),
            vectors,
            sessions,
            recorder,
        })
    }

    /// Takes up the NAFs' policies from a reloaded configuration.
    pub(crate) fn set_nafs(&self, config: &config::Bsf) {
        self.nafs.store(Arc::new(config.nafs().cloned().collect()));
    }

    /// Forgets expired challenges, counts and keys.
    pub(crate) async fn sweep(&self) -> Result<()> {
        let now = Instant::now();
        self.challenges.sweep(now, |impi| {
            self.history.report_expired_challenge(impi, &self.recorder);
        });
        self.history.sweep(now);
        self.allowances.sweep(now);
        self.sessions.sweep().await
    }
}
