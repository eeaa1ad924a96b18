//! The three kinds of CA: made here, the operator's own, or one outside.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use openssl::{
    nid::Nid,
    x509::{X509, X509KeyUsage, X509Name, X509Ref, extension as ext},
};
use simgate_proto::identity::Fqdn;

use super::{cmp, template::Template};
use crate::{
    config,
    store::{Authority, AuthorityOrigin},
};
use simgate_common::clock;
use simgate_net::{
    certificate::{self, CertifiedKey},
    pki,
};

const LIFETIME: Duration = Duration::from_secs(3653 * 86_400);

pub(super) enum Source {
    Generated,
    Operator(Authority),
    Cmp(Box<cmp::Client>),
}

pub(super) fn id(certificate: &X509Ref) -> Result<String> {
    Ok(pki::fingerprint(certificate)?[..16].into())
}

/// The issuing certificate comes first in its file.
pub(super) fn read(path: &std::path::Path, origin: AuthorityOrigin) -> Result<Authority> {
    let mut parents = certificate::read(path)?;
    let (certificate, path) = (parents.remove(0), path.display());
    let wanted = X509KeyUsage::KEY_CERT_SIGN
        | if origin == AuthorityOrigin::Cmp {
            X509KeyUsage::empty()
        } else {
            X509KeyUsage::CRL_SIGN
        };
    let may_sign = pki::is_authority(&certificate)?
        && certificate
            .key_usage()
            .is_none_or(|usage| usage.contains(wanted));
    ensure!(
        may_sign,
        "the first certificate in {path} is not that of a CA which may sign certificates and CRLs"
    );
    let authority = Authority {
        id: id(&certificate)?,
        origin,
        certificate,
        parents,
        key: None,
    };
    for (below, above) in authority.chain().zip(&authority.parents) {
        ensure!(
            below.verify(&*above.public_key()?).unwrap_or(false),
            "each certificate in {path} must be followed by its issuer"
        );
    }
    Ok(authority)
}

/// A new root. Its name is its own, since handsets ask for a CA by name.
pub(crate) fn generate(host: &Fqdn) -> Result<Authority> {
    let (key, mut name, now) = (pki::new_ec_key()?, X509Name::builder()?, clock::now());
    name.append_entry_by_nid(
        Nid::ORGANIZATIONNAME,
        &host.as_str()[..host.as_str().len().min(64)],
    )?;
    name.append_entry_by_nid(
        Nid::COMMONNAME,
        &format!("Subscriber CA {:08x}", rand::random::<u32>()),
    )?;
    let extensions = vec![
        ext::BasicConstraints::new()
            .critical()
            .ca()
            .pathlen(0)
            .build()?,
        ext::KeyUsage::new()
            .critical()
            .key_cert_sign()
            .crl_sign()
            .build()?,
    ];
    let public = openssl::pkey::PKey::public_key_from_der(&key.public_key_to_der()?)?;
    let template = Template {
        subject: name.build(),
        key: public,
        extensions,
        issued: now,
        expires: now.plus(LIFETIME),
    };
    let certificate: X509 = template.sign(None, &key)?;
    Ok(Authority {
        id: id(&certificate)?,
        origin: AuthorityOrigin::Generated,
        certificate,
        parents: Vec::new(),
        key: Some(key),
    })
}

impl Source {
    pub(super) fn load(config: &config::Portal) -> Result<Self> {
        Ok(match (&config.ca, &config.cmp) {
            (Some(files), _) => {
                let key = CertifiedKey::load(&files.chain, &files.key)?.key;
                pki::weakness(&key)?
                    .map_or(Ok(()), Err)
                    .map_err(anyhow::Error::msg)
                    .context("[portal.ca]")?;
                Self::Operator(Authority {
                    key: Some(key),
                    ..read(&files.chain, AuthorityOrigin::Operator)?
                })
            }
            (None, Some(cmp)) => Self::Cmp(Box::new(cmp::Client::load(cmp)?)),
            (None, None) => Self::Generated,
        })
    }

    fn configured(&self) -> Option<&Authority> {
        match self {
            Self::Generated => None,
            Self::Operator(authority) => Some(authority),
            Self::Cmp(client) => Some(&client.authority),
        }
    }

    pub(super) fn current<'a>(&'a self, known: &'a [Authority]) -> Option<&'a Authority> {
        self.configured().or_else(|| {
            known
                .iter()
                .rfind(|authority| authority.origin == AuthorityOrigin::Generated)
        })
    }

    /// Every authority is stored, so that its certificates and its CRL outlive a change to another.
    pub(super) fn to_store(&self, known: &[Authority], host: &Fqdn) -> Result<Option<Authority>> {
        match self {
            Self::Generated => self
                .current(known)
                .is_none()
                .then(|| generate(host))
                .transpose(),
            _ => Ok(self.configured().cloned()),
        }
    }
}
