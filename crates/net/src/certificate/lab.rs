//! Makes a throwaway CA and a server certificate, so that a lab can have TLS at once.

use openssl::{
    asn1::Asn1Time,
    error::ErrorStack,
    hash::MessageDigest,
    nid::Nid,
    pkey::{PKey, Private},
    x509::{
        X509, X509Builder, X509Name, X509NameRef,
        extension::{
            AuthorityKeyIdentifier, BasicConstraints, ExtendedKeyUsage, KeyUsage,
            SubjectAlternativeName, SubjectKeyIdentifier,
        },
    },
};
use simgate_common::clock;

use super::load::CertifiedKey;
use crate::pki;

/// X.509 counts its versions from zero.
const VERSION_3: i32 = 2;

/// Validity starts a day ago, for handsets with a slow clock.
const BACKDATING_SECONDS: i64 = 86_400;

/// Apple's devices take at most 825 days in all.
const LIFETIME_DAYS: u32 = 820;

impl CertifiedKey {
    /// A new CA's certificate, and a server certificate from it for `hosts`. The CA's key is not
    /// kept, so trusting the CA trusts nothing else.
    pub fn for_lab(hosts: &[&str]) -> Result<(X509, Self), ErrorStack> {
        let authority = new_authority()?;
        let server = new_server(hosts, &authority)?;
        Ok((authority.leaf, server))
    }
}

fn new_authority() -> Result<CertifiedKey, ErrorStack> {
    let key = pki::new_ec_key()?;
    let name = common_name("simgate lab CA")?;
    let mut builder = begin_certificate(&name, &name, &key)?;

    let context = builder.x509v3_context(None, None);
    let extensions = [
        SubjectKeyIdentifier::new().build(&context)?,
        BasicConstraints::new().critical().ca().pathlen(0).build()?,
        KeyUsage::new().critical().key_cert_sign().build()?,
    ];
    for extension in extensions {
        builder.append_extension(extension)?;
    }
    builder.sign(&key, MessageDigest::sha256())?;
    Ok(CertifiedKey {
        leaf: builder.build(),
        chain: Vec::new(),
        key,
    })
}

fn new_server(hosts: &[&str], authority: &CertifiedKey) -> Result<CertifiedKey, ErrorStack> {
    let key = pki::new_ec_key()?;
    let name = common_name("simgate lab server")?;
    let mut builder = begin_certificate(&name, authority.leaf.subject_name(), &key)?;

    let mut alternatives = SubjectAlternativeName::new();
    for host in hosts {
        alternatives.dns(host);
    }
    let context = builder.x509v3_context(Some(&authority.leaf), None);
    let extensions = [
        SubjectKeyIdentifier::new().build(&context)?,
        alternatives.build(&context)?,
        AuthorityKeyIdentifier::new().keyid(true).build(&context)?,
        KeyUsage::new().critical().digital_signature().build()?,
        ExtendedKeyUsage::new().server_auth().build()?,
    ];
    for extension in extensions {
        builder.append_extension(extension)?;
    }
    builder.sign(&authority.key, MessageDigest::sha256())?;
    Ok(CertifiedKey {
        leaf: builder.build(),
        chain: Vec::new(),
        key,
    })
}

fn common_name(text: &str) -> Result<X509Name, ErrorStack> {
    let mut name = X509Name::builder()?;
    name.append_entry_by_nid(Nid::COMMONNAME, text)?;
    Ok(name.build())
}

/// A certificate with all but its extensions and its signature.
fn begin_certificate(
    subject: &X509NameRef,
    issuer: &X509NameRef,
    key: &PKey<Private>,
) -> Result<X509Builder, ErrorStack> {
    let serial = pki::random_serial()?;
    let not_before = Asn1Time::from_unix(clock::now().seconds() - BACKDATING_SECONDS)?;
    let not_after = Asn1Time::days_from_now(LIFETIME_DAYS)?;

    let mut builder = X509::builder()?;
    builder.set_version(VERSION_3)?;
    builder.set_serial_number(&serial)?;
    builder.set_subject_name(subject)?;
    builder.set_issuer_name(issuer)?;
    builder.set_pubkey(key)?;
    builder.set_not_before(&not_before)?;
    builder.set_not_after(&not_after)?;
    Ok(builder)
}
