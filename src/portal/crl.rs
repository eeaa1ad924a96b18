//! Certificate revocation lists, made anew after a revocation and halfway to their `nextUpdate`.

use std::{
    collections::HashMap,
    time::{Duration, SystemTime},
};

use anyhow::{Context, Result};
use bytes::Bytes;
use openssl::{
    bn::BigNum,
    x509::{X509CrlBuilder, X509RevokedBuilder, extension::CrlNumber},
};
use simgate_proto::UnixTime;
use tokio::sync::Mutex;

use super::template::authority_key_id;
use crate::{store::Authority, subscribers::CertificateRecords};
use simgate_common::clock;
use simgate_net::pki;

/// By authority: the store's revision, the time to renew, and the list.
#[derive(Default)]
pub(super) struct Crls(Mutex<HashMap<String, (i64, UnixTime, Bytes)>>);

fn sign(
    authority: &Authority,
    revoked: &[(String, UnixTime)],
    now: UnixTime,
    lifetime: Duration,
) -> Result<Vec<u8>> {
    let (key, mut list) = (
        authority
            .key
            .as_ref()
            .context("the CA's key is elsewhere")?,
        X509CrlBuilder::new()?,
    );
    list.set_issuer_name(authority.certificate.subject_name())?;
    // A minute back, for those whose clock is behind.
    list.set_last_update(&*pki::asn1_time(UnixTime::from_seconds(
        now.seconds() - 60,
    ))?)?;
    list.set_next_update(&*pki::asn1_time(now.plus(lifetime))?)?;
    list.append_extension(authority_key_id(&authority.certificate)?)?;
    // From the clock, so that it rises over restarts and across nodes.
    let number = SystemTime::UNIX_EPOCH.elapsed()?.as_micros().to_be_bytes();
    list.append_extension(CrlNumber::new(BigNum::from_slice(&number)?)?.build()?)?;
    for (serial, time) in revoked {
        let mut entry = X509RevokedBuilder::new()?;
        entry.set_serial_number(&*BigNum::from_hex_str(serial)?.to_asn1_integer()?)?;
        entry.set_revocation_date(&*pki::asn1_time(*time)?)?;
        list.add_revoked(entry.build())?;
    }
    list.sort()?;
    list.sign(key, pki::digest_for(key))?;
    Ok(list.build()?.to_der()?)
}

impl Crls {
    pub(super) async fn current(
        &self,
        certificate_records: &CertificateRecords,
        id: &str,
        lifetime: Duration,
    ) -> Result<Option<Bytes>> {
        let authorities = certificate_records.authorities();
        let Some(authority) = authorities
            .iter()
            .find(|ca| ca.id == id && ca.key.is_some())
            .cloned()
        else {
            return Ok(None);
        };
        let mut lists = self.0.lock().await;
        let (revision, now) = (
            certificate_records
                .reader
                .run(|state| state.certificate_revision())
                .await?,
            clock::now(),
        );
        if let Some((.., list)) = lists
            .get(id)
            .filter(|(then, due, _)| *then == revision && now < *due)
        {
            return Ok(Some(list.clone()));
        }
        // RFC 5280 3.3 keeps an entry for one period beyond its certificate's end.
        let since = UnixTime::from_seconds(now.seconds() - 2 * lifetime.as_secs() as i64);
        let make = move |state: &crate::store::StateDb| {
            sign(
                &authority,
                &state.revocations(&authority.id, since)?,
                now,
                lifetime,
            )
        };
        let list = Bytes::from(certificate_records.reader.run(make).await?);
        lists.insert(id.into(), (revision, now.plus(lifetime / 2), list.clone()));
        Ok(Some(list))
    }
}
