//! The client's side of the portal (TS 33.221 4.4).

use anyhow::{Context, Result, ensure};
use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use http::{Request, header};
use openssl::{
    asn1::{Asn1Object, Asn1OctetString},
    pkey::{PKey, Private},
    stack::Stack,
    x509::{X509, X509Extension, X509Req, X509VerifyResult, extension::KeyUsage},
};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::Client;
use simgate_common::text;
use simgate_net::{
    Origin,
    pki::{self, Der},
};

const LONGEST_CHAIN: usize = 8;

pub struct Enrolment {
    client: Client,
    portal: Origin,
}

/// Base64, with or without the PEM lines.
fn decode(body: &[u8]) -> Result<Vec<u8>> {
    let text = String::from_utf8_lossy(body);
    let digits: String = text
        .lines()
        .filter(|line| !line.starts_with("-----"))
        .flat_map(str::split_whitespace)
        .collect();
    BASE64_STANDARD
        .decode(digits)
        .ok()
        .context("the portal's reply is not base64")
}

fn request(key: &PKey<Private>, names: &[String], is_for_signing: bool) -> Result<Vec<u8>> {
    let (mut request, mut extensions, mut usage) =
        (X509Req::builder()?, Stack::new()?, KeyUsage::new());
    extensions.push(
        if is_for_signing {
            usage.non_repudiation()
        } else {
            usage.digital_signature()
        }
        .critical()
        .build()?,
    )?;
    if !names.is_empty() {
        let general = |name: &String| {
            pki::name::general(name)
                .with_context(|| format!("{name} is neither a URI nor user@domain"))
        };
        let value = Asn1OctetString::new_from_bytes(
            &Der::sequence(names.iter().map(general).collect::<Result<Vec<_>>>()?).0,
        )?;
        extensions.push(X509Extension::new_from_der(
            &*Asn1Object::from_str(pki::name::ALTERNATIVE)?,
            true,
            &value,
        )?)?;
    }
    request.set_pubkey(key)?;
    request.add_extensions(&extensions)?;
    request.sign(key, pki::digest_for(key))?;
    Ok(request.build().to_pem()?)
}

impl Enrolment {
    pub fn new(mut client: Client, portal: Origin) -> Self {
        client.is_at_portal = true;
        Self { client, portal }
    }

    /// `None` for a 404.
    async fn ask(&mut self, target: &str, content: Option<Vec<u8>>) -> Result<Option<Vec<u8>>> {
        let request = Request::builder().uri(format!("{}{target}", self.portal));
        let request = match content {
            Some(content) => request
                .method("POST")
                .header(header::CONTENT_TYPE, "application/x-pkcs10")
                .body(Bytes::from(content)),
            None => request.body(Bytes::new()),
        };
        let reply = self.client.request(request?).await?;
        let (status, text) = (
            reply.status(),
            String::from_utf8_lossy(&reply.body()[..reply.body().len().min(200)]),
        );
        ensure!(
            status == 200 || status == 404,
            "the portal answered {status}: {}",
            text::printable(text.trim())
        );
        (status == 200).then(|| decode(reply.body())).transpose()
    }

    /// The top of the portal's chain: its root, or the highest CA that it knows.
    pub async fn anchor(&mut self) -> Result<X509> {
        let read = |der: Vec<u8>| {
            X509::from_der(&der)
                .ok()
                .context("the portal sent no certificate")
        };
        let mut top = read(
            self.ask("/ca", None)
                .await?
                .context("the portal has no CA at /ca")?,
        )?;
        for _ in 0..LONGEST_CHAIN {
            if top.issued(&top) == X509VerifyResult::OK {
                break;
            }
            let name = BASE64_STANDARD.encode(top.issuer_name().to_der()?);
            let target = format!("/ca?in={}", utf8_percent_encode(&name, NON_ALPHANUMERIC));
            let Some(der) = self.ask(&target, None).await? else {
                break;
            };
            top = read(der)?;
        }
        Ok(top)
    }

    /// Gives the new certificate, and then those between it and `anchor`.
    pub async fn certify(
        &mut self,
        anchor: &X509,
        key: &PKey<Private>,
        names: &[String],
        is_for_signing: bool,
    ) -> Result<Vec<X509>> {
        let reply = self
            .ask(
                "/enrol?response=chain",
                Some(request(key, names, is_for_signing)?),
            )
            .await?;
        let path = Der(reply.context("the portal has no /enrol")?).children()?;
        let path = path
            .iter()
            .map(|der| X509::from_der(&der.0))
            .collect::<Result<Vec<_>, _>>();
        let path = path.ok().context("the portal's chain is unreadable")?;
        let leaf = path.iter().find(|certificate| {
            certificate
                .public_key()
                .is_ok_and(|public| public.public_eq(key))
        });
        let anchors = pki::anchors(std::slice::from_ref(anchor))?.build();
        let verified = pki::verify(
            &anchors,
            leaf.context("the portal certified another key")?,
            &path,
        );
        let mut chain = verified.context("the new certificate does not lead to the accepted CA")?;
        chain.retain(|certificate| certificate != anchor);
        Ok(chain)
    }
}
