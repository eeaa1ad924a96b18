//! An outside CA, reached by CMP over HTTP (RFC 4210, RFC 6712), with the portal as registration authority.
//!
//! The subscriber's own request is never passed on, since a CA might copy its extensions.

mod protection;

use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use http::{Request, header};
use openssl::{
    nid::Nid,
    ssl::SslConnector,
    x509::{X509, X509ExtendedKeyUsage, X509KeyUsage, X509NameEntryRef},
};
use protection::Protection;
use simgate_proto::UnixTime;

use super::{authority, template::Template};
use crate::{
    config,
    store::{self, Authority, Usage},
};
use simgate_common::{clock, text};
use simgate_net::{
    Body, Origin, certificate, client, message,
    pki::{self, Der},
};

const CERTIFICATE_REQUEST: u8 = 2;
const CERTIFICATE_RESPONSE: u8 = 3;
const REVOCATION_REQUEST: u8 = 11;
const REVOCATION_RESPONSE: u8 = 12;
const CONFIRMED: u8 = 19;
const ERROR: u8 = 23;
const CONFIRMATION: u8 = 24;

/// The CA is up, and says no.
#[derive(Debug, thiserror::Error)]
#[error("the CA rejects it: {0}")]
pub(super) struct Rejected(String);

pub(in crate::portal) struct Client {
    pub authority: Authority,
    url: http::Uri,
    origin: Origin,
    tls: Option<SslConnector>,
    protection: Protection,
    timeout: Duration,
}

struct Transaction {
    id: Der,
    their_nonce: Option<Der>,
}

impl Transaction {
    fn new() -> Self {
        Self {
            id: Der::octets(&rand::random::<[u8; 16]>()),
            their_nonce: None,
        }
    }
}

fn generalized(time: UnixTime) -> String {
    time.to_string().replace(['-', ':', 'T'], "")
}

/// RFC 5280 4.1.2.5 has years of two digits until 2050.
fn validity_time(time: UnixTime) -> Der {
    match generalized(time) {
        text if text.as_str() < "2050" => Der::new(0x17, &text.as_bytes()[2..]),
        text => Der::new(0x18, text.as_bytes()),
    }
}

fn words(status: &Der) -> String {
    let text = status
        .at(&[1, 0])
        .and_then(|text| text.content())
        .unwrap_or_default();
    text::printable(&String::from_utf8_lossy(&text[..text.len().min(200)]))
}

/// Reads a PKIStatusInfo.
fn require_granted(status: &Der) -> Result<()> {
    // The bits systemUnavail and systemFailure.
    let failure = status
        .children()?
        .last()
        .and_then(|bits| bits.bits().ok())
        .unwrap_or_default();
    match status.at(&[0])?.number()? {
        0 | 1 => Ok(()),
        3 => bail!("it wants to be polled, and a handset cannot wait"),
        _ if failure.get(3).is_some_and(|bits| bits & 0xc0 != 0) => {
            bail!("it is failing: {}", words(status))
        }
        _ => Err(Rejected(words(status)).into()),
    }
}

impl Client {
    pub(super) fn load(config: &config::Cmp) -> Result<Self> {
        let origin = Origin::of(&config.url).map_err(|cause| anyhow!("portal.cmp.url: {cause}"))?;
        let authority = authority::read(&config.ca, store::AuthorityOrigin::Cmp)?;
        let roots = config
            .tls_ca
            .as_deref()
            .map(certificate::read)
            .transpose()?
            .unwrap_or_default();
        Ok(Self {
            protection: Protection::load(config, &authority.certificate)?,
            tls: origin
                .tls
                .then(|| client::connector(&roots, None))
                .transpose()?,
            authority,
            url: config.url.clone(),
            origin,
            timeout: config.timeout,
        })
    }

