//! The store as a command or the admin API holds it. Every call blocks.
//!
//! The methods that change subscribers are in `change.rs` and `edits.rs`.

use anyhow::{Result, bail};
use simgate_proto::identity::Imsi;

use super::home_network::HomeNetwork;
use crate::store::{StateDb, Store, StoredSubscriber, SubscriberDb};

/// The error when the operator has named something that is not there. It holds the whole message.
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
    pub home_network: HomeNetwork,
    pub subscribers: SubscriberDb,
    pub state: StateDb,
}

impl Registry {
    pub(crate) fn open(store: &Store, home_network: HomeNetwork) -> Result<Self> {
        Ok(Self {
            home_network,
            subscribers: store.subscribers()?,
            state: store.state()?,
        })
    }

    /// Fails with [`NotFound`] if no subscriber has the IMSI.
    pub(crate) fn find(&self, imsi: &Imsi) -> Result<StoredSubscriber> {
        match self.subscribers.by_imsi(imsi)? {
            Some(subscriber) => Ok(subscriber),
            None => bail!(NotFound::subscriber(imsi)),
        }
    }
}
