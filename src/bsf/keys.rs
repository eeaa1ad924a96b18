//! Derives keys for NAFs (TS 33.220 4.5.3).

use std::{
    hash::{BuildHasher, RandomState},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use simgate_proto::identity::Btid;

use super::Bsf;
use crate::{
    clock,
    seam::{
        Pending,
        keys::{KeyAnswer, KeyError, KeyRequest, KeySource},
    },
};

/// Counts keys that ended early, in stripes, so that one ending makes few cached keys doubtful.
pub(super) struct Revisions {
    stripes: Vec<AtomicU64>,
    hasher: RandomState,
}

impl Default for Revisions {
    fn default() -> Self {
        Self { stripes: (0..16_384).map(|_| 0.into()).collect(), hasher: RandomState::new() }
    }
}

impl Revisions {
    fn stripe(&self, btid: &Btid) -> &AtomicU64 {
        &self.stripes[self.hasher.hash_one(btid) as usize % self.stripes.len()]
    }

    pub(super) fn end(&self, btid: &Btid) {
        self.stripe(btid).fetch_add(1, Ordering::AcqRel);
    }
}

/// The BSF as a NAF in the same process sees it.
pub(crate) struct LocalKeys {
    pub bsf: Arc<Bsf>,
    pub group: Option<String>,
}

impl Bsf {
    async fn derive(&self, request: &KeyRequest, group: Option<&str>) -> anyhow::Result<Option<KeyAnswer>> {
        let btid = request.btid.clone();
        let Some(run) = self.reader.run(move |state| state.bootstrap(&btid, clock::now())).await? else {
            return Ok(None);
        };
        let profile = self.vectors.profile(&run.impi).await?;
        Ok(profile.filter(|profile| profile.generation == run.generation).map(|profile| KeyAnswer {
            key: run.ks.naf_key(&run.rand, &run.impi, &request.naf),
            impi: Some(run.impi),
            created: run.created,
            expires: run.expires,
            uss: request.service.as_ref().and_then(|service| profile.guss.select(service, group)).cloned(),
        }))
    }
}

impl KeySource for LocalKeys {
    fn key<'a>(&'a self, request: &'a KeyRequest) -> Pending<'a, Result<KeyAnswer, KeyError>> {
        Box::pin(async move {
            let answer = self.bsf.derive(request, self.group.as_deref()).await;
            answer.map_err(|error| KeyError::Unavailable(format!("{error:#}")))?.ok_or(KeyError::Unknown)
        })
    }

    fn revision(&self, btid: &Btid) -> u64 {
        self.bsf.vectors.revision() + self.bsf.revisions.stripe(btid).load(Ordering::Acquire)
    }
}
