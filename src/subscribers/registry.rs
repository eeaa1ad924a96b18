//! The store as a command or the admin API holds it. Every call blocks.

use anyhow::Result;
use simgate_proto::identity::Imsi;

use super::home::HomeNetwork;
use crate::store::{StateDb, Store, StoredSubscriber, SubscriberDb};

/// The operator named something that is not there.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct NotFound(pub String);

impl NotFound {
    pub(super) fn subscriber(imsi: &Imsi) -> Self {
        Self(format!("no subscriber has the IMSI {imsi}"))
    }
}

/// Connections of its own to the store, with the home network that gives the records their meaning.
pub(crate) struct Registry {
    pub home: HomeNetwork,
    pub subscribers: SubscriberDb,
    pub state: StateDb,
}

impl Registry {
    pub(crate) fn open(store: &Store, home: HomeNetwork) -> Result<Self> {
        Ok(Self {
            home,
            subscribers: store.subscribers()?,
            state: store.state()?,
        })
    }

    pub(crate) fn find(&self, imsi: &Imsi) -> Result<StoredSubscriber> {
        Ok(self
            .subscribers
            .by_imsi(imsi)?
            .ok_or_else(|| NotFound::subscriber(imsi))?)
    }
}
