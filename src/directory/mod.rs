//! The stored subscribers as the running server sees them. Every source of vectors looks here.

mod home;
mod ledger;

use std::sync::atomic::{AtomicI64, AtomicU64, Ordering};

use anyhow::Result;
pub(crate) use home::Home;
pub(crate) use ledger::Ledger;
use simgate_proto::identity::Impi;

use crate::{
    seam::vectors::Profile,
    store::{Subscriber, Subscribers, Worker},
};

pub(crate) struct Directory {
    pub home: Home,
    subscribers: Worker<Subscribers>,
    data_version: AtomicI64,
    revision: AtomicU64,
}

impl Directory {
    pub(crate) fn new(home: Home, subscribers: Worker<Subscribers>) -> Self {
        Self { home, data_version: (-1).into(), subscribers, revision: 0.into() }
    }

    /// Notices what commands have written. While the store cannot say, everything counts as changed.
    pub(crate) async fn refresh(&self) -> Result<()> {
        let version = self.subscribers.run(Subscribers::data_version).await;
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

    pub(crate) async fn subscriber(&self, impi: &Impi) -> Result<Option<Subscriber>> {
        let impi = impi.clone();
        self.subscribers.run(move |subscribers| subscribers.by_impi(&impi)).await
    }

    /// Also finds an ISIM's subscriber by the IMPI of the same card's USIM, so that one profile holds for both.
    pub(crate) async fn card(&self, impi: &Impi) -> Result<Option<Subscriber>> {
        match (self.subscriber(impi).await?, self.home.imsi(impi)) {
            (None, Some(imsi)) => self.subscribers.run(move |subscribers| subscribers.by_imsi(&imsi)).await,
            (found, _) => Ok(found),
        }
    }

    pub(crate) fn profile(&self, subscriber: &Subscriber) -> Profile {
        Profile {
            generation: subscriber.generation,
            guss: self.home.guss(subscriber),
            barred: subscriber.barred,
            sha256: subscriber.gba_u == Some(simgate_proto::aka::GbaUHash::Sha256),
        }
    }

    /// For a subscriber whose keys another HSS holds, and who therefore need not be in the store.
    pub(crate) fn profile_or_default(&self, impi: &Impi, stored: Option<&Subscriber>) -> Profile {
        stored.map_or_else(
            || Profile {
                generation: 0,
                guss: self.home.guss_of_stranger(impi),
                sha256: false,
                barred: false,
            },
            |stored| self.profile(stored),
        )
    }
}
