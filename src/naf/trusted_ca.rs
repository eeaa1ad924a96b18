//! Another operator's CA, whose client certificates we take (TS 33.222 5.5, Annex B).
//!
//! It is believed about its own subscribers only: every name in a certificate must be among the
//! `identities` of its `[[proxy.trust]]`.

use std::{iter, path::Path, sync::Arc, time::SystemTime};

use anyhow::{Context, Result, ensure};
use openssl::{
    ssl::SslFiletype,
    x509::{
        X509, X509PurposeId, X509VerifyResult,
        store::{X509Lookup, X509Store, X509StoreBuilder},
        verify::X509VerifyFlags,
    },
};
use parking_lot::Mutex;
use simgate_net::{certificate, pki, tls::ClientChain};
use simgate_proto::{guss::Uss, identity::PublicId};

use crate::config;

/// One `[[proxy.trust]]`, with its files loaded.
pub(crate) struct TrustedCa {
    config: config::Trust,
    pub(super) roots: Vec<X509>,
    loaded: Mutex<Option<LoadedStore>>,
}

/// The roots and the CRL, in the form that OpenSSL verifies against.
struct LoadedStore {
    store: Arc<X509Store>,
    /// When the CRL's file had last been changed, if there is one.
    crl_modified: Option<SystemTime>,
}

/// The holder of a certificate that a [`TrustedCa`] vouches for.
pub(super) struct VouchedHolder {
    pub identities: Vec<PublicId>,
    /// One for each service that the configuration opens to this CA's subscribers.
    pub uss: Vec<Uss>,
}

impl TrustedCa {
    pub(crate) fn load(config: &config::Trust) -> Result<Self> {
        let ca = Self {
            config: config.clone(),
            roots: certificate::read(&config.ca)?,
            loaded: Mutex::default(),
        };
        // A CRL that cannot be read is reported now, and not at the first request.
        ca.current_store()?;
        Ok(ca)
    }

    /// Whether any certificate in the chain names one of our roots as its issuer.
    pub(super) fn is_named_in(&self, presented: &ClientChain) -> bool {
        let mut chain = iter::once(&presented.leaf).chain(&presented.others);
        chain.any(|subject| self.roots.iter().any(|root| is_issuer_of(root, subject)))
    }

    /// Verifies the chain, and that it names only this CA's own subscribers.
    pub(super) fn vouch(&self, presented: &ClientChain) -> Result<VouchedHolder> {
        let store = self.current_store()?;
        pki::verify(&store, &presented.leaf, &presented.others)?;

        let names = pki::name::alternatives_of(&presented.leaf)?;
        ensure!(!names.is_empty(), "it has no subjectAltName");
        let is_theirs = |name: &String| config::is_among(name, &self.config.identities);
        ensure!(
            names.iter().all(is_theirs),
            "it names someone outside the `identities` of its CA"
        );

        let identities: Vec<PublicId> = names
            .iter()
            .map(|name| name.parse())
            .collect::<Result<_, _>>()?;
        let services = self.config.services.iter();
        let uss = services
            .map(|service| Uss::new(service.clone(), identities.clone()))
            .collect();
        Ok(VouchedHolder { identities, uss })
    }

    /// The store is built again whenever the CRL's file has changed, so a new CRL counts at once.
    fn current_store(&self) -> Result<Arc<X509Store>> {
        let crl_modified = self.crl_modified()?;
        let mut loaded = self.loaded.lock();
        if let Some(loaded) = &*loaded
            && loaded.crl_modified == crl_modified
        {
            return Ok(loaded.store.clone());
        }
        let store = Arc::new(self.build_store()?);
        *loaded = Some(LoadedStore {
            store: store.clone(),
            crl_modified,
        });
        Ok(store)
    }

    fn crl_modified(&self) -> Result<Option<SystemTime>> {
        let Some(path) = self.config.crl.as_deref() else {
            return Ok(None);
        };
        let modified = path.metadata().and_then(|file| file.modified());
        modified.map(Some).with_context(|| unreadable_crl(path))
    }

    fn build_store(&self) -> Result<X509Store> {
        let mut builder = pki::anchors(&self.roots)?;
        builder.set_purpose(X509PurposeId::SSL_CLIENT)?;
        if let Some(path) = self.config.crl.as_deref() {
            load_crl(&mut builder, path)?;
            builder.set_flags(self.crl_flags())?;
        }
        Ok(builder.build())
    }

    /// The whole chain is checked against CRLs only if it can end in a true root. An anchor that is
    /// no root has no issuer here whose CRL could be asked for.
    fn crl_flags(&self) -> X509VerifyFlags {
        let has_true_root = self.roots.iter().any(|root| is_issuer_of(root, root));
        if has_true_root {
            X509VerifyFlags::CRL_CHECK | X509VerifyFlags::CRL_CHECK_ALL
        } else {
            X509VerifyFlags::CRL_CHECK
        }
    }
}

/// Whether `subject` names `issuer` as its issuer. This does not verify the signature.
pub(super) fn is_issuer_of(issuer: &X509, subject: &X509) -> bool {
    issuer.issued(subject) == X509VerifyResult::OK
}

/// The file may be PEM or DER.
fn load_crl(builder: &mut X509StoreBuilder, path: &Path) -> Result<()> {
    // `load_crl_file` panics on a path that is not UTF-8.
    ensure!(path.to_str().is_some(), unreadable_crl(path));
    let lookup = builder.add_lookup(X509Lookup::file())?;
    let is_loaded = lookup.load_crl_file(path, SslFiletype::PEM).is_ok()
        || lookup.load_crl_file(path, SslFiletype::ASN1).is_ok();
    ensure!(is_loaded, unreadable_crl(path));
    Ok(())
}

fn unreadable_crl(path: &Path) -> String {
    format!("cannot read the CRL {}", path.display())
}