    async fn post(&self, slot: &mut Option<client::ClientConnection>, content: Der) -> Result<Der> {
        let Origin { host, port, .. } = &self.origin;
        let mut open = slot.take();
        if let Some(connection) = &mut open
            && connection.sender.ready().await.is_err()
        {
            open = None;
        }
        let connection = slot.insert(match open {
            Some(connection) => connection,
            None => {
                client::connect(host, *port, self.tls.as_ref().zip(Some(host.as_str()))).await?
            }
        });
        let request = Request::post(message::target(&self.url))
            .header(
                header::HOST,
                self.url
                    .authority()
                    .map_or("", |authority| authority.as_str()),
            )
            .header(header::CONTENT_TYPE, "application/pkixcmp")
            .header(header::CONNECTION, "keep-alive")
            .body(Body::whole(content.0))?;
        let (head, body) = connection.sender.send_request(request).await?.into_parts();
        let content = Body::incoming(body, self.timeout).buffer(256 << 10).await?;
        ensure!(
            head.status.is_success() || content.first() == Some(&0x30),
            "it answered {}",
            head.status
        );
        Ok(Der(content.into()))
    }

    /// Sends one message, and gives the content of the answer, which must be of the kind `expected`.
    async fn exchange(
        &self,
        slot: &mut Option<client::ClientConnection>,
        transaction: &mut Transaction,
        body: Der,
        expected: u8,
    ) -> Result<Der> {
        let ((sender, algorithm, key_id), nonce) = (
            self.protection.terms()?,
            Der::octets(&rand::random::<[u8; 16]>()),
        );
        let recipient = Der(self.authority.certificate.subject_name().to_der()?);
        let optional = [
            Some(Der::new(0x18, generalized(clock::now()).as_bytes()).within(0)),
            Some(algorithm.clone().within(1)),
            key_id.map(|id| id.within(2)),
            Some(transaction.id.clone().within(4)),
            Some(nonce.clone().within(5)),
            transaction.their_nonce.take().map(|nonce| nonce.within(6)),
        ];
        let header = [Der::integer(2), sender.within(4), recipient.within(4)]
            .into_iter()
            .chain(optional.into_iter().flatten());
        let message = self
            .protection
            .seal(&algorithm, Der::sequence(header), body)?;
        let answer = tokio::time::timeout(self.timeout, self.post(slot, message))
            .await
            .ok()
            .context("it does not answer")??;

        let (fields, body) = (answer.at(&[0])?.children()?, answer.at(&[1])?);
        // The first three can have the same tags as the optional ones.
        let field = |number: u8| {
            fields
                .iter()
                .skip(3)
                .find(|field| field.tag() == 0xa0 | number)?
                .at(&[0])
                .ok()
        };
        if body.tag() == 0xa0 | ERROR {
            bail!("it reports an error: {}", words(&body.at(&[0, 0])?));
        }
        self.protection
            .check(&answer, &field(1).context("its answer is not protected")?)?;
        let is_ours = field(4).as_ref() == Some(&transaction.id) && field(6) == Some(nonce);
        ensure!(
            is_ours && body.tag() == 0xa0 | expected,
            "it answered some other request"
        );
        transaction.their_nonce = field(5);
        Ok(body.at(&[0])?)
    }

    /// A CA may change what it was asked for, but not into more than the subscriber is allowed.
    fn check(
        &self,
        issued: &X509,
        template: &Template,
        names: &[String],
        usage: Usage,
    ) -> Result<()> {
        let anchors = pki::anchors(std::slice::from_ref(&self.authority.certificate))?.build();
        pki::verify(&anchors, issued, &[])
            .context("what it issued is not valid under portal.cmp.ca")?;
        ensure!(
            issued.public_key()?.public_eq(&template.key),
            "it certified another key"
        );
        let ours = pki::name::values(&template.subject)?;
        let is_harmless = |entry: &X509NameEntryRef| {
            [
                Nid::COUNTRYNAME,
                Nid::ORGANIZATIONNAME,
                Nid::ORGANIZATIONALUNITNAME,
            ]
            .contains(&entry.object().nid())
                || entry
                    .data()
                    .to_string()
                    .is_ok_and(|name| ours.contains(&name))
        };
        let has_our_names = issued.subject_name().entries().all(is_harmless)
            && pki::name::alternatives_of(issued)?
                .iter()
                .all(|name| names.contains(name));
        ensure!(has_our_names, "it certified other names");
        ensure!(
            pki::time(issued.not_after())? <= template.expires.plus(Duration::from_secs(86_400)),
            "it granted over a day more than portal.lifetime"
        );
        let mut allowed = X509KeyUsage::empty();
        allowed.set(
            X509KeyUsage::DIGITAL_SIGNATURE | X509KeyUsage::KEY_ENCIPHERMENT,
            usage != Usage::NonRepudiation,
        );
        allowed.set(
            X509KeyUsage::NON_REPUDIATION,
            usage != Usage::Authentication,
        );
        // With no extended key usage at all, a certificate that can sign is good for a server too.
        let purposes = issued.extended_key_usage();
        let is_modest = issued
            .key_usage()
            .is_some_and(|granted| allowed.contains(granted))
            && (purposes == Some(X509ExtendedKeyUsage::SSL_CLIENT)
                || purposes.is_none() && usage == Usage::NonRepudiation);
        ensure!(
            is_modest && !pki::is_authority(issued)?,
            "it granted uses that were not asked for"
        );
        Ok(())
    }

