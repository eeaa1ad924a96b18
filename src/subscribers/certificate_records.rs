//! The portal's records of certificates and authorities, as a running node sees them.

use std::sync::{
    Arc,
    atomic::{AtomicI64, Ordering},
};

use anyhow::Result;
use arc_swap::ArcSwap;

use super::{certificates::CertificateJudge, directory::Directory};
use crate::store::{Amendment, Authority, Grant, Issuance, Selection, StateDb, Worker};

/// Stands for the store's revision while the store cannot say. A real one is never negative.
const UNKNOWN_REVISION: i64 = -1;
/// The most records that are read for one serial number.
const MOST_PER_SERIAL: i64 = 16;

/// The way to the stored records, with a copy of the authorities that [`Self::refresh`] keeps
/// current.
pub(crate) struct CertificateRecords {
    pub directory: Arc<Directory>,
    pub reader: Arc<Worker<StateDb>>,
    pub writer: Arc<Worker<StateDb>>,
    authorities: ArcSwap<Vec<Authority>>,
    /// The store's revision of the certificates, as of the last refresh.
    revision: AtomicI64,
}

/// The revisions of all that a certificate's standing depends on. They are only ever compared.
#[derive(PartialEq, Eq)]
pub(crate) struct RecordsRevision {
    certificates: i64,
    subscribers: u64,
}

/// What the store says when it is asked for changes.
struct CertificateUpdate {
    revision: i64,
    /// They are read only if the revision is a new one.
    authorities: Option<Vec<Authority>>,
}

impl CertificateUpdate {
    fn read(state: &StateDb, known_revision: i64) -> Result<Self> {
        let revision = state.certificate_revision()?;
        let authorities = if revision == known_revision {
            None
        } else {
            Some(state.authorities()?)
        };
        Ok(Self {
            revision,
            authorities,
        })
    }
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
            revision: AtomicI64::new(UNKNOWN_REVISION),
        }
    }

    /// Notices revocations and new authorities.
    pub(crate) async fn refresh(&self) -> Result<()> {
        let known_revision = self.revision.load(Ordering::Acquire);
        let read = move |state: &StateDb| CertificateUpdate::read(state, known_revision);
        let update = match self.reader.run(read).await {
            Ok(update) => update,
            Err(error) => {
                self.revision.store(UNKNOWN_REVISION, Ordering::Release);
                return Err(error);
            }
        };
        if let Some(authorities) = update.authorities {
            self.authorities.store(Arc::new(authorities));
        }
        self.revision.store(update.revision, Ordering::Release);
        Ok(())
    }

    /// The revisions of the certificates and of the subscribers, or `None` while the store cannot
    /// say. What was found out about a certificate holds for as long as this stays the same.
    pub(crate) fn revision(&self) -> Option<RecordsRevision> {
        let certificates = self.revision.load(Ordering::Acquire);
        if certificates < 0 {
            return None;
        }
        Some(RecordsRevision {
            certificates,
            subscribers: self.directory.revision(),
        })
    }

    /// The authorities as of the last refresh, the oldest first.
    pub(crate) fn authorities(&self) -> Arc<Vec<Authority>> {
        self.authorities.load_full()
    }

    /// The newest few records that have this serial number.
    pub(crate) async fn by_serial(&self, serial: String) -> Result<Vec<Issuance>> {
        self.reader
            .run(move |state| state.issuances(&Selection::Serial(&serial), None, MOST_PER_SERIAL))
            .await
    }

    /// What a certificate stands for now, or `None` if it is due to be revoked.
    ///
    /// The record is amended a moment after each change to its subscriber. This judges it by the
    /// stored subscriber, and so does not wait for that.
    pub(crate) async fn current_grant(&self, record: &Issuance) -> Result<Option<Grant>> {
        let impi = &record.grant.impi;
        let stored = self.directory.card_behind(impi).await?;
        let judge = CertificateJudge::new(&self.directory.home_network, impi, stored.as_ref());
        if let Some(Amendment::Revoke { .. }) = judge.amendment(record, &[]) {
            return Ok(None);
        }
        Ok(Some(Grant {
            uss: judge.current_uss(record),
            ..record.grant.clone()
        }))
    }
}
