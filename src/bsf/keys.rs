//! Derives a NAF's keys from a stored bootstrap (TS 33.220 4.5.3).
//!
//! The NAF in this process comes straight here. The request of one on another node is first
//! judged by its policy, in `release.rs`.

use std::sync::Arc;

use simgate_common::BoxFuture;
use simgate_proto::{guss::ServiceId, identity::Btid, kdf::KeyType};

use super::state::Bsf;
use crate::source::keys::{KeyAnswer, KeyError, KeyMaterial, KeyRequest, KeySource, Scheme};

/// The keys and USSs to give out for one bootstrap, once it is settled that the NAF may ask.
pub(super) struct KeyQuery<'a> {
    pub btid: &'a Btid,
    /// NAF_Id, as it enters the derivation.
    pub naf_id: &'a [u8],
    pub wants_uicc_key: bool,
    pub services: &'a [ServiceId],
    /// The NAF's group, which chooses among a subscriber's USSs for one service.
    pub naf_group: Option<&'a str>,
}

impl Bsf {
    pub(super) async fn derive_keys(&self, query: &KeyQuery<'_>) -> Result<KeyAnswer, KeyError> {
        let bootstrap = self.sessions.bootstrap(query.btid).await;
        let bootstrap = bootstrap
            .map_err(KeyError::unavailable)?
            .ok_or(KeyError::Unknown)?;

        // The subscriber may have been removed, barred or given a new K since the bootstrap.
        let profile = self.vectors.profile(&bootstrap.impi).await;
        let profile = profile
            .map_err(KeyError::unavailable)?
            .ok_or(KeyError::Unknown)?;
        if profile.generation != bootstrap.generation || profile.barred {
            return Err(KeyError::Unknown);
        }

        let derive = |key_type| {
            let ks = &bootstrap.ks;
            ks.derive(key_type, &bootstrap.salt, &bootstrap.impi, query.naf_id)
        };
        // Ks_int_NAF goes only to a NAF that is aware of GBA_U (TS 33.220 5.3.3).
        let gets_uicc_key = query.wants_uicc_key && bootstrap.scheme == Scheme::GbaU;
        let select_uss = |service| profile.guss.select(service, query.naf_group).cloned();
        Ok(KeyAnswer {
            scheme: bootstrap.scheme,
            key: Some(derive(bootstrap.scheme.handset_key_type())),
            uicc_key: gets_uicc_key.then(|| derive(KeyType::Uicc)),
            impi: Some(bootstrap.impi),
            created: Some(bootstrap.created),
            expires: bootstrap.expires,
            uss: query.services.iter().filter_map(select_uss).collect(),
        })
    }
}

/// The BSF as the NAF in the same process sees it.
pub(crate) struct LocalKeys {
    pub bsf: Arc<Bsf>,
    /// That NAF's group.
    pub group: Option<String>,
}

impl KeySource for LocalKeys {
    fn key<'a>(&'a self, request: &'a KeyRequest) -> BoxFuture<'a, Result<KeyAnswer, KeyError>> {
        Box::pin(async move {
            let query = KeyQuery {
                btid: &request.btid,
                naf_id: &request.naf.to_bytes(),
                wants_uicc_key: request.wants_uicc_key,
                services: request.service.as_slice(),
                naf_group: self.group.as_deref(),
            };
            self.bsf.derive_keys(&query).await
        })
    }

    fn material<'a>(&'a self, btid: &'a Btid) -> BoxFuture<'a, Option<KeyMaterial>> {
        Box::pin(async move {
            let bootstrap = self.bsf.sessions.bootstrap(btid).await.ok().flatten()?;
            Some(KeyMaterial {
                ks: bootstrap.ks,
                salt: bootstrap.salt,
                impi: bootstrap.impi,
            })
        })
    }

    /// An answer depends on the subscriber and on the bootstrap. Each has a revision that only
    /// rises, so their sum changes whenever either does.
    fn revision(&self, btid: &Btid) -> Option<u64> {
        Some(self.bsf.vectors.revision() + self.bsf.sessions.revision(btid))
    }
}
