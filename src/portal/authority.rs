//! A CA's certificate and key: read from the operator's files, or made here.

use std::{path::Path, time::Duration};

use anyhow::{Result, ensure};
use openssl::{
    nid::Nid,
    pkey::PKey,
    x509::{
        X509KeyUsage, X509Name, X509Ref,
        extension::{BasicConstraints, KeyUsage},
    },
};
use simgate_common::clock;
use simgate_net::{certificate, pki};
use simgate_proto::identity::Fqdn;

use super::template::{CertificateTemplate, Validity};
use crate::store::{Authority, AuthorityOrigin};

/// Ten years.
const GENERATED_CA_LIFETIME: Duration = Duration::from_secs(3653 * 86_400);
/// How many hex digits of a CA's fingerprint make its id.
const ID_LENGTH: usize = 16;
/// RFC 5280's bound for the name of an organisation.
const MAX_ORGANISATION_LENGTH: usize = 64;

/// What a CA is known by, in the store and in the URL of its CRL.
pub(super) fn id(certificate: &X509Ref) -> Result<String> {
    let fingerprint = pki::fingerprint(certificate)?;
    Ok(fingerprint[..ID_LENGTH].into())
}

/// Reads a CA's chain, without its key. The issuing certificate comes first in the file.
pub(super) fn read(path: &Path, origin: AuthorityOrigin) -> Result<Authority> {
    let mut parents = certificate::read(path)?;
    let certificate = parents.remove(0);
    let path = path.display();
    ensure!(
        may_issue(&certificate, origin)?,
        "the first certificate in {path} is not that of a CA which may sign certificates and CRLs"
    );
    let authority = Authority {
        id: id(&certificate)?,
        origin,
        certificate,
        parents,
        key: None,
    };
    for (subject, issuer) in authority.chain().zip(&authority.parents) {
        let issuer_key = issuer.public_key()?;
        ensure!(
            subject.verify(&issuer_key).unwrap_or(false),
            "each certificate in {path} must be followed by its issuer"
        );
    }
    Ok(authority)
}

fn may_issue(certificate: &X509Ref, origin: AuthorityOrigin) -> Result<bool> {
    let mut needed = X509KeyUsage::KEY_CERT_SIGN;
    // The portal signs the CRL of any CA but an outside one.
    if origin != AuthorityOrigin::Cmp {
        needed |= X509KeyUsage::CRL_SIGN;
    }
    if !pki::is_authority(certificate)? {
        return Ok(false);
    }
    let granted = certificate.key_usage();
    Ok(granted.is_none_or(|granted| granted.contains(needed)))
}

/// Makes a new root CA for the portal at `host`.
pub(crate) fn generate(host: &Fqdn) -> Result<Authority> {
    let key = pki::new_ec_key()?;
    let now = clock::now();
    let constraints = BasicConstraints::new().critical().ca().pathlen(0).build()?;
    let key_usage = KeyUsage::new()
        .critical()
        .key_cert_sign()
        .crl_sign()
        .build()?;
    let template = CertificateTemplate {
        subject: unique_name(host)?,
        key: PKey::public_key_from_der(&key.public_key_to_der()?)?,
        extensions: vec![constraints, key_usage],
        validity: Validity::backdated(now, now.plus(GENERATED_CA_LIFETIME)),
    };
    let certificate = template.sign(None, &key)?;
    Ok(Authority {
        id: id(&certificate)?,
        origin: AuthorityOrigin::Generated,
        certificate,
        parents: Vec::new(),
        key: Some(key),
    })
}

/// Each CA has a name of its own, since handsets ask for a CA by name.
fn unique_name(host: &Fqdn) -> Result<X509Name> {
    let host = host.as_str();
    let organisation = &host[..host.len().min(MAX_ORGANISATION_LENGTH)];
    let common_name = format!("Subscriber CA {:08x}", rand::random::<u32>());
    let mut name = X509Name::builder()?;
    name.append_entry_by_nid(Nid::ORGANIZATIONNAME, organisation)?;
    name.append_entry_by_nid(Nid::COMMONNAME, &common_name)?;
    Ok(name.build())
}
