//! The PKI portal (TS 33.221): a NAF that hands out subscriber certificates and CA certificates.

pub(crate) mod authority;
mod cmp;
mod crl;
mod enrol;
mod key_origin;
mod reply;
mod request;
mod template;

use std::{sync::Arc, time::Duration};

use anyhow::{Context, Result};
use authority::Source;
use base64::{Engine, prelude::BASE64_STANDARD};
use crl::Crls;
use http::{Method, Response, request::Parts};
use key_origin::KeyOrigin;
use openssl::x509::{X509, X509Name};
use percent_encoding::percent_decode_str;
use simgate_proto::{UnixTime, guss::ServiceId};
use tokio::sync::Mutex;

use crate::{
    config,
    naf::{Authenticator, Policy, Subscriber, UaRefusal, UaRequest},
    store::{Authority, Issuance, Store, Usage},
    subscribers::CertificateRecords,
};
use simgate_common::clock;
use simgate_net::{Body, pki};

const DAY: i64 = 86_400;

/// All that the configuration names, read and checked.
pub(crate) struct Files {
    source: Source,
    key_origin: Option<KeyOrigin>,
}

impl Files {
    pub(crate) fn load(config: &config::Portal) -> Result<Self> {
        let key_origin = config
            .key_origin
            .as_ref()
            .map(KeyOrigin::load)
            .transpose()?;
        Ok(Self {
            source: Source::load(config)?,
            key_origin,
        })
    }
}

pub(crate) struct Portal {
    config: config::Portal,
    pub policy: Policy,
    /// With no slash at its end.
    url: String,
    /// Those that certificates can sign in to, and whose USSs are therefore recorded with them.
    services: Vec<ServiceId>,
    files: Files,
    authenticator: Arc<Authenticator>,
    certificate_records: Arc<CertificateRecords>,
    crls: Crls,
    /// One subscriber's enrolments take turns, so that a burst cannot pass the quota.
    turns: [Mutex<()>; 64],
}

/// A `+` stays what it is, since clients leave base64 unescaped.
fn parameter(head: &Parts, name: &str) -> Option<String> {
    let value = head
        .uri
        .query()?
        .split('&')
        .find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))?;
    Some(percent_decode_str(value).decode_utf8_lossy().into())
}

impl Portal {
    /// Makes sure that the store has the authority, which on a first start means creating it. It blocks.
    pub(crate) fn new(
        config: &config::Portal,
        url: String,
        services: Vec<ServiceId>,
        authenticator: Arc<Authenticator>,
        store: &Store,
    ) -> Result<Self> {
        let files = Files::load(config)?;
        store
            .state()?
            .add_authority(|known| files.source.to_store(known, &config.host))?;
        Ok(Self {
            config: config.clone(),
            policy: Policy::of_portal(config),
            url,
            services,
            files,
            certificate_records: authenticator.certificate_records.clone(),
            authenticator,
            crls: Crls::default(),
            turns: std::array::from_fn(|_| Mutex::default()),
        })
    }

    /// The one that issues now.
    pub(crate) fn authority(&self) -> Result<Authority> {
        self.files
            .source
            .current(&self.certificate_records.authorities())
            .cloned()
            .context("the store has no CA")
    }

