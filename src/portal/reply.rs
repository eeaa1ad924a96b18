//! The forms in which the portal answers (TS 24.109 6.2, 6.3).

use anyhow::{Context, Result};
use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use http::Response;
use openssl::x509::X509;
use simgate_net::{
    Body, message,
    pki::{self, Der},
};

use crate::store::Authority;

/// What makes a line of 64 characters in base64.
const OCTETS_IN_A_PEM_LINE: usize = 48;

// The fixed values in a CertResponse of WAP-217.
const CERT_RESPONSE_VERSION: u8 = 1;
const CERT_RESPONSE_TYPE_CERT_INFO: u8 = 0;
/// IANA's number for the character set.
const CHARSET_UTF_8: u16 = 106;
const DISPLAY_NAME: &str = "Subscriber certificate";
const IDENTIFIER_TYPE_SHA_1_OF_KEY: u8 = 254;

/// How a client wants its new certificate: the value of `response` in the query.
#[derive(Debug, Clone, Copy, strum::EnumString)]
#[strum(serialize_all = "lowercase")]
pub(super) enum ResponseForm {
    /// The certificate alone.
    Single,
    /// A URL from which it can be fetched.
    Pointer,
    /// The certificate with its CA's chain.
    Chain,
}

pub(super) fn certificate(der: &[u8]) -> Response<Body> {
    message::typed("application/x-x509-user-cert", pem("CERTIFICATE", der))
}

pub(super) fn ca_certificate(der: &[u8]) -> Response<Body> {
    message::typed("application/x-x509-ca-cert", pem("CERTIFICATE", der))
}

pub(super) fn crl(der: Bytes) -> Response<Body> {
    message::typed("application/pkix-crl", der)
}

/// A PkiPath, which has the root first.
pub(super) fn chain(leaf: &X509, issuer: &Authority) -> Result<Response<Body>> {
    let mut path = Vec::new();
    for certificate in issuer.chain().rev().chain([leaf]) {
        path.push(Der(certificate.to_der()?));
    }
    let text = BASE64_STANDARD.encode(Der::sequence(path).as_bytes());
    Ok(message::typed("application/pkix-path", text))
}

/// The CertResponse of WAP-217 7.3.5, which says that `leaf` can be fetched from `url`.
pub(super) fn pointer(leaf: &X509, issuer: &Authority, url: &str) -> Result<Response<Body>> {
    let mut response = vec![CERT_RESPONSE_VERSION, CERT_RESPONSE_TYPE_CERT_INFO];
    response.extend(CHARSET_UTF_8.to_be_bytes());
    push_text(&mut response, DISPLAY_NAME)?;
    push_key_identifier(&mut response, &issuer.certificate)?;
    push_key_identifier(&mut response, leaf)?;
    push_text(&mut response, url)?;
    let text = pem("CERTIFICATE RESPONSE", &response);
    Ok(message::typed("application/vnd.wap.cert-response", text))
}

/// The length has one octet, which only the URL can exceed.
fn push_text(response: &mut Vec<u8>, text: &str) -> Result<()> {
    let length = u8::try_from(text.len()).context("portal.url is too long")?;
    response.push(length);
    response.extend(text.as_bytes());
    Ok(())
}

fn push_key_identifier(response: &mut Vec<u8>, certificate: &X509) -> Result<()> {
    let key = certificate.public_key()?;
    response.push(IDENTIFIER_TYPE_SHA_1_OF_KEY);
    response.extend(pki::key_hash(&key)?);
    Ok(())
}

fn pem(label: &str, content: &[u8]) -> String {
    let lines: String = content
        .chunks(OCTETS_IN_A_PEM_LINE)
        .map(|line| BASE64_STANDARD.encode(line) + "\n")
        .collect();
    format!("-----BEGIN {label}-----\n{lines}-----END {label}-----\n")
}
