//! The stored subscribers as the running server sees them. Every source of vectors looks here.

use std::sync::{
    Arc,
    atomic::{AtomicI64, AtomicU64, Ordering},
};

use anyhow::Result;
use simgate_proto::identity::Impi;

use super::{
    holder::{Holder, card_behind},
    home::HomeNetwork,
};
use crate::{
    source::vectors::SubscriberProfile,
    store::{StoredSubscriber, SubscriberDb, Worker},
};

pub(crate) struct Directory {
    pub home: Arc<HomeNetwork>,
    subscribers: Worker<SubscriberDb>,
    data_version: AtomicI64,
    revision: AtomicU64,
}

impl Directory {
    pub(crate) fn new(home: HomeNetwork, subscribers: Worker<SubscriberDb>) -> Self {
        Self {
            home: Arc::new(home),
            data_version: (-1).into(),
            subscribers,
            revision: 0.into(),
        }
    }

    /// Notices what commands have written. While the store cannot say, everything counts as changed.
    pub(crate) async fn refresh(&self) -> Result<()> {
        let version = self.subscribers.run(SubscriberDb::data_version).await;
        if !version
            .as_ref()
            .is_ok_and(|version| self.data_version.swap(*version, Ordering::AcqRel) == *version)
        {
            self.changed();
        }
        version.map(drop)
    }

    /// Puts every cached key in doubt.
    fn changed(&self) {
        self.revision.fetch_add(1, Ordering::AcqRel);
    }

    pub(crate) fn revision(&self) -> u64 {
        self.revision.load(Ordering::Acquire)
    }

    pub(crate) async fn subscriber(&self, impi: &Impi) -> Result<Option<StoredSubscriber>> {
        let impi = impi.clone();
        self.subscribers
            .run(move |subscribers| subscribers.by_impi(&impi))
            .await
    }

    /// Also finds the subscriber under another spelling of the domain, or by the IMPI of their card's USIM.
    pub(crate) async fn card(&self, impi: &Impi) -> Result<Option<StoredSubscriber>> {
        let home = self.home.clone();
        let impi = impi.clone();
        self.subscribers
            .run(move |subscribers| card_behind(subscribers, &home, &impi))
            .await
    }

    pub(crate) async fn holder(&self, impi: &Impi) -> Result<Holder> {
        let home = self.home.clone();
        let impi = impi.clone();
        self.subscribers
            .run(move |subscribers| Holder::find(subscribers, &home, &impi))
            .await
    }

    /// Whether any change has yet to have its certificates dealt with.
    pub(crate) async fn has_reviews(&self) -> Result<bool> {
        self.subscribers
            .run(|subscribers| Ok(!subscribers.reviews(0, 1)?.is_empty()))
            .await
    }

    /// Whether reading all the subscribers would take a noticeable time.
    pub(crate) async fn is_large(&self) -> Result<bool> {
        self.subscribers
            .run(|subscribers| subscribers.are_more_than(10_000))
            .await
    }

    pub(crate) fn profile(&self, subscriber: &StoredSubscriber) -> SubscriberProfile {
        SubscriberProfile {
            generation: subscriber.generation,
            guss: self.home.guss(subscriber),
            barred: subscriber.barred,
            sha256: subscriber.gba_u == Some(simgate_proto::aka::GbaUHash::Sha256),
        }
    }

    /// For a subscriber whose keys another HSS holds, and who therefore need not be in the store.
    pub(crate) fn profile_or_default(&self, impi: &Impi, holder: &Holder) -> SubscriberProfile {
        match &holder.stored {
            Some(stored) => self.profile(stored),
            None => SubscriberProfile {
                generation: holder.generation(),
                guss: self.home.guss_of_stranger(impi),
                sha256: false,
                barred: false,
            },
        }
    }
}
