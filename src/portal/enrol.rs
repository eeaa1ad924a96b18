//! Enrolment (TS 33.221 4.4.1): decide, issue, record, and only then answer.
//!
//! The subscriber may be barred or changed at any moment in between. A change that comes after the
//! record is stored finds the certificate and revokes it. For one that came before, the portal
//! looks at the subscriber again once the record is stored. One of the two always sees the other.

use std::net::IpAddr;

use anyhow::{Context, Result, ensure};
use http::Response;
use openssl::x509::X509;
use simgate_common::clock;
use simgate_net::{Body, message, pki};
use simgate_proto::{guss::Uss, identity::Impi};

use super::{
    ca_source::CaSource,
    cmp::CaRejection,
    entitlement, key_origin,
    pkcs10::CertificationRequest,
    reply::{self, ResponseForm},
    state::Portal,
    template::{CertificateTemplate, Validity},
    wim::WimRequest,
};
use crate::{
    naf::{Subscriber, UaRefusal},
    observe::Event,
    source::keys::KeyError,
    store::{Authority, Grant, Issuance, Selection},
    subscribers::HomeNetwork,
};

/// A request that the portal has decided to grant.
struct ApprovedRequest {
    request: CertificationRequest,
    /// The names to certify. With none, the certificate gets a pseudonym.
    names: Vec<String>,
    /// The fingerprint of the card's certificate, if the card has proved that it made the key.
    key_origin: Option<String>,
}

impl Portal {
    /// Answers the `body` of a `POST /enrol`, from a subscriber who has signed in.
    pub(super) async fn enrol(
        &self,
        signed_in: &Subscriber,
        client: IpAddr,
        body: &[u8],
        form: ResponseForm,
    ) -> Result<Response<Body>, UaRefusal> {
        // Decide.
        let subscriber = self.with_current_uss(signed_in).await?;
        if let Some(request) = WimRequest::read(body)? {
            return self.authorise_wim(&subscriber, &request);
        }
        let approved = self.approve(&subscriber, CertificationRequest::read(body)?)?;
        let impi = required_impi(&subscriber)?;
        let _lock = self.lock_enrolments_of(&impi).await;
        self.check_quota(impi.clone()).await?;
        let grant = self.grant_for(&subscriber, &impi).await?;

        // Issue.
        let authority = self.authority().map_err(UaRefusal::store)?;
        let issued = self.issue(&authority, &approved).await;
        let certificate = issued.map_err(refusal_from_ca)?;

        // Record.
        let record = new_record(approved, &certificate, &authority, grant, client);
        let record = record.map_err(UaRefusal::store)?;
        self.store_and_confirm(&subscriber, &record).await?;
        // This goes to the recorder, since the request's exchange ends if the client leaves.
        let recorder = &self.authenticator.recorder;
        recorder.record(Event::CertificateIssued {
            impi: &impi,
            serial: &record.serial,
            expires: record.expires,
        });

        // Answer.
        let response = match form {
            ResponseForm::Single => Ok(reply::certificate(&record.der)),
            ResponseForm::Chain => reply::chain(&certificate, &authority),
            ResponseForm::Pointer => {
                let url = self.certificate_url(&record.id);
                reply::pointer(&certificate, &authority, &url)
            }
        };
        response.map_err(UaRefusal::store)
    }

    /// The subscriber with the portal's USS as the BSF has it now, whatever the NAF has cached.
    async fn with_current_uss(&self, signed_in: &Subscriber) -> Result<Subscriber, UaRefusal> {
        let service = self.policy.service.clone();
        let subscriber = self
            .authenticator
            .look_up_uncached(signed_in, service)
            .await?;
        if !subscriber.has_uss() {
            return Err(UaRefusal::NoUss(HomeNetwork::PORTAL_SERVICE.into()));
        }
        Ok(subscriber)
    }

    /// Lets a card make a key, for which it will then ask for a certificate.
    fn authorise_wim(
        &self,
        subscriber: &Subscriber,
        request: &WimRequest,
    ) -> Result<Response<Body>, UaRefusal> {
        entitlement::check_any_usage(subscriber)?;
        let impi = required_impi(subscriber)?;
        let names = entitlement::names_to_certify(&self.config, subscriber, &[])?;
        let name = names.first().map_or("", String::as_str);
        let policy = self.files.key_origin.as_ref();
        let wim_key = policy.and_then(|policy| policy.wim_key.as_ref());
        let Some(answer) = wim_key.and_then(|key| key.authorise(request, &impi, name)) else {
            return Err(UaRefusal::Forbidden(
                "the portal has no key to authorise a WIM with",
            ));
        };
        Ok(message::typed("text/plain", answer))
    }

    /// Judges the uses, the names and the origin of the key.
    fn approve(
        &self,
        subscriber: &Subscriber,
        request: CertificationRequest,
    ) -> Result<ApprovedRequest, UaRefusal> {
        entitlement::check_usage(subscriber, request.usage)?;
        let names = entitlement::names_to_certify(&self.config, subscriber, &request.names)?;
        let policy = self.files.key_origin.as_ref();
        let proof = request.key_origin_proof.as_ref();
        let key_origin = key_origin::check(policy, proof, &request.key)?;
        Ok(ApprovedRequest {
            request,
            names,
            key_origin,
        })
    }

    /// How many certificates a subscriber may have in a day.
    fn quota(&self) -> i64 {
        self.config.quota.get().into()
    }

    async fn check_quota(&self, impi: Impi) -> Result<(), UaRefusal> {
        let reader = &self.records.reader;
        let issued = reader
            .run(move |state| state.issued_in_last_day(&impi, clock::now()))
            .await
            .map_err(UaRefusal::store)?;
        if issued >= self.quota() {
            return Err(UaRefusal::Quota);
        }
        Ok(())
    }

