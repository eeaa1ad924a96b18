//! Enrolment (TS 33.221 4.4.1): decide, issue, record, and only then answer.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use anyhow::{Context, Result, ensure};
use http::Response;
use openssl::x509::X509;
use simgate_proto::guss::Uss;

use super::{
    Portal,
    authority::Source,
    cmp,
    key_origin::WimRequest,
    reply::{self, Form},
    request::Request,
    template::Template,
};
use crate::{
    naf::{Subscriber, UaRefusal},
    source::keys::KeyError,
    store::{Authority, Issuance, Selection, Usage},
};
use simgate_common::clock;
use simgate_net::{Body, pki};

/// TS 29.109 Annex C.
const AUTHENTICATION: u32 = 1;
const NON_REPUDIATION: u32 = 2;

fn check_flags(subscriber: &Subscriber, usage: Usage) -> Result<(), UaRefusal> {
    let needed = [
        (AUTHENTICATION, usage != Usage::NonRepudiation),
        (NON_REPUDIATION, usage != Usage::Authentication),
    ];
    let missing = needed
        .into_iter()
        .find(|(flag, is_needed)| *is_needed && !subscriber.flags().contains(flag));
    missing.map_or(Ok(()), |(flag, _)| Err(UaRefusal::MissingFlag(flag)))
}

fn changed_meanwhile() -> UaRefusal {
    UaRefusal::Unavailable(
        "a new request, since the subscriber's settings have just changed".into(),
    )
}

fn all_names(subscriber: &Subscriber) -> Vec<String> {
    match subscriber.identities() {
        [] => subscriber.impi().iter().map(ToString::to_string).collect(),
        identities => identities.iter().map(ToString::to_string).collect(),
    }
}

impl Portal {
    /// In the subscriber's own spelling. People write a bare number or IMSI as a common name, so those count too.
    fn names(&self, subscriber: &Subscriber, asked: &[String]) -> Result<Vec<String>, UaRefusal> {
        if asked.is_empty() && !self.config.anonymous {
            return Ok(all_names(subscriber));
        }
        let (domain, mut names) = (
            subscriber.impi().map_or("", |impi| impi.domain()),
            Vec::new(),
        );
        for name in asked {
            let forms = [
                name.clone(),
                format!("tel:{name}"),
                format!("{name}@{domain}"),
            ];
            let own = forms
                .iter()
                .find_map(|form| subscriber.own(form))
                .map(|own| own.to_string());
            let own = own.ok_or(UaRefusal::ForeignIdentity("the subject or subjectAltName"))?;
            if !names.contains(&own) {
                names.push(own);
            }
        }
        Ok(names)
    }

    fn key_origin(&self, request: &Request) -> Result<Option<String>, UaRefusal> {
        match (&request.key_origin, &self.files.key_origin) {
            (Some(proof), Some(policy)) => policy
                .verify(proof, &request.key)
                .map(Some)
                .map_err(|cause| UaRefusal::KeyOrigin(format!("{cause:#}"))),
            (Some(_), None) => Err(UaRefusal::KeyOrigin(
                "the portal has no trust anchors for it".into(),
            )),
            (None, Some(policy)) if policy.required => {
                Err(UaRefusal::KeyOrigin("it is required, and missing".into()))
            }
            (None, _) => Ok(None),
        }
    }

    fn authorise_wim(
        &self,
        subscriber: &Subscriber,
        request: &WimRequest,
    ) -> Result<Response<Body>, UaRefusal> {
        check_flags(subscriber, Usage::Authentication)
            .or_else(|_| check_flags(subscriber, Usage::NonRepudiation))?;
        let impi = subscriber.grant(None, Vec::new())?.impi;
        let name = self
            .names(subscriber, &[])?
            .into_iter()
            .next()
            .unwrap_or_default();
        let answer = self
            .files
            .key_origin
            .as_ref()
            .and_then(|policy| policy.authorise(request, &impi, &name));
        Ok(simgate_net::message::typed(
            "text/plain",
            answer.ok_or(UaRefusal::Forbidden(
                "the portal has no key to authorise a WIM with",
            ))?,
        ))
    }

    /// The USSs that sign-in with the certificate will go by, as the BSF has them now.
    async fn settings(&self, subscriber: &Subscriber) -> Result<Vec<Uss>, UaRefusal> {
        let mut all = Vec::new();
        for service in &self.services {
            match self
                .authenticator
                .ask_uncached(subscriber, Some(service.clone()))
                .await
            {
                Ok(found) => all.extend(found.uss()),
                Err(UaRefusal::Key(KeyError::Refused(_))) => {}
                Err(refusal) => return Err(refusal),
            }
        }
        Ok(all)
    }

    async fn issue(
        &self,
        authority: &Authority,
        request: &Request,
        names: &[String],
    ) -> Result<X509> {
        let now = clock::now();
        ensure!(
            pki::is_current(&authority.certificate, now)?,
            "its certificate has expired, or is not valid yet"
        );
        let expires = now
            .plus(self.config.lifetime)
            .min(pki::time(authority.certificate.not_after())?);
        let template =
            Template::subscriber(names, request.key.clone(), request.usage, [now, expires])?;
        match &self.files.source {
            Source::Cmp(ca) => ca.certify(&template, names, request.usage).await,
            _ => template
                .with_crl(&format!("{}/crl/{}.crl", self.url, authority.id))?
                .sign(
                    Some(&authority.certificate),
                    authority.key.as_ref().context("it has no key")?,
                ),
        }
    }

