//! Derives keys for NAFs (TS 33.220 4.5.3).

use std::{
    hash::{BuildHasher, RandomState},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use simgate_proto::{guss::ServiceId, identity::Btid, kdf::KeyType};

use super::Bsf;
use crate::{
    clock,
    seam::{
        Pending,
        keys::{KeyAnswer, KeyError, KeyRequest, KeySource, Scheme},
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
    pub(super) async fn derive(
        &self,
        btid: &Btid,
        naf_id: &[u8],
        wants_uicc_key: bool,
        services: &[ServiceId],
        group: Option<&str>,
    ) -> Result<KeyAnswer, KeyError> {
        let (btid, failed) = (btid.clone(), |error| KeyError::Unavailable(format!("{error:#}")));
        let run = self.reader.run(move |state| state.bootstrap(&btid, clock::now())).await;
        let run = run.map_err(failed)?.ok_or(KeyError::Unknown)?;
        let profile = self.vectors.profile(&run.impi).await.map_err(failed)?;
        let profile =
            profile.filter(|profile| profile.generation == run.generation).ok_or(KeyError::Unknown)?;
        let derive = |kind| run.ks.derive(kind, &run.salt, &run.impi, naf_id);
        Ok(KeyAnswer {
            scheme: run.scheme,
            key: Some(derive(if run.scheme == Scheme::Digest { KeyType::Digest } else { KeyType::Me })),
            // TS 33.220 5.3.3
            uicc_key: (wants_uicc_key && run.scheme == Scheme::GbaU).then(|| derive(KeyType::Uicc)),
            impi: Some(run.impi),
            created: Some(run.created),
            expires: run.expires,
            uss: services.iter().filter_map(|service| profile.guss.select(service, group)).cloned().collect(),
        })
    }
}

impl KeySource for LocalKeys {
    fn key<'a>(&'a self, request: &'a KeyRequest) -> Pending<'a, Result<KeyAnswer, KeyError>> {
        let KeyRequest { btid, naf, service, wants_uicc_key } = request;
        Box::pin(async move {
            self.bsf
                .derive(btid, &naf.to_bytes(), *wants_uicc_key, service.as_slice(), self.group.as_deref())
                .await
        })
    }

    fn revision(&self, btid: &Btid) -> Option<u64> {
        Some(self.bsf.vectors.revision() + self.bsf.revisions.stripe(btid).load(Ordering::Acquire))
    }
}