    pub(crate) async fn pass<'a>(
        self: &'a Arc<Self>,
        visit: &mut UaRequest<'a>,
        head: &Parts,
        body: &mut Body,
    ) -> Result<Response<Body>, UaRefusal> {
        visit.exchange.interface = crate::observe::Interface::Portal;
        let (path, reads) = (
            head.uri.path().trim_end_matches('/'),
            matches!(head.method, Method::GET | Method::HEAD),
        );
        // These two are for those who rely on a certificate, and have no SIM.
        if let Some(id) = path
            .strip_prefix("/crl/")
            .and_then(|file| file.strip_suffix(".crl"))
            .filter(|_| reads)
        {
            let list = self
                .crls
                .current(&self.certificate_records, id, self.config.crl_lifetime)
                .await
                .map_err(UaRefusal::store)?;
            return Ok(reply::crl(
                list.ok_or(UaRefusal::NotFound("no CA has this CRL"))?,
            ));
        }
        if let Some(id) = path.strip_prefix("/certificate/").filter(|_| reads) {
            return self.pointed_at(id.into()).await;
        }
        let subscriber = visit.sign_in(&self.policy, head, body).await?;
        let client = visit
            .connection
            .client
            .unwrap_or(visit.link.client)
            .to_string();
        match path {
            "/ca" if reads => {
                self.deliver_authority(&subscriber, client, parameter(head, "in"))
                    .await
            }
            "/enrol" if head.method == Method::POST => {
                let form = parameter(head, "response")
                    .map_or(Ok(reply::Form::Single), |form| form.parse());
                let form = form.map_err(|_| {
                    UaRefusal::Malformed("response must be single, pointer or chain")
                })?;
                let (content, this) = (body.buffer(self.policy.body_limit).await?, self.clone());
                // On a task of its own, so that what a CA has issued is recorded even if the client leaves.
                let enrolment =
                    tokio::spawn(
                        async move { this.enrol(&subscriber, client, &content, form).await },
                    );
                enrolment
                    .await
                    .map_err(|error| UaRefusal::store(error.into()))?
            }
            _ => Err(UaRefusal::NotFound(
                "the portal has POST /enrol and GET /ca",
            )),
        }
    }

    async fn pointed_at(&self, id: String) -> Result<Response<Body>, UaRefusal> {
        let record = self
            .certificate_records
            .reader
            .run(move |state| state.issuance(&id))
            .await
            .map_err(UaRefusal::store)?;
        let record =
            record.filter(|record| record.usage != Usage::CaDelivery && record.revoked.is_none());
        Ok(reply::certificate(
            &record
                .ok_or(UaRefusal::NotFound("no certificate has this pointer"))?
                .der,
        ))
    }

    /// Any subscriber may have it, with or without the USS.
    async fn deliver_authority(
        &self,
        subscriber: &Subscriber,
        client: String,
        issuer: Option<String>,
    ) -> Result<Response<Body>, UaRefusal> {
        let current = self.authority().map_err(UaRefusal::store)?;
        let certificate = match issuer {
            None => current.certificate,
            Some(issuer) => {
                let name = BASE64_STANDARD
                    .decode(issuer)
                    .ok()
                    .and_then(|der| X509Name::from_der(&der).ok());
                let name = name.ok_or(UaRefusal::Malformed(
                    "`in` must be base64 of an issuer's name in DER",
                ))?;
                let all = self.certificate_records.authorities();
                let mut known = [&current]
                    .into_iter()
                    .chain(all.iter().rev())
                    .flat_map(Authority::chain);
                let has_name = |ca: &&X509| {
                    ca.subject_name()
                        .try_cmp(&name)
                        .is_ok_and(|order| order.is_eq())
                };
                known
                    .find(has_name)
                    .ok_or(UaRefusal::NotFound("no CA has this name"))?
                    .clone()
            }
        };
        let (grant, now) = (subscriber.grant(None, Vec::new())?, clock::now());
        let record = async {
            let authority = authority::id(&certificate)?;
            // One row for a day's repeats, so that they cannot fill the store.
            let id = format!("{} {authority} {}", grant.impi, now.seconds() / DAY);
            let (serial, names) = (
                String::new(),
                pki::name::readable(certificate.subject_name()),
            );
            let record = Issuance {
                id,
                usage: Usage::CaDelivery,
                authority,
                serial,
                der: Vec::new(),
                names,
                key_origin: None,
                grant,
                client,
                issued: now,
                expires: now,
                revoked: None,
                count: 1,
            };
            self.certificate_records
                .writer
                .run(move |state| state.add_issuance(&record, 0))
                .await?;
            Ok(reply::authority(&certificate.to_der()?))
        };
        record.await.map_err(UaRefusal::store)
    }

    /// Tells an outside CA of revocations, and drops old records.
    pub(crate) async fn tend(&self) -> Result<()> {
        // RFC 5280 3.3 keeps a certificate on the CRL for one period beyond its end.
        let keep = self
            .config
            .keep_records
            .max(self.config.crl_lifetime * 2)
            .max(Duration::from_secs(DAY as u64));
        let before = UnixTime::from_seconds(clock::now().seconds() - keep.as_secs() as i64);
        while self
            .certificate_records
            .writer
            .run(move |state| state.sweep_issuances(before))
            .await?
        {}
        for record in self
            .certificate_records
            .reader
            .run(|state| state.unreported(clock::now()))
            .await?
        {
            let Source::Cmp(ca) = &self.files.source else {
                anyhow::bail!(
                    "with no [portal.cmp], its CA cannot be told that {} is revoked",
                    record.serial
                )
            };
            let outcome = ca.revoke(&X509::from_der(&record.der)?).await;
            let failed = outcome.is_err().then(clock::now);
            self.certificate_records
                .writer
                .run(move |state| state.set_reported(&record.id, failed))
                .await?;
            outcome.with_context(|| format!("the CA has not revoked {}", record.serial))?;
            tracing::info!(serial = record.serial, "the CA has revoked a certificate");
        }
        Ok(())
    }
}
