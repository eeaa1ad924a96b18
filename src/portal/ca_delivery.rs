//! Delivery of a CA's certificate (TS 33.221), which the subscriber can trust because it comes
//! over Ua. Any subscriber may have one, with or without the portal's USS.

use std::{iter, net::IpAddr};

use anyhow::Result;
use base64::{Engine, prelude::BASE64_STANDARD};
use http::Response;
use openssl::x509::{X509, X509Name};
use simgate_common::clock;
use simgate_net::{Body, pki};

use super::{authority, reply, state::Portal};
use crate::{
    naf::{Subscriber, UaRefusal},
    store::{Authority, Grant, Issuance, Usage},
};

const SECONDS_IN_A_DAY: i64 = 86_400;

impl Portal {
    /// Hands out the CA with the `name` given, or else the one that issues now, and records that.
    pub(super) async fn deliver_ca(
        &self,
        subscriber: &Subscriber,
        client: IpAddr,
        name: Option<String>,
    ) -> Result<Response<Body>, UaRefusal> {
        let current = self.authority().map_err(UaRefusal::store)?;
        let certificate = match name {
            Some(name) => self.find_ca(&current, &decode_name(&name)?)?,
            None => current.certificate,
        };
        let grant = subscriber.grant(None, Vec::new())?;
        self.record_delivery(&certificate, grant, client)
            .await
            .map_err(UaRefusal::store)?;
        let der = certificate
            .to_der()
            .map_err(|error| UaRefusal::store(error.into()))?;
        Ok(reply::ca_certificate(&der))
    }

    /// Looks in the chain of the `current` CA, and then in those of the others, latest first.
    fn find_ca(&self, current: &Authority, name: &X509Name) -> Result<X509, UaRefusal> {
        let stored = self.records.authorities();
        let authorities = iter::once(current).chain(stored.iter().rev());
        for certificate in authorities.flat_map(Authority::chain) {
            let order = certificate.subject_name().try_cmp(name);
            if order.is_ok_and(|order| order.is_eq()) {
                return Ok(certificate.clone());
            }
        }
        Err(UaRefusal::NotFound("no CA has this name"))
    }

    async fn record_delivery(&self, ca: &X509, grant: Grant, client: IpAddr) -> Result<()> {
        let now = clock::now();
        let authority_id = authority::id(ca)?;
        // A day's repeats share one row, so that they cannot fill the store.
        let day = now.seconds() / SECONDS_IN_A_DAY;
        let record = Issuance {
            id: format!("{} {authority_id} {day}", grant.impi),
            usage: Usage::CaDelivery,
            authority: authority_id,
            serial: String::new(),
            der: Vec::new(),
            names: pki::name::readable(ca.subject_name()),
            key_origin: None,
            grant,
            client: client.to_string(),
            issued: now,
            expires: now,
            revoked: None,
            count: 1,
        };
        // No quota applies to a delivery, so the store's verdict on it is ignored.
        let quota = 0;
        let writer = &self.records.writer;
        writer
            .run(move |state| state.add_issuance(&record, quota))
            .await?;
        Ok(())
    }
}

fn decode_name(base64: &str) -> Result<X509Name, UaRefusal> {
    let der = BASE64_STANDARD.decode(base64).ok();
    let name = der.and_then(|der| X509Name::from_der(&der).ok());
    name.ok_or(UaRefusal::Malformed(
        "`in` must be base64 of an issuer's name in DER",
    ))
}
