//! Gets a subscriber certificate from a PKI portal (TS 33.221 4.4).
//!
//! The client first fetches the portal's CA, which the user must accept, and then sends a PKCS #10
//! request. The portal must prove each successful reply by the SIM's key, with TLS or without.

use std::slice;

use anyhow::{Context, Result, bail};
use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use http::{Request, StatusCode, header};
use openssl::{
    asn1::{Asn1Object, Asn1OctetString},
    pkey::{PKey, Private},
    stack::Stack,
    x509::{X509, X509Extension, X509Req, X509VerifyResult, extension::KeyUsage},
};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use simgate_common::text;
use simgate_net::{
    Origin,
    pki::{self, Der},
};

use crate::client::Client;

/// How many issuers above the portal's own CA are asked for.
const MAX_ISSUERS: usize = 8;

/// How many octets of a refusal's body are quoted in the error.
const MAX_QUOTED: usize = 200;

/// What a certificate's key will be used for.
#[derive(Clone, Copy)]
pub enum KeyPurpose {
    /// Signing in, which is the key usage `digitalSignature`.
    Authentication,
    /// Signing, which is the key usage `nonRepudiation`.
    NonRepudiation,
}

/// A card's dealings with one portal.
pub struct Enrolment {
    client: Client,
    portal: Origin,
}

impl Enrolment {
    /// Devotes a client to the portal at this origin.
    pub fn new(mut client: Client, portal: Origin) -> Self {
        client.is_for_portal = true;
        Self { client, portal }
    }

    /// The top of the portal's chain: its root, or the highest CA that it knows.
    pub async fn anchor(&mut self) -> Result<X509> {
        let mut top = self
            .fetch_ca("/ca")
            .await?
            .context("the portal has no CA at /ca")?;
        for _ in 0..MAX_ISSUERS {
            let is_root = top.issued(&top) == X509VerifyResult::OK;
            if is_root {
                break;
            }
            let issuer = BASE64_STANDARD.encode(top.issuer_name().to_der()?);
            let target = format!("/ca?in={}", utf8_percent_encode(&issuer, NON_ALPHANUMERIC));
            match self.fetch_ca(&target).await? {
                Some(certificate) => top = certificate,
                None => break,
            }
        }
        Ok(top)
    }

    /// Gives a new certificate for `key`, and then those between it and `anchor`.
    ///
    /// Without any `names`, the portal chooses which identities it certifies.
    pub async fn certify(
        &mut self,
        anchor: &X509,
        key: &PKey<Private>,
        names: &[String],
        purpose: KeyPurpose,
    ) -> Result<Vec<X509>> {
        let pkcs10 = certification_request(key, names, purpose)?;
        let request = Request::post(format!("{}/enrol?response=chain", self.portal))
            .header(header::CONTENT_TYPE, "application/x-pkcs10")
            .body(Bytes::from(pkcs10))?;
        let reply = self.fetch_der(request).await?;
        let certificates = parse_chain(reply.context("the portal has no /enrol")?)?;

        let is_for_key = |certificate: &&X509| {
            let public = certificate.public_key();
            public.is_ok_and(|public| public.public_eq(key))
        };
        let leaf = certificates
            .iter()
            .find(is_for_key)
            .context("the portal certified another key")?;
        let anchors = pki::anchors(slice::from_ref(anchor))?.build();
        let mut chain = pki::verify(&anchors, leaf, &certificates)
            .context("the new certificate does not lead to the accepted CA")?;
        chain.retain(|certificate| certificate != anchor);
        Ok(chain)
    }

    /// `None` if the portal has no such CA.
    async fn fetch_ca(&mut self, target: &str) -> Result<Option<X509>> {
        let request = Request::get(format!("{}{target}", self.portal)).body(Bytes::new())?;
        let Some(der) = self.fetch_der(request).await? else {
            return Ok(None);
        };
        let certificate = X509::from_der(&der)
            .ok()
            .context("the portal sent no certificate")?;
        Ok(Some(certificate))
    }

    /// The decoded body of a 200, or `None` for a 404.
    async fn fetch_der(&mut self, request: Request<Bytes>) -> Result<Option<Vec<u8>>> {
        let reply = self.client.request(request).await?;
        let body = reply.body();
        match reply.status() {
            StatusCode::OK => decode_base64(body).map(Some),
            StatusCode::NOT_FOUND => Ok(None),
            status => {
                let start = String::from_utf8_lossy(&body[..body.len().min(MAX_QUOTED)]);
                let quoted = text::printable(start.trim());
                bail!("the portal answered {status}: {quoted}")
            }
        }
    }
}

/// Reads base64, with or without the lines that PEM puts around it.
fn decode_base64(body: &[u8]) -> Result<Vec<u8>> {
    let digits: String = String::from_utf8_lossy(body)
        .lines()
        .filter(|line| !line.starts_with("-----"))
        .flat_map(str::split_whitespace)
        .collect();
    BASE64_STANDARD
        .decode(digits)
        .ok()
        .context("the portal's reply is not base64")
}

/// Reads a DER sequence of certificates.
fn parse_chain(der: Vec<u8>) -> Result<Vec<X509>> {
    let mut certificates = Vec::new();
    for element in Der(der).children()? {
        let certificate = X509::from_der(element.as_bytes()).ok();
        certificates.push(certificate.context("the portal's chain is unreadable")?);
    }
    Ok(certificates)
}

/// A PKCS #10 request in PEM. Its subject is empty, since the portal knows who is asking.
fn certification_request(
    key: &PKey<Private>,
    names: &[String],
    purpose: KeyPurpose,
) -> Result<Vec<u8>> {
    let mut usage = KeyUsage::new();
    match purpose {
        KeyPurpose::Authentication => usage.digital_signature(),
        KeyPurpose::NonRepudiation => usage.non_repudiation(),
    };
    let mut extensions = Stack::new()?;
    extensions.push(usage.critical().build()?)?;
    if !names.is_empty() {
        extensions.push(subject_alt_name(names)?)?;
    }

    let mut request = X509Req::builder()?;
    request.set_pubkey(key)?;
    request.add_extensions(&extensions)?;
    request.sign(key, pki::digest_for(key))?;
    Ok(request.build().to_pem()?)
}

fn subject_alt_name(names: &[String]) -> Result<X509Extension> {
    let mut general_names = Vec::new();
    for name in names {
        let general_name = pki::name::general(name)
            .with_context(|| format!("{name} is neither a URI nor user@domain"))?;
        general_names.push(general_name);
    }
    let value = Asn1OctetString::new_from_bytes(Der::sequence(general_names).as_bytes())?;
    let id = Asn1Object::from_str(pki::name::ALTERNATIVE)?;
    let is_critical = true;
    Ok(X509Extension::new_from_der(&id, is_critical, &value)?)
}
