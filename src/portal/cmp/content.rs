//! The bodies that the portal sends to the CA, and what it reads from the CA's (RFC 4210 5.3).
//!
//! CMP can carry several requests in one message. The portal always sends one, and so reads the
//! first item of each list in an answer.

use anyhow::{Context, Result};
use openssl::{hash::MessageDigest, x509::X509};
use simgate_net::pki::{Der, tag};
use simgate_proto::UnixTime;

use super::{
    message::{self, BodyType},
    status::StatusInfo,
};
use crate::portal::template::{CertificateTemplate, Validity};

/// The `certReqId` of the one request in a message.
const REQUEST_ID: u32 = 0;
/// The place of the answer to that request, in any list.
const FIRST_ITEM: usize = 0;

/// The tag numbers in a CertTemplate (RFC 4211 5). They are implicit, except around a name or a
/// time, since those are choices.
mod template_tag {
    pub(super) const SERIAL_NUMBER: u8 = 1;
    pub(super) const ISSUER: u8 = 3;
    pub(super) const VALIDITY: u8 = 4;
    pub(super) const SUBJECT: u8 = 5;
    pub(super) const PUBLIC_KEY: u8 = 6;
    pub(super) const EXTENSIONS: u8 = 9;

    // Inside the validity.
    pub(super) const NOT_BEFORE: u8 = 0;
    pub(super) const NOT_AFTER: u8 = 1;
}

/// A `cr`, which asks `ca` to issue `template`.
pub(super) fn certificate_request(ca: &X509, template: &CertificateTemplate) -> Result<Der> {
    /// The proof of possession which says that the registration authority has checked it.
    const RA_VERIFIED: u8 = 0;

    let request = Der::sequence([Der::integer(REQUEST_ID), cert_template(ca, template)?]);
    let proof_of_possession = Der::null().tagged(tag::primitive(RA_VERIFIED));
    let request_message = Der::sequence([request, proof_of_possession]);
    Ok(BodyType::CertificateRequest.with(Der::sequence([request_message])))
}

fn cert_template(ca: &X509, template: &CertificateTemplate) -> Result<Der> {
    let issuer = Der(ca.subject_name().to_der()?);
    let subject = Der(template.subject.to_der()?);
    let key = Der(template.key.public_key_to_der()?);
    let mut extensions = Vec::new();
    for extension in &template.extensions {
        extensions.push(Der(extension.to_der()?));
    }
    Ok(Der::sequence([
        issuer.within(template_tag::ISSUER),
        validity(template.validity).tagged(tag::constructed(template_tag::VALIDITY)),
        subject.within(template_tag::SUBJECT),
        key.tagged(tag::constructed(template_tag::PUBLIC_KEY)),
        Der::sequence(extensions).tagged(tag::constructed(template_tag::EXTENSIONS)),
    ]))
}

fn validity(validity: Validity) -> Der {
    Der::sequence([
        validity_time(validity.not_before).within(template_tag::NOT_BEFORE),
        validity_time(validity.not_after).within(template_tag::NOT_AFTER),
    ])
}

/// RFC 5280 4.1.2.5 has years of two digits until 2050.
fn validity_time(time: UnixTime) -> Der {
    const CENTURY_DIGITS: usize = 2;

    let digits = message::time_digits(time);
    if digits.as_str() < "2050" {
        Der::new(tag::UTC_TIME, &digits.as_bytes()[CENTURY_DIGITS..])
    } else {
        Der::new(tag::GENERALIZED_TIME, digits.as_bytes())
    }
}

/// The certificate in the content of a `cp`, unless the CA has refused it.
pub(super) fn issued_certificate(content: &Der) -> Result<X509> {
    // The places in a CertResponse, after its `certReqId`.
    const STATUS: usize = 1;
    const CERTIFIED_KEY_PAIR: usize = 2;
    /// The place of the certificate in a CertifiedKeyPair.
    const CERTIFICATE: usize = 0;

    // The responses come last, after the optional certificates of CAs.
    let responses = content.children()?.pop().context("its answer is empty")?;
    let response = responses.child(FIRST_ITEM)?;
    StatusInfo(response.child(STATUS)?).require_granted()?;
    let tagged = response.child(CERTIFIED_KEY_PAIR)?.child(CERTIFICATE)?;
    let der = message::inside_tag(&tagged)?;
    let certificate = X509::from_der(der.as_bytes()).ok();
    certificate.context("its certificate is unreadable")
}

/// A `certConf`, which tells the CA by a PKIStatus whether `issued` is accepted.
pub(super) fn certificate_confirmation(issued: &X509, status: u32) -> Result<Der> {
    let hash = issued.digest(signature_digest(issued))?;
    let certificate_status = Der::sequence([
        Der::octets(&hash),
        Der::integer(REQUEST_ID),
        Der::sequence([Der::integer(status)]),
    ]);
    Ok(BodyType::CertificateConfirmation.with(Der::sequence([certificate_status])))
}

/// The hash in a certificate's signature, or SHA-512 if its algorithm names none.
fn signature_digest(certificate: &X509) -> MessageDigest {
    let algorithm = certificate.signature_algorithm().object().nid();
    let parts = algorithm.signature_algorithms();
    let digest = parts.and_then(|parts| MessageDigest::from_nid(parts.digest));
    digest.unwrap_or(MessageDigest::sha512())
}

/// An `rr`, which names the certificate by its serial number and its issuer.
pub(super) fn revocation_request(certificate: &X509) -> Result<Der> {
    let serial = serial_number(certificate)?;
    let issuer = Der(certificate.issuer_name().to_der()?);
    let cert_template = Der::sequence([
        serial.tagged(tag::primitive(template_tag::SERIAL_NUMBER)),
        issuer.within(template_tag::ISSUER),
    ]);
    let details = Der::sequence([cert_template]);
    Ok(BodyType::RevocationRequest.with(Der::sequence([details])))
}

/// The serial number as the certificate encodes it. It is the first bare integer there, since the
/// version before it is inside a tag.
fn serial_number(certificate: &X509) -> Result<Der> {
    const TBS_CERTIFICATE: usize = 0;

    let signed_part = Der(certificate.to_der()?).child(TBS_CERTIFICATE)?;
    let mut fields = signed_part.children()?.into_iter();
    let serial = fields.find(|field| field.tag() == tag::INTEGER);
    serial.context("it has no serial number")
}

/// The status in the content of an `rp`.
pub(super) fn revocation_status(content: &Der) -> Result<StatusInfo> {
    const STATUS_LIST: usize = 0;

    Ok(StatusInfo(content.child(STATUS_LIST)?.child(FIRST_ITEM)?))
}

/// The status in the content of an `error`.
pub(super) fn error_status(content: &Der) -> Result<StatusInfo> {
    const STATUS: usize = 0;

    Ok(StatusInfo(content.child(STATUS)?))
}
