//! The stored subscribers as a running node sees them. Every source of vectors looks here.
//!
//! Other processes change the store too. The node learns of that by calling [`Directory::refresh`]
//! often, and whoever caches something about a subscriber checks it again once
//! [`Directory::revision`] has moved.

use std::sync::{
    Arc,
    atomic::{AtomicI64, AtomicU64, Ordering},
};

use anyhow::Result;
use simgate_proto::{aka::GbaUHash, identity::Impi};

use super::{
    holder::{Holder, card_behind},
    home_network::HomeNetwork,
};
use crate::{
    source::vectors::SubscriberProfile,
    store::{StoredSubscriber, SubscriberDb, Worker},
};

/// Stands for the store's data version until that has been read.
const UNKNOWN_VERSION: i64 = -1;
/// Reading more subscribers than this takes a noticeable time.
const LARGE_STORE: i64 = 10_000;

/// Looks subscribers up without blocking. It never changes one.
pub(crate) struct Directory {
    pub home_network: Arc<HomeNetwork>,
    subscribers: Worker<SubscriberDb>,
    /// The store's own mark of its content, as of the last refresh that succeeded.
    data_version: AtomicI64,
    revision: AtomicU64,
}

impl Directory {
    pub(crate) fn new(home_network: HomeNetwork, subscribers: Worker<SubscriberDb>) -> Self {
        Self {
            home_network: Arc::new(home_network),
            subscribers,
            data_version: AtomicI64::new(UNKNOWN_VERSION),
            revision: AtomicU64::new(0),
        }
    }

    /// Notices what commands have written. While the store cannot say, everything counts as
    /// changed.
    pub(crate) async fn refresh(&self) -> Result<()> {
        let version = match self.subscribers.run(SubscriberDb::data_version).await {
            Ok(version) => version,
            Err(error) => {
                self.advance_revision();
                return Err(error);
            }
        };
        let previous_version = self.data_version.swap(version, Ordering::AcqRel);
        if version != previous_version {
            self.advance_revision();
        }
        Ok(())
    }

    /// Puts every cached key in doubt.
    fn advance_revision(&self) {
        self.revision.fetch_add(1, Ordering::AcqRel);
    }

    /// A number that grows whenever any subscriber may have changed.
    pub(crate) fn revision(&self) -> u64 {
        self.revision.load(Ordering::Acquire)
    }

    /// The subscriber who has exactly this IMPI.
    pub(crate) async fn subscriber(&self, impi: &Impi) -> Result<Option<StoredSubscriber>> {
        let impi = impi.clone();
        self.subscribers
            .run(move |subscribers| subscribers.by_impi(&impi))
            .await
    }

    /// As [`Self::subscriber`], but also finds them under another spelling of the domain, or by the
    /// IMPI of their card's USIM.
    pub(crate) async fn card_behind(&self, impi: &Impi) -> Result<Option<StoredSubscriber>> {
        let home_network = self.home_network.clone();
        let impi = impi.clone();
        self.subscribers
            .run(move |subscribers| card_behind(subscribers, &home_network, &impi))
            .await
    }

    /// As [`Self::card_behind`], together with what tells which of the IMPI's keys still hold.
    pub(crate) async fn holder(&self, impi: &Impi) -> Result<Holder> {
        let home_network = self.home_network.clone();
        let impi = impi.clone();
        self.subscribers
            .run(move |subscribers| Holder::find(subscribers, &home_network, &impi))
            .await
    }

    /// Whether any change has yet to have its certificates dealt with.
    pub(crate) async fn has_reviews(&self) -> Result<bool> {
        let first = self
            .subscribers
            .run(|subscribers| subscribers.reviews(0, 1))
            .await?;
        Ok(!first.is_empty())
    }

    /// Whether reading all the subscribers would take a noticeable time.
    pub(crate) async fn is_large(&self) -> Result<bool> {
        self.subscribers
            .run(|subscribers| subscribers.has_more_than(LARGE_STORE))
            .await
    }

    /// What a BSF needs to know of a stored subscriber, besides a vector.
    pub(crate) fn profile(&self, subscriber: &StoredSubscriber) -> SubscriberProfile {
        SubscriberProfile {
            generation: subscriber.generation,
            guss: self.home_network.guss(subscriber),
            barred: subscriber.barred,
            sha256: subscriber.gba_u == Some(GbaUHash::Sha256),
        }
    }

    /// As [`Self::profile`], for a subscriber whose keys another HSS holds, and who therefore need
    /// not be stored.
    pub(crate) fn profile_or_default(&self, impi: &Impi, holder: &Holder) -> SubscriberProfile {
        match &holder.stored {
            Some(stored) => self.profile(stored),
            None => SubscriberProfile {
                generation: holder.generation(),
                guss: self.home_network.guss_of_unstored(impi),
                barred: false,
                sha256: false,
            },
        }
    }
}
