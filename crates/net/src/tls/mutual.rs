//! TLS between nodes, with certificates on both sides that a reload can replace.

use std::sync::Arc;

use arc_swap::ArcSwap;
use openssl::ssl::SslConnector;

use super::Acceptor;
use crate::{
    certificate::{LoadError, Mutual},
    client,
    settings::MutualTlsFiles,
};

#[derive(Clone)]
pub struct MutualTlsContext {
    pub acceptor: Arc<ArcSwap<Acceptor>>,
    pub connector: Arc<ArcSwap<SslConnector>>,
}

impl MutualTlsContext {
    pub fn load(files: &MutualTlsFiles) -> Result<Self, LoadError> {
        let mutual = Mutual::load(files)?;
        let connector =
            ArcSwap::from_pointee(client::connector(&mutual.roots, Some(&mutual.identity))?).into();
        Ok(Self {
            acceptor: ArcSwap::from_pointee(Acceptor::mutual(mutual)).into(),
            connector,
        })
    }

    /// Open connections keep what they began with.
    pub fn adopt(&self, new: &Self) {
        self.acceptor.store(new.acceptor.load_full());
        self.connector.store(new.connector.load_full());
    }
}
