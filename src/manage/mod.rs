//! What an operator can do to the store. The command line and the admin API both go through here.
//!
//! Every call blocks.

pub(crate) mod certificates;
pub(crate) mod export;
pub(crate) mod import;
mod subscribers;
pub(crate) mod views;

use anyhow::Result;
use simgate_proto::identity::Imsi;

use crate::{
    directory::Home,
    store::{State, Store, Subscribers},
};

/// The operator named something that is not there.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct NotFound(pub String);

fn missing(imsi: &Imsi) -> NotFound {
    NotFound(format!("no subscriber has the IMSI {imsi}"))
}

pub(crate) struct Registry {
    pub home: Home,
    pub subscribers: Subscribers,
    pub state: State,
}

impl Registry {
    pub(crate) fn open(store: &Store, home: Home) -> Result<Self> {
        Ok(Self { home, subscribers: store.subscribers()?, state: store.state()? })
    }
}