    pub(super) async fn certify(
        &self,
        template: &Template,
        names: &[String],
        usage: Usage,
    ) -> Result<X509> {
        let extensions = template
            .extensions
            .iter()
            .map(|extension| extension.to_der().map(Der));
        let validity = [
            validity_time(template.starts()).within(0),
            validity_time(template.expires).within(1),
        ];
        let fields = Der::sequence([
            Der(self.authority.certificate.subject_name().to_der()?).within(3),
            Der::sequence(validity).tagged(0xa4),
            Der(template.subject.to_der()?).within(5),
            Der(template.key.public_key_to_der()?).tagged(0xa6),
            Der::sequence(extensions.collect::<Result<Vec<_>, _>>()?).tagged(0xa9),
        ]);
        // raVerified: the portal has checked the proof of possession.
        let request = Der::sequence([
            Der::sequence([Der::integer(0), fields]),
            Der::new(0x80, &[]),
        ]);
        let (mut slot, mut transaction) = (None, Transaction::new());
        let body = Der::sequence([request]).within(CERTIFICATE_REQUEST);
        let answer = self
            .exchange(&mut slot, &mut transaction, body, CERTIFICATE_RESPONSE)
            .await?;
        let response = answer
            .children()?
            .pop()
            .context("its answer is empty")?
            .at(&[0])?;
        require_granted(&response.at(&[1])?)?;
        let issued = X509::from_der(&response.at(&[2, 0, 0])?.0)
            .ok()
            .context("its certificate is unreadable")?;

        // Told of a rejection, the CA revokes what it has made.
        let verdict = self.check(&issued, template, names, usage);
        let algorithms = issued
            .signature_algorithm()
            .object()
            .nid()
            .signature_algorithms();
        let digest = algorithms
            .and_then(|algorithms| openssl::hash::MessageDigest::from_nid(algorithms.digest));
        let hash = issued.digest(digest.unwrap_or(openssl::hash::MessageDigest::sha512()))?;
        let status = Der::sequence([Der::integer(if verdict.is_ok() { 0 } else { 2 })]);
        let body = Der::sequence([Der::sequence([Der::octets(&hash), Der::integer(0), status])])
            .within(CONFIRMATION);
        let confirmed = self
            .exchange(&mut slot, &mut transaction, body, CONFIRMED)
            .await;
        // The confirmation may have arrived all the same, and nobody will hold this certificate.
        if confirmed.is_err()
            && let Err(error) = self.revoke(&issued).await
        {
            tracing::warn!(
                serial = pki::serial(&issued)?,
                "the CA may hold a certificate that was never sent: {error:#}"
            );
        }
        verdict.and(confirmed).map(|_| issued)
    }

    pub(super) async fn revoke(&self, certificate: &X509) -> Result<()> {
        let fields = Der(certificate.to_der()?).at(&[0])?.children()?;
        let serial = fields
            .into_iter()
            .find(|field| field.tag() == 2)
            .context("it has no serial number")?;
        let details = Der::sequence([
            serial.tagged(0x81),
            Der(certificate.issuer_name().to_der()?).within(3),
        ]);
        let body = Der::sequence([Der::sequence([details])]).within(REVOCATION_REQUEST);
        let status = self
            .exchange(
                &mut None,
                &mut Transaction::new(),
                body,
                REVOCATION_RESPONSE,
            )
            .await?
            .at(&[0, 0])?;
        // The bit certRevoked: another node was first.
        let failure = status
            .children()?
            .last()
            .and_then(|bits| bits.bits().ok())
            .unwrap_or_default();
        if failure.get(1).is_some_and(|bits| bits & 0x20 != 0) {
            Ok(())
        } else {
            require_granted(&status)
        }
    }
}
