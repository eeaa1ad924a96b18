//! What the portal holds while it runs. Its handlers are in the files beside this one.

use std::{
    array,
    hash::{BuildHasher, BuildHasherDefault, DefaultHasher},
    sync::Arc,
};

use anyhow::{Context, Result};
use simgate_proto::{guss::ServiceId, identity::Impi};
use tokio::sync::{Mutex, MutexGuard};

use super::{crl::CrlCache, files::PortalFiles};
use crate::{
    config,
    naf::{Authenticator, Policy},
    store::{Authority, Store},
    subscribers::CertificateRecords,
};

/// How many locks the subscribers are spread over.
const ENROLMENT_LOCKS: usize = 64;

/// The portal as one configuration describes it. A reload builds another.
pub(crate) struct Portal {
    pub(super) config: config::Portal,
    pub policy: Policy,
    /// Where clients find the portal, with no slash at its end.
    url: String,
    /// Those that certificates can sign in to, and whose USSs are therefore recorded with them.
    pub(super) services: Vec<ServiceId>,
    pub(super) files: PortalFiles,
    pub(super) authenticator: Arc<Authenticator>,
    pub(super) records: Arc<CertificateRecords>,
    pub(super) crls: CrlCache,
    enrolment_locks: [Mutex<()>; ENROLMENT_LOCKS],
}

impl Portal {
    /// Makes sure that the store has the CA, which on a first start means creating it. It blocks.
    pub(crate) fn new(
        config: &config::Portal,
        url: String,
        services: Vec<ServiceId>,
        authenticator: Arc<Authenticator>,
        store: &Store,
    ) -> Result<Self> {
        let files = PortalFiles::load(config)?;
        let state = store.state()?;
        state.add_authority(|stored| files.ca_source.authority_to_store(stored, &config.host))?;
        Ok(Self {
            config: config.clone(),
            policy: Policy::of_portal(config),
            url,
            services,
            files,
            records: authenticator.certificate_records.clone(),
            authenticator,
            crls: CrlCache::default(),
            enrolment_locks: array::from_fn(|_| Mutex::default()),
        })
    }

    /// The CA that issues now.
    pub(crate) fn authority(&self) -> Result<Authority> {
        let stored = self.records.authorities();
        let current = self.files.ca_source.current(&stored);
        current.cloned().context("the store has no CA")
    }

    /// Makes one subscriber's enrolments take turns, so that a burst cannot exceed the quota.
    pub(super) async fn lock_enrolments_of(&self, impi: &Impi) -> MutexGuard<'_, ()> {
        let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(impi);
        let index = hash as usize % ENROLMENT_LOCKS;
        self.enrolment_locks[index].lock().await
    }

    /// Where anyone can fetch the CRL of a CA.
    pub(super) fn crl_url(&self, authority_id: &str) -> String {
        format!("{}/crl/{authority_id}.crl", self.url)
    }

    /// Where anyone who has the pointer can fetch a certificate.
    pub(super) fn certificate_url(&self, record_id: &str) -> String {
        format!("{}/certificate/{record_id}", self.url)
    }
}
