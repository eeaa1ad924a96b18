//! Certificate revocation lists (RFC 5280 5), for each CA whose key the portal has.
//!
//! A list is signed when it is first asked for. It is made anew after a revocation, and halfway to
//! its `nextUpdate`.

use std::{
    collections::HashMap,
    time::{Duration, SystemTime},
};

use anyhow::{Context, Result};
use bytes::Bytes;
use openssl::{
    bn::BigNum,
    x509::{X509CrlBuilder, X509Extension, X509Revoked, X509RevokedBuilder, extension::CrlNumber},
};
use simgate_common::clock;
use simgate_net::pki;
use simgate_proto::UnixTime;
use tokio::sync::Mutex;

use super::template::authority_key_id;
use crate::{
    store::{Authority, StateDb},
    subscribers::CertificateRecords,
};

/// How far back a list is dated, for those whose clock is behind.
const BACKDATING_SECONDS: i64 = 60;

/// The latest list of each CA.
#[derive(Default)]
pub(super) struct CrlCache {
    /// The lock is held while a list is made, so that many requests cause one signature.
    by_authority_id: Mutex<HashMap<String, CachedCrl>>,
}

struct CachedCrl {
    der: Bytes,
    /// The revision of the store's certificates from which it was made.
    revision: i64,
    renew_at: UnixTime,
}

impl CrlCache {
    /// The current list of one CA, in DER. `None` if there is no such CA, or its key is elsewhere.
    pub(super) async fn get(
        &self,
        records: &CertificateRecords,
        authority_id: &str,
        lifetime: Duration,
    ) -> Result<Option<Bytes>> {
        let authorities = records.authorities();
        let found = authorities
            .iter()
            .find(|authority| authority.id == authority_id && authority.key.is_some());
        let Some(authority) = found.cloned() else {
            return Ok(None);
        };

        let mut cache = self.by_authority_id.lock().await;
        let reader = &records.reader;
        let revision = reader.run(|state| state.certificate_revision()).await?;
        let now = clock::now();
        if let Some(cached) = cache.get(authority_id)
            && cached.revision == revision
            && now < cached.renew_at
        {
            return Ok(Some(cached.der.clone()));
        }

        let der = reader
            .run(move |state| make_list(state, &authority, now, lifetime))
            .await?;
        let cached = CachedCrl {
            der: der.clone(),
            revision,
            renew_at: now.plus(lifetime / 2),
        };
        cache.insert(authority_id.into(), cached);
        Ok(Some(der))
    }
}

fn make_list(
    state: &StateDb,
    authority: &Authority,
    now: UnixTime,
    lifetime: Duration,
) -> Result<Bytes> {
    // RFC 5280 3.3 keeps an entry for one period beyond its certificate's end.
    let expiring_after = UnixTime::from_seconds(now.seconds() - 2 * lifetime.as_secs() as i64);
    let revocations = state.revocations(&authority.id, expiring_after)?;

    let key = authority.key.as_ref();
    let key = key.context("the CA's key is elsewhere")?;
    let this_update = pki::asn1_time(UnixTime::from_seconds(now.seconds() - BACKDATING_SECONDS))?;
    let next_update = pki::asn1_time(now.plus(lifetime))?;

    let mut list = X509CrlBuilder::new()?;
    list.set_issuer_name(authority.certificate.subject_name())?;
    list.set_last_update(&this_update)?;
    list.set_next_update(&next_update)?;
    list.append_extension(authority_key_id(&authority.certificate)?)?;
    list.append_extension(crl_number()?)?;
    for revoked in revocations {
        list.add_revoked(entry(&revoked.serial, revoked.revoked_at)?)?;
    }
    list.sort()?;
    list.sign(key, pki::digest_for(key))?;
    Ok(list.build()?.to_der()?.into())
}

/// The number comes from the clock, so that it rises over restarts and across nodes.
fn crl_number() -> Result<X509Extension> {
    let microseconds = SystemTime::UNIX_EPOCH.elapsed()?.as_micros();
    let number = BigNum::from_slice(&microseconds.to_be_bytes())?;
    Ok(CrlNumber::new(number)?.build()?)
}

fn entry(serial_in_hex: &str, revoked_at: UnixTime) -> Result<X509Revoked> {
    let serial = BigNum::from_hex_str(serial_in_hex)?.to_asn1_integer()?;
    let date = pki::asn1_time(revoked_at)?;
    let mut entry = X509RevokedBuilder::new()?;
    entry.set_serial_number(&serial)?;
    entry.set_revocation_date(&date)?;
    Ok(entry.build())
}
