//! TLS between nodes, with certificates on both sides that a reload can replace.

use std::sync::Arc;

use arc_swap::ArcSwap;
use openssl::ssl::SslConnector;

use super::{acceptor::Acceptor, connector::connector};
use crate::{
    certificate::{self, CertifiedKey, LoadError},
    settings::MutualTlsFiles,
};

/// One certificate of ours and the authorities that we trust, for either side of a connection.
/// Clones share their content, so replacing it in one replaces it in all.
#[derive(Clone)]
pub struct MutualTlsContext {
    /// For connections that peers open. It requires their certificate.
    pub acceptor: Arc<ArcSwap<Acceptor>>,
    /// For connections that we open.
    pub connector: Arc<ArcSwap<SslConnector>>,
}

impl MutualTlsContext {
    /// Reads the files.
    pub fn load(files: &MutualTlsFiles) -> Result<Self, LoadError> {
        let identity = CertifiedKey::load(&files.chain, &files.key)?;
        let roots = certificate::read(&files.ca)?;
        let connector = connector(&roots, Some(&identity))?;
        let acceptor = Acceptor::mutual(identity, roots);
        Ok(Self {
            acceptor: Arc::new(ArcSwap::from_pointee(acceptor)),
            connector: Arc::new(ArcSwap::from_pointee(connector)),
        })
    }

    /// Takes on the certificates of `new`. Open connections keep what they began with.
    pub fn replace_with(&self, new: &Self) {
        self.acceptor.store(new.acceptor.load_full());
        self.connector.store(new.connector.load_full());
    }
}
