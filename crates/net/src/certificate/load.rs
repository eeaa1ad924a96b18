//! Loads certificates and private keys from PEM files.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use openssl::{
    asn1::Asn1Time,
    error::ErrorStack,
    pkey::{PKey, Private},
    ssl::SslContextBuilder,
    x509::{
        X509,
        store::{X509Store, X509StoreBuilder},
    },
};
use zeroize::Zeroizing;

use super::names::CertifiedNames;

/// Why a certificate or a key could not be loaded.
#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    /// The certificate's file cannot be read.
    #[error("cannot read the certificate {0}")]
    UnreadableCertificate(PathBuf, #[source] io::Error),
    /// The file holds something else.
    #[error("{0} holds no certificate in PEM form")]
    NoCertificate(PathBuf),
    /// The key's file cannot be read.
    #[error("cannot read the key {0}")]
    UnreadableKey(PathBuf, #[source] io::Error),
    /// The file holds something else, or a key with a passphrase.
    #[error("{0} holds no unencrypted private key in PEM form")]
    NoKey(PathBuf),
    /// The certificate is for another key.
    #[error("the certificate {chain} does not match the key {key}")]
    Mismatch {
        /// The certificate's file.
        chain: PathBuf,
        /// The key's file.
        key: PathBuf,
    },
    /// OpenSSL cannot use what the files hold.
    #[error(transparent)]
    OpenSsl(#[from] ErrorStack),
}

/// The certificates in a PEM file, of which there is at least one.
pub fn read(path: &Path) -> Result<Vec<X509>, LoadError> {
    let pem =
        fs::read(path).map_err(|error| LoadError::UnreadableCertificate(path.into(), error))?;
    let certificates = X509::stack_from_pem(&pem).unwrap_or_default();
    if certificates.is_empty() {
        return Err(LoadError::NoCertificate(path.into()));
    }
    Ok(certificates)
}

fn read_key(path: &Path) -> Result<PKey<Private>, LoadError> {
    let pem = fs::read(path)
        .map(Zeroizing::new)
        .map_err(|error| LoadError::UnreadableKey(path.into(), error))?;
    // An empty passphrase keeps OpenSSL from prompting on the terminal.
    PKey::private_key_from_pem_passphrase(&pem, b"").map_err(|_| LoadError::NoKey(path.into()))
}

/// A store that trusts these roots and no others.
pub(crate) fn store(roots: &[X509]) -> Result<X509Store, ErrorStack> {
    let mut store = X509StoreBuilder::new()?;
    for root in roots {
        store.add_cert(root.clone())?;
    }
    Ok(store.build())
}

/// A certificate with its chain and its key.
pub struct CertifiedKey {
    /// The certificate for the key.
    pub leaf: X509,
    /// The certificates that lead from it towards a root.
    pub chain: Vec<X509>,
    /// The private key.
    pub key: PKey<Private>,
}

impl CertifiedKey {
    /// Reads both files, and checks that the first certificate is for the key.
    pub fn load(chain_path: &Path, key_path: &Path) -> Result<Self, LoadError> {
        let mut chain = read(chain_path)?;
        let leaf = chain.remove(0);
        let key = read_key(key_path)?;
        if !leaf.public_key()?.public_eq(&key) {
            return Err(LoadError::Mismatch {
                chain: chain_path.into(),
                key: key_path.into(),
            });
        }
        Ok(Self { leaf, chain, key })
    }

    pub(crate) fn names(&self) -> CertifiedNames {
        CertifiedNames::of(&self.leaf)
    }

    pub(crate) fn has_expired(&self) -> bool {
        Asn1Time::days_from_now(0).is_ok_and(|now| self.leaf.not_after() < now)
    }

    /// Makes it the certificate that a TLS context shows.
    pub(crate) fn install(&self, context: &mut SslContextBuilder) -> Result<(), ErrorStack> {
        context.set_certificate(&self.leaf)?;
        context.set_private_key(&self.key)?;
        for certificate in &self.chain {
            context.add_extra_chain_cert(certificate.clone())?;
        }
        Ok(())
    }
}
