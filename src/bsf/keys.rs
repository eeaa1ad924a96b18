//! Derives keys for NAFs (TS 33.220 4.5.3).

use std::sync::Arc;

use simgate_proto::{guss::ServiceId, identity::Btid, kdf::KeyType};

use super::Bsf;
use crate::source::keys::{KeyAnswer, KeyError, KeyMaterial, KeyRequest, KeySource, Scheme};
use simgate_common::BoxFuture;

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
        let failed = |error| KeyError::Unavailable(format!("{error:#}"));
        let run = self.sessions.bootstrap(btid).await;
        let run = run.map_err(failed)?.ok_or(KeyError::Unknown)?;
        let profile = self.vectors.profile(&run.impi).await.map_err(failed)?;
        let profile = profile
            .filter(|profile| profile.generation == run.generation && !profile.barred)
            .ok_or(KeyError::Unknown)?;
        let derive = |kind| run.ks.derive(kind, &run.salt, &run.impi, naf_id);
        Ok(KeyAnswer {
            scheme: run.scheme,
            key: Some(derive(if run.scheme == Scheme::Digest {
                KeyType::Digest
            } else {
                KeyType::Me
            })),
            // TS 33.220 5.3.3
            uicc_key: (wants_uicc_key && run.scheme == Scheme::GbaU).then(|| derive(KeyType::Uicc)),
            impi: Some(run.impi),
            created: Some(run.created),
            expires: run.expires,
            uss: services
                .iter()
                .filter_map(|service| profile.guss.select(service, group))
                .cloned()
                .collect(),
        })
    }
}

impl KeySource for LocalKeys {
    fn material<'a>(&'a self, btid: &'a Btid) -> BoxFuture<'a, Option<KeyMaterial>> {
        Box::pin(async move {
            self.bsf
                .sessions
                .bootstrap(btid)
                .await
                .ok()?
                .map(|run| KeyMaterial {
                    ks: run.ks,
                    salt: run.salt,
                    impi: run.impi,
                })
        })
    }

    fn key<'a>(&'a self, request: &'a KeyRequest) -> BoxFuture<'a, Result<KeyAnswer, KeyError>> {
        let KeyRequest {
            btid,
            naf,
            service,
            wants_uicc_key,
        } = request;
        Box::pin(async move {
            self.bsf
                .derive(
                    btid,
                    &naf.to_bytes(),
                    *wants_uicc_key,
                    service.as_slice(),
                    self.group.as_deref(),
                )
                .await
        })
    }

    fn revision(&self, btid: &Btid) -> Option<u64> {
        Some(self.bsf.vectors.revision() + self.bsf.sessions.revision(btid))
    }
}
