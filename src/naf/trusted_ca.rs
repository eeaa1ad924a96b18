//! Another operator's CA, which is believed about its own subscribers only.

use std::{path::Path, sync::Arc, time::SystemTime};

use anyhow::{Context, Result, ensure};
use openssl::{
    ssl::SslFiletype,
    x509::{
        X509, X509PurposeId,
        store::{X509Lookup, X509Store},
        verify::X509VerifyFlags,
    },
};
use parking_lot::Mutex;
use simgate_proto::{guss::Uss, identity::PublicId};

use crate::config;
use simgate_net::{certificate, pki, tls::ClientChain};

pub(crate) struct TrustedCa {
    config: config::Trust,
    pub(super) roots: Vec<X509>,
    /// With the time of the CRL's file, so that a new one counts at once.
    store: Mutex<Option<(Option<SystemTime>, Arc<X509Store>)>>,
}

impl TrustedCa {
    pub(crate) fn load(config: &config::Trust) -> Result<Self> {
        let this = Self {
            config: config.clone(),
            roots: certificate::read(&config.ca)?,
            store: Mutex::default(),
        };
        this.store().map(|_| this)
    }

    fn store(&self) -> Result<Arc<X509Store>> {
        let unreadable = |path: &Path| format!("cannot read the CRL {}", path.display());
        let crl = self.config.crl.as_deref();
        let changed = crl.map(|path| {
            path.metadata()
                .and_then(|file| file.modified())
                .with_context(|| unreadable(path))
        });
        let (changed, mut held) = (changed.transpose()?, self.store.lock());
        if let Some((_, store)) = held.as_ref().filter(|(then, _)| *then == changed) {
            return Ok(store.clone());
        }
        let mut store = pki::anchors(&self.roots)?;
        store.set_purpose(X509PurposeId::SSL_CLIENT)?;
        if let Some(path) = crl {
            ensure!(path.to_str().is_some(), unreadable(path));
            let lookup = store.add_lookup(X509Lookup::file())?;
            let loaded = lookup
                .load_crl_file(path, SslFiletype::PEM)
                .or_else(|_| lookup.load_crl_file(path, SslFiletype::ASN1));
            loaded.ok().with_context(|| unreadable(path))?;
            // An anchor that is no root has no issuer here whose CRL could be asked for.
            let has_root = self
                .roots
                .iter()
                .any(|root| root.issued(root) == openssl::x509::X509VerifyResult::OK);
            store.set_flags(
                X509VerifyFlags::CRL_CHECK
                    | if has_root {
                        X509VerifyFlags::CRL_CHECK_ALL
                    } else {
                        X509VerifyFlags::empty()
                    },
            )?;
        }
        Ok(held.insert((changed, Arc::new(store.build()))).1.clone())
    }

    pub(super) fn is_above(&self, presented: &ClientChain) -> bool {
        let mut chain = [&presented.leaf].into_iter().chain(&presented.others);
        chain.any(|below| {
            self.roots
                .iter()
                .any(|root| root.issued(below) == openssl::x509::X509VerifyResult::OK)
        })
    }

    /// The identities that it vouches for, and the USSs that the configuration gives their holder.
    pub(super) fn vouch(&self, presented: &ClientChain) -> Result<(Vec<PublicId>, Vec<Uss>)> {
        pki::verify(&*self.store()?, &presented.leaf, &presented.others)?;
        let names = pki::name::alternatives_of(&presented.leaf)?;
        ensure!(!names.is_empty(), "it has no subjectAltName");
        let are_theirs = names
            .iter()
            .all(|name| config::is_among(name, &self.config.identities));
        ensure!(
            are_theirs,
            "it names someone outside the `identities` of its CA"
        );
        let identities: Vec<PublicId> = names
            .iter()
            .map(|name| name.parse())
            .collect::<Result<_, _>>()?;
        let uss = self
            .config
            .services
            .iter()
            .map(|service| Uss::new(service.clone(), identities.clone()))
            .collect();
        Ok((identities, uss))
    }
}
