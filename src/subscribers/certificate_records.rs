//! The portal's records as the running server sees them.

use std::sync::{
    Arc,
    atomic::{AtomicI64, Ordering},
};

use anyhow::Result;
use arc_swap::ArcSwap;

use super::{certificates::Standing, directory::Directory};
use crate::store::{Amendment, Authority, Grant, Issuance, Selection, StateDb, Worker};

pub(crate) struct CertificateRecords {
    pub directory: Arc<Directory>,
    pub reader: Arc<Worker<StateDb>>,
    pub writer: Arc<Worker<StateDb>>,
    authorities: ArcSwap<Vec<Authority>>,
    /// The store's, or below zero while the store cannot say.
    revision: AtomicI64,
}

impl CertificateRecords {
    pub(crate) fn new(
        directory: Arc<Directory>,
        reader: Arc<Worker<StateDb>>,
        writer: Arc<Worker<StateDb>>,
    ) -> Self {
        Self {
            directory,
            reader,
            writer,
            authorities: ArcSwap::default(),
            revision: (-1).into(),
        }
    }

    /// Notices revocations and new authorities.
    pub(crate) async fn refresh(&self) -> Result<()> {
        let known = self.revision.load(Ordering::Acquire);
        let read = move |state: &StateDb| {
            let revision = state.certificate_revision()?;
            Ok((
                revision,
                (revision != known)
                    .then(|| state.authorities())
                    .transpose()?,
            ))
        };
        let (revision, authorities) = self
            .reader
            .run(read)
            .await
            .inspect_err(|_| self.revision.store(-1, Ordering::Release))?;
        authorities
            .into_iter()
            .for_each(|authorities| self.authorities.store(authorities.into()));
        self.revision.store(revision, Ordering::Release);
        Ok(())
    }

    /// What was found out about a certificate holds for as long as this stays the same.
    pub(crate) fn revision(&self) -> Option<(i64, u64)> {
        let revision = self.revision.load(Ordering::Acquire);
        (revision >= 0).then(|| (revision, self.directory.revision()))
    }

    /// The oldest first.
    pub(crate) fn authorities(&self) -> Arc<Vec<Authority>> {
        self.authorities.load_full()
    }

    pub(crate) async fn by_serial(&self, serial: String) -> Result<Vec<Issuance>> {
        self.reader
            .run(move |state| state.issuances(&Selection::Serial(&serial), None, 16))
            .await
    }

    /// What a certificate stands for now, or `None` if it is due to be revoked.
    ///
    /// The record is amended a moment after each change. This does not wait for that.
    pub(crate) async fn current_grant(&self, record: &Issuance) -> Result<Option<Grant>> {
        let stored = self.directory.card(&record.grant.impi).await?;
        let standing = Standing::new(&self.directory.home, &record.grant.impi, stored.as_ref());
        if matches!(standing.judge(record, &[]), Some(Amendment::Revoke { .. })) {
            return Ok(None);
        }
        Ok(Some(Grant {
            uss: standing.current_uss(record),
            ..record.grant.clone()
        }))
    }
}