    pub(super) async fn enrol(
        &self,
        subscriber: &Subscriber,
        client: String,
        body: &[u8],
        form: Form,
    ) -> Result<Response<Body>, UaRefusal> {
        let subscriber = &self
            .authenticator
            .ask_uncached(subscriber, self.policy.service.clone())
            .await?;
        if !subscriber.has_uss() {
            return Err(UaRefusal::NoUss(
                crate::subscribers::HomeNetwork::PORTAL_SERVICE.into(),
            ));
        }
        if let Some(request) = WimRequest::read(body) {
            return self.authorise_wim(subscriber, &request?);
        }
        let request = Request::read(body)?;
        check_flags(subscriber, request.usage)?;
        let (names, key_origin) = (
            self.names(subscriber, &request.names)?,
            self.key_origin(&request)?,
        );

        let impi = subscriber.grant(None, Vec::new())?.impi;
        let turn = BuildHasherDefault::<DefaultHasher>::default().hash_one(&impi) as usize
            % self.turns.len();
        let _turn = self.turns[turn].lock().await;
        let (quota, owner) = (i64::from(self.config.quota.get()), impi.clone());
        let count = self
            .certificate_records
            .reader
            .run(move |state| state.issued_lately(&owner, clock::now()))
            .await;
        if count.map_err(UaRefusal::store)? >= quota {
            return Err(UaRefusal::Quota);
        }
        let stored = self
            .certificate_records
            .directory
            .card(&impi)
            .await
            .map_err(UaRefusal::store)?;
        // The key must hold for the card that has just been read, and still have the
        // identities from which the names were taken.
        let settings = self.settings(subscriber).await?;
        if !subscriber
            .uss()
            .is_some_and(|earlier| settings.contains(&earlier))
        {
            return Err(changed_meanwhile());
        }
        let grant = subscriber.grant(stored.map(|stored| stored.generation), settings)?;

        let authority = self.authority().map_err(UaRefusal::store)?;
        let certificate = self
            .issue(&authority, &request, &names)
            .await
            .map_err(|error| match error.is::<cmp::Rejected>() {
                true => UaRefusal::Rejected(format!("{error:#}")),
                false => UaRefusal::Unavailable(format!("the CA: {error:#}")),
            })?;
        let describe = || {
            anyhow::Ok(Issuance {
                id: hex::encode(rand::random::<[u8; 16]>()),
                usage: request.usage,
                authority: authority.id.clone(),
                serial: pki::serial(&certificate)?,
                der: certificate.to_der()?,
                names: if names.is_empty() {
                    pki::name::values(certificate.subject_name())?
                } else {
                    names
                }
                .join(" "),
                key_origin,
                grant,
                client,
                issued: clock::now(),
                expires: pki::time(certificate.not_after())?,
                revoked: None,
                count: 1,
            })
        };
        let record = describe().map_err(UaRefusal::store)?;
        self.record(subscriber, &record, quota).await?;
        self.authenticator
            .recorder
            .record(crate::observe::Event::CertificateIssued {
                impi: &impi,
                serial: &record.serial,
                expires: record.expires,
            });
        match form {
            Form::Single => Ok(reply::certificate(&record.der)),
            Form::Chain => reply::chain(&certificate, &authority),
            Form::Pointer => reply::pointer(
                &certificate,
                &authority,
                &format!("{}/certificate/{}", self.url, record.id),
            ),
        }
        .map_err(UaRefusal::store)
    }

    /// A change that comes after the record is stored finds the certificate. This looks for one that came before.
    async fn confirm(&self, subscriber: &Subscriber, record: &Issuance) -> Result<(), UaRefusal> {
        if self
            .certificate_records
            .current_grant(record)
            .await
            .map_err(UaRefusal::store)?
            .is_none()
        {
            return Err(UaRefusal::Forbidden(
                "the subscriber has been barred or removed, or has lost an identity",
            ));
        }
        if self.settings(subscriber).await? != record.grant.uss {
            return Err(changed_meanwhile());
        }
        Ok(())
    }

    /// Another node may have used up the quota meanwhile, or the subscriber may have changed.
    async fn record(
        &self,
        subscriber: &Subscriber,
        record: &Issuance,
        quota: i64,
    ) -> Result<(), UaRefusal> {
        let (copy, serial) = (record.clone(), record.serial.clone());
        let is_within = self
            .certificate_records
            .writer
            .run(move |state| state.add_issuance(&copy, quota))
            .await
            .map_err(UaRefusal::store)?;
        let refusal = match self.confirm(subscriber, record).await {
            Ok(()) if is_within => return Ok(()),
            Ok(()) => UaRefusal::Quota,
            Err(refusal) => refusal,
        };
        let revoke = self
            .certificate_records
            .writer
            .run(move |state| state.revoke(&Selection::Serial(&serial), clock::now()));
        revoke.await.map_err(UaRefusal::store).and(Err(refusal))
    }
}
