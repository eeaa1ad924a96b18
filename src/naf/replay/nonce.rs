//! The nonce of a Digest challenge, which can be verified without having been stored.
//!
//! It is the base64 of a [`NonceId`] and a truncated MAC. The MAC covers the id and the nonce's
//! [`NonceScope`], and its key is the epoch's.

use std::time::Duration;

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use hmac::{Hmac, Mac};
use sha2::Sha256;
use simgate_proto::identity::Fqdn;

/// How long after its issue a nonce may be used for the first time.
pub(super) const FRESH_FOR: Duration = Duration::from_secs(300);

const TIME_LENGTH: usize = 4;
const ID_LENGTH: usize = 16;

/// It brings a nonce to 33 octets, which need no padding. Some handsets cut a value at `=`.
const TAG_LENGTH: usize = 17;
const NONCE_LENGTH: usize = ID_LENGTH + TAG_LENGTH;

/// Where a nonce is good: at one host, and either inside TLS or outside it.
#[derive(Clone, Copy)]
pub(super) struct NonceScope<'a> {
    pub host: &'a Fqdn,
    pub is_over_tls: bool,
}

/// What tells one nonce from all others: the time of its issue, and then randomness.
#[derive(Clone, Copy, Hash)]
pub(super) struct NonceId([u8; ID_LENGTH]);

impl NonceId {
    fn new(issued: u32) -> Self {
        let mut octets: [u8; ID_LENGTH] = rand::random();
        octets[..TIME_LENGTH].copy_from_slice(&issued.to_be_bytes());
        Self(octets)
    }

    /// In seconds, on whichever clock its issuer used.
    pub(super) fn issued(&self) -> u32 {
        let mut time = [0; TIME_LENGTH];
        time.copy_from_slice(&self.0[..TIME_LENGTH]);
        u32::from_be_bytes(time)
    }

    pub(super) fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

/// Makes a nonce. `now` comes back as [`NonceId::issued`].
pub(super) fn issue(epoch_mac: &Hmac<Sha256>, now: u32, scope: NonceScope<'_>) -> String {
    let id = NonceId::new(now);
    let tag = mac_over(epoch_mac, &id, scope).finalize().into_bytes();
    BASE64_URL_SAFE_NO_PAD.encode([id.as_bytes(), &tag[..TAG_LENGTH]].concat())
}

/// The id of a nonce, if that was issued in this epoch and for this scope. It may still be stale.
pub(super) fn verify(
    epoch_mac: &Hmac<Sha256>,
    nonce: &str,
    scope: NonceScope<'_>,
) -> Option<NonceId> {
    let mut octets = [0; NONCE_LENGTH];
    let length = BASE64_URL_SAFE_NO_PAD
        .decode_slice(nonce, &mut octets)
        .ok()?;
    if length != NONCE_LENGTH {
        return None;
    }
    let (id, tag) = octets.split_first_chunk()?;
    let id = NonceId(*id);
    mac_over(epoch_mac, &id, scope)
        .verify_truncated_left(tag)
        .ok()?;
    Some(id)
}

fn mac_over(epoch_mac: &Hmac<Sha256>, id: &NonceId, scope: NonceScope<'_>) -> Hmac<Sha256> {
    epoch_mac
        .clone()
        .chain_update(id.as_bytes())
        .chain_update([u8::from(scope.is_over_tls)])
        .chain_update(scope.host.as_str())
}
