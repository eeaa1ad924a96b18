//! The forms in which the portal answers (TS 24.109 6.2, 6.3).

use anyhow::{Context, Result};
use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use http::Response;
use openssl::x509::X509;

use crate::store::Authority;
use simgate_net::{
    Body,
    message::typed,
    pki::{self, Der},
};

#[derive(Debug, Clone, Copy, strum::EnumString)]
#[strum(serialize_all = "lowercase")]
pub(super) enum Form {
    Single,
    Pointer,
    Chain,
}

fn armoured(label: &str, content: &[u8]) -> String {
    let lines: String = content
        .chunks(48)
        .map(|line| BASE64_STANDARD.encode(line) + "\n")
        .collect();
    format!("-----BEGIN {label}-----\n{lines}-----END {label}-----\n")
}

pub(super) fn certificate(der: &[u8]) -> Response<Body> {
    typed("application/x-x509-user-cert", armoured("CERTIFICATE", der))
}

pub(super) fn authority(der: &[u8]) -> Response<Body> {
    typed("application/x-x509-ca-cert", armoured("CERTIFICATE", der))
}

pub(super) fn crl(der: Bytes) -> Response<Body> {
    typed("application/pkix-crl", der)
}

/// A PkiPath, which has the root first.
pub(super) fn chain(leaf: &X509, issuer: &Authority) -> Result<Response<Body>> {
    let path = issuer
        .chain()
        .rev()
        .chain([leaf])
        .map(|certificate| certificate.to_der().map(Der));
    let path = Der::sequence(path.collect::<Result<Vec<_>, _>>()?);
    Ok(typed(
        "application/pkix-path",
        BASE64_STANDARD.encode(path.0),
    ))
}

/// The CertResponse of WAP-217 7.3.5.
pub(super) fn pointer(leaf: &X509, issuer: &Authority, url: &str) -> Result<Response<Body>> {
    const VERSION_TYPE_AND_UTF_8: [u8; 4] = [1, 0, 0, 106];
    const SHA_1_OF_KEY: u8 = 254;
    let counted = |text: &str| {
        anyhow::Ok(
            [
                &[u8::try_from(text.len()).context("portal.url is too long")?],
                text.as_bytes(),
            ]
            .concat(),
        )
    };
    let hash = |certificate: &X509| {
        anyhow::Ok(
            [
                &[SHA_1_OF_KEY][..],
                &pki::key_hash(&*certificate.public_key()?)?,
            ]
            .concat(),
        )
    };
    let fields = [
        VERSION_TYPE_AND_UTF_8.into(),
        counted("Subscriber certificate")?,
        hash(&issuer.certificate)?,
        hash(leaf)?,
        counted(url)?,
    ];
    Ok(typed(
        "application/vnd.wap.cert-response",
        armoured("CERTIFICATE RESPONSE", &fields.concat()),
    ))
}
