//! What goes into a certificate. Every octet is ours; none is copied from a request but the key.

use anyhow::Result;
use openssl::{
    asn1::{Asn1Object, Asn1OctetString},
    nid::Nid,
    pkey::{PKey, Private, Public},
    x509::{X509, X509Extension, X509Name, X509Ref, extension as ext},
};
use simgate_proto::UnixTime;

use crate::store::Usage;
use simgate_net::pki::{self, Der, name};

/// For clients whose clock is a little behind.
const BACKDATED: i64 = 300;
/// RFC 5280's bound for a common name.
const LONGEST_NAME: usize = 64;

pub(super) struct Template {
    pub subject: X509Name,
    pub key: PKey<Public>,
    pub extensions: Vec<X509Extension>,
    pub issued: UnixTime,
    pub expires: UnixTime,
}

fn extension(oid: &str, value: &Der) -> Result<X509Extension> {
    Ok(X509Extension::new_from_der(
        &*Asn1Object::from_str(oid)?,
        false,
        &*Asn1OctetString::new_from_bytes(&value.0)?,
    )?)
}

pub(super) fn authority_key_id(issuer: &X509Ref) -> Result<X509Extension> {
    let id = match issuer.subject_key_id() {
        Some(id) => id.as_slice().to_vec(),
        None => pki::key_hash(&*issuer.public_key()?)?.into(),
    };
    extension("2.5.29.35", &Der::sequence([Der::new(0x80, &id)]))
}

impl Template {
    /// With no `names`, the subject is a pseudonym that serves this one certificate.
    pub(super) fn subscriber(
        names: &[String],
        key: PKey<Public>,
        usage: Usage,
        [issued, expires]: [UnixTime; 2],
    ) -> Result<Self> {
        let common = names
            .iter()
            .find(|name| name.len() <= LONGEST_NAME)
            .cloned();
        let mut subject = X509Name::builder()?;
        subject.append_entry_by_nid(
            Nid::COMMONNAME,
            &common.unwrap_or_else(|| hex::encode(rand::random::<[u8; 16]>())),
        )?;
        let (mut extensions, mut key_usage) = (
            vec![ext::BasicConstraints::new().critical().build()?],
            ext::KeyUsage::new(),
        );
        if usage != Usage::NonRepudiation {
            key_usage.digital_signature();
            extensions.push(ext::ExtendedKeyUsage::new().client_auth().build()?);
        }
        if usage != Usage::Authentication {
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
            subject: subject.build(),
            key,
            extensions,
            issued,
            expires,
        })
    }

    pub(super) fn with_crl(mut self, url: &str) -> Result<Self> {
        let point = Der::sequence([name::uri(url).within(0).within(0)]);
        self.extensions
            .push(extension("2.5.29.31", &Der::sequence([point]))?);
        Ok(self)
    }

    pub(super) fn starts(&self) -> UnixTime {
        UnixTime::from_seconds(self.issued.seconds() - BACKDATED)
    }

    /// Without an issuer, it signs itself.
    pub(super) fn sign(&self, issuer: Option<&X509Ref>, key: &PKey<Private>) -> Result<X509> {
        let mut builder = X509::builder()?;
        builder.set_version(2)?;
        builder.set_serial_number(&*pki::random_serial()?)?;
        builder.set_subject_name(&self.subject)?;
        builder.set_issuer_name(issuer.map_or(&*self.subject, X509Ref::subject_name))?;
        builder.set_pubkey(&self.key)?;
        builder.set_not_before(&*pki::asn1_time(self.starts())?)?;
        builder.set_not_after(&*pki::asn1_time(self.expires)?)?;
        let own_id = extension("2.5.29.14", &Der::octets(&pki::key_hash(&self.key)?))?;
        let issuer_id = issuer.map(authority_key_id).transpose()?;
        for extension in self.extensions.iter().chain([&own_id]).chain(&issuer_id) {
            builder.append_extension2(extension)?;
        }
        builder.sign(key, pki::digest_for(key))?;
        Ok(builder.build())
    }
}
