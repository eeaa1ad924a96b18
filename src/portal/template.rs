//! What goes into a certificate (RFC 5280), and signing it.
//!
//! Every octet is ours. Nothing is copied from a request but the key.

use anyhow::Result;
use openssl::{
    asn1::{Asn1Object, Asn1OctetString},
    nid::Nid,
    pkey::{PKey, Private, Public},
    x509::{
        X509, X509Extension, X509Name, X509Ref,
        extension::{BasicConstraints, ExtendedKeyUsage, KeyUsage},
    },
};
use simgate_net::pki::{self, Der, name, tag};
use simgate_proto::UnixTime;

use super::usage;
use crate::store::Usage;

/// How far back a certificate is dated, for clients whose clock is a little behind.
const BACKDATING_SECONDS: i64 = 300;
/// RFC 5280's bound for a common name.
const MAX_COMMON_NAME_LENGTH: usize = 64;
/// Versions are counted from zero.
const X509_VERSION_3: i32 = 2;

const SUBJECT_KEY_ID_OID: &str = "2.5.29.14";
const CRL_DISTRIBUTION_POINTS_OID: &str = "2.5.29.31";
const AUTHORITY_KEY_ID_OID: &str = "2.5.29.35";

// The tag numbers of fields in those extensions.
const KEY_IDENTIFIER: u8 = 0;
const DISTRIBUTION_POINT: u8 = 0;
const FULL_NAME: u8 = 0;

/// A certificate that has yet to be signed, here or by an outside CA.
pub(super) struct CertificateTemplate {
    pub subject: X509Name,
    pub key: PKey<Public>,
    pub extensions: Vec<X509Extension>,
    pub validity: Validity,
}

/// The time for which a certificate holds.
#[derive(Clone, Copy)]
pub(super) struct Validity {
    pub not_before: UnixTime,
    pub not_after: UnixTime,
}

impl Validity {
    /// From a little before `now`.
    pub(super) fn backdated(now: UnixTime, not_after: UnixTime) -> Self {
        Self {
            not_before: UnixTime::from_seconds(now.seconds() - BACKDATING_SECONDS),
            not_after,
        }
    }
}

impl CertificateTemplate {
    /// A subscriber certificate.
    pub(super) fn subscriber(
        names: &[String],
        key: PKey<Public>,
        usage: Usage,
        validity: Validity,
    ) -> Result<Self> {
        let subject = subscriber_subject(names)?;
        let mut extensions = vec![BasicConstraints::new().critical().build()?];
        let mut key_usage = KeyUsage::new();
        if usage::includes_authentication(usage) {
            key_usage.digital_signature();
            extensions.push(ExtendedKeyUsage::new().client_auth().build()?);
        }
        if usage::includes_non_repudiation(usage) {
            key_usage.non_repudiation();
        }
        extensions.push(key_usage.critical().build()?);

        let alternatives: Vec<Der> = names
            .iter()
            .filter_map(|identity| name::general(identity))
            .collect();
        if !alternatives.is_empty() {
            extensions.push(extension(name::ALTERNATIVE, &Der::sequence(alternatives))?);
        }
        Ok(Self {
            subject,
            key,
            extensions,
            validity,
        })
    }

    /// Says where the issuer's CRL can be fetched.
    pub(super) fn with_crl(mut self, url: &str) -> Result<Self> {
        let location = name::uri(url).within(FULL_NAME);
        let point = Der::sequence([location.within(DISTRIBUTION_POINT)]);
        let points = extension(CRL_DISTRIBUTION_POINTS_OID, &Der::sequence([point]))?;
        self.extensions.push(points);
        Ok(self)
    }

    /// Makes the certificate, with a random serial number. Without an issuer, it signs itself.
    pub(super) fn sign(&self, issuer: Option<&X509Ref>, key: &PKey<Private>) -> Result<X509> {
        let serial = pki::random_serial()?;
        let issuer_name = issuer.map_or(&*self.subject, X509Ref::subject_name);
        let not_before = pki::asn1_time(self.validity.not_before)?;
        let not_after = pki::asn1_time(self.validity.not_after)?;

        let mut builder = X509::builder()?;
        builder.set_version(X509_VERSION_3)?;
        builder.set_serial_number(&serial)?;
        builder.set_subject_name(&self.subject)?;
        builder.set_issuer_name(issuer_name)?;
        builder.set_pubkey(&self.key)?;
        builder.set_not_before(&not_before)?;
        builder.set_not_after(&not_after)?;
        for extension in &self.extensions {
            builder.append_extension2(extension)?;
        }
        builder.append_extension(subject_key_id(&self.key)?)?;
        if let Some(issuer) = issuer {
            builder.append_extension(authority_key_id(issuer)?)?;
        }
        builder.sign(key, pki::digest_for(key))?;
        Ok(builder.build())
    }
}

/// The first name that fits a common name. Failing that, a pseudonym for this one certificate.
fn subscriber_subject(names: &[String]) -> Result<X509Name> {
    let fitting = names
        .iter()
        .find(|name| name.len() <= MAX_COMMON_NAME_LENGTH);
    let common_name = match fitting {
        Some(name) => name.clone(),
        None => hex::encode(rand::random::<[u8; 16]>()),
    };
    let mut subject = X509Name::builder()?;
    subject.append_entry_by_nid(Nid::COMMONNAME, &common_name)?;
    Ok(subject.build())
}

fn subject_key_id(key: &PKey<Public>) -> Result<X509Extension> {
    let id = pki::key_hash(key)?;
    extension(SUBJECT_KEY_ID_OID, &Der::octets(&id))
}

/// The extension by which a certificate or a CRL names the key that signed it.
pub(super) fn authority_key_id(issuer: &X509Ref) -> Result<X509Extension> {
    let id = match issuer.subject_key_id() {
        Some(id) => id.as_slice().to_vec(),
        None => {
            let key = issuer.public_key()?;
            pki::key_hash(&key)?.to_vec()
        }
    };
    let key_identifier = Der::new(tag::primitive(KEY_IDENTIFIER), &id);
    extension(AUTHORITY_KEY_ID_OID, &Der::sequence([key_identifier]))
}

fn extension(oid: &str, value: &Der) -> Result<X509Extension> {
    let oid = Asn1Object::from_str(oid)?;
    let is_critical = false;
    let value = Asn1OctetString::new_from_bytes(value.as_bytes())?;
    Ok(X509Extension::new_from_der(&oid, is_critical, &value)?)
}