    /// The sign-in that the certificate will stand for.
    async fn grant_for(&self, subscriber: &Subscriber, impi: &Impi) -> Result<Grant, UaRefusal> {
        let stored = self.records.directory.card_behind(impi).await;
        let stored = stored.map_err(UaRefusal::store)?;
        // The BSF is asked after the store. The key must hold for the card that has just been
        // read, and still have the identities from which the names were taken.
        let current = self.uss_of_each_service(subscriber).await?;
        let is_unchanged = subscriber.uss().is_some_and(|uss| current.contains(&uss));
        if !is_unchanged {
            return Err(changed_meanwhile());
        }
        subscriber.grant(stored.map(|stored| stored.generation), current)
    }

    /// The USSs that sign-in with the certificate will go by, as the BSF has them now.
    async fn uss_of_each_service(&self, subscriber: &Subscriber) -> Result<Vec<Uss>, UaRefusal> {
        let mut all = Vec::new();
        for service in &self.services {
            let service = Some(service.clone());
            match self
                .authenticator
                .look_up_uncached(subscriber, service)
                .await
            {
                Ok(found) => all.extend(found.uss()),
                Err(UaRefusal::Key(KeyError::Refused(_))) => {}
                Err(refusal) => return Err(refusal),
            }
        }
        Ok(all)
    }

    /// Signs the certificate, or has an outside CA do so. It does not outlast its CA.
    async fn issue(&self, authority: &Authority, approved: &ApprovedRequest) -> Result<X509> {
        let ApprovedRequest { request, names, .. } = approved;
        let now = clock::now();
        ensure!(
            pki::is_current(&authority.certificate, now)?,
            "its certificate has expired, or is not valid yet"
        );
        let ca_expires = pki::time(authority.certificate.not_after())?;
        let expires = now.plus(self.config.lifetime).min(ca_expires);
        let validity = Validity::backdated(now, expires);
        let template =
            CertificateTemplate::subscriber(names, request.key.clone(), request.usage, validity)?;

        if let CaSource::Cmp(ca) = &self.files.ca_source {
            return ca.certify(&template, names, request.usage).await;
        }
        let template = template.with_crl(&self.crl_url(&authority.id))?;
        let key = authority.key.as_ref().context("it has no key")?;
        template.sign(Some(&authority.certificate), key)
    }

    /// Stores the record, and revokes the certificate at once if it should not have been issued.
    ///
    /// Another node may have used up the quota meanwhile, or the subscriber may have changed.
    async fn store_and_confirm(
        &self,
        subscriber: &Subscriber,
        record: &Issuance,
    ) -> Result<(), UaRefusal> {
        let writer = &self.records.writer;
        let to_store = record.clone();
        let quota = self.quota();
        let is_within_quota = writer
            .run(move |state| state.add_issuance(&to_store, quota))
            .await
            .map_err(UaRefusal::store)?;
        let refusal = match self.check_unchanged(subscriber, record).await {
            Ok(()) if is_within_quota => return Ok(()),
            Ok(()) => UaRefusal::Quota,
            Err(refusal) => refusal,
        };

        let serial = record.serial.clone();
        writer
            .run(move |state| state.revoke(&Selection::Serial(&serial), clock::now()))
            .await
            .map_err(UaRefusal::store)?;
        Err(refusal)
    }

    /// Looks for a change to the subscriber that came before the record was stored.
    async fn check_unchanged(
        &self,
        subscriber: &Subscriber,
        record: &Issuance,
    ) -> Result<(), UaRefusal> {
        let grant = self.records.current_grant(record).await;
        if grant.map_err(UaRefusal::store)?.is_none() {
            return Err(UaRefusal::Forbidden(
                "the subscriber has been barred or removed, or has lost an identity",
            ));
        }
        if self.uss_of_each_service(subscriber).await? != record.grant.uss {
            return Err(changed_meanwhile());
        }
        Ok(())
    }
}

/// Refuses a subscriber whose IMPI the BSF keeps back, since no grant can be recorded without it.
fn required_impi(subscriber: &Subscriber) -> Result<Impi, UaRefusal> {
    let grant = subscriber.grant(None, Vec::new())?;
    Ok(grant.impi)
}

fn new_record(
    approved: ApprovedRequest,
    certificate: &X509,
    authority: &Authority,
    grant: Grant,
    client: IpAddr,
) -> Result<Issuance> {
    let mut names = approved.names;
    if names.is_empty() {
        // The subject is a pseudonym, by which the operator may have to find the record.
        names = pki::name::values(certificate.subject_name())?;
    }
    Ok(Issuance {
        // Anyone who knows the id can fetch the certificate, so it must not be guessable.
        id: hex::encode(rand::random::<[u8; 16]>()),
        usage: approved.request.usage,
        authority: authority.id.clone(),
        serial: pki::serial(certificate)?,
        der: certificate.to_der()?,
        names: names.join(" "),
        key_origin: approved.key_origin,
        grant,
        client: client.to_string(),
        issued: clock::now(),
        expires: pki::time(certificate.not_after())?,
        revoked: None,
        count: 1,
    })
}

fn refusal_from_ca(error: anyhow::Error) -> UaRefusal {
    if error.is::<CaRejection>() {
        UaRefusal::Rejected(format!("{error:#}"))
    } else {
        UaRefusal::Unavailable(format!("the CA: {error:#}"))
    }
}

fn changed_meanwhile() -> UaRefusal {
    UaRefusal::Unavailable(
        "a new request, since the subscriber's settings have just changed".into(),
    )
}
