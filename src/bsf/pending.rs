//! What the BSF keeps of a challenge until its answer comes, and the form that this has in Redis.
//!
//! The packed form is one line of JSON, and then the secret's raw octets:
//!
//! ```text
//! [scheme, nonce, generation, key's lifetime, is charged, null]  \n  Ks, password
//! [scheme, nonce, generation, key's lifetime, is charged, realm] \n  H(A1)
//! ```
//!
//! A node of another release may take the answer, so that form must not change.

use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize, Serializer};
use simgate_proto::{aka::Rand, kdf::Ks, sip_digest::SipHa1};
use zeroize::Zeroizing;

use super::allowance::AddressCharge;
use crate::source::keys::Scheme;

/// A challenge that has been sent, with all that is needed to check its answer and store the key.
pub(super) struct PendingChallenge {
    pub scheme: Scheme,
    /// The first 16 octets of the nonce, by which the answer finds this challenge.
    pub rand: Rand,
    /// The whole nonce, as it was sent.
    pub nonce: String,
    pub secret: ChallengeSecret,
    /// The subscriber's generation when the vector was made. The key will be bound to it.
    pub generation: i64,
    pub key_lifetime: Duration,
    pub charge: AddressCharge,
}

/// What the HSS gave us that the handset must prove it knows.
pub(super) enum ChallengeSecret {
    /// With a card, the vector fixes both the password and Ks.
    Card {
        password: Zeroizing<Vec<u8>>,
        ks: Ks,
    },
    /// Under GBA_Digest, both also depend on the connection on which the answer comes.
    Sip { realm: String, ha1: SipHa1 },
}

/// The line of JSON that opens the packed form. It is an array of these fields, in this order.
#[derive(Deserialize)]
struct PackedFields {
    scheme: u32,
    nonce: String,
    generation: i64,
    key_lifetime_seconds: u64,
    is_charged: bool,
    /// Present exactly when the secret is [`ChallengeSecret::Sip`].
    sip_realm: Option<String>,
}

/// A derived `Deserialize` reads an array, but a derived `Serialize` would write an object.
impl Serialize for PackedFields {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let array = (
            self.scheme,
            &self.nonce,
            self.generation,
            self.key_lifetime_seconds,
            self.is_charged,
            &self.sip_realm,
        );
        array.serialize(serializer)
    }
}

impl PendingChallenge {
    /// The packed form. It leaves out RAND, which is part of the name that it is stored under.
    pub(super) fn pack(&self) -> Result<Zeroizing<Vec<u8>>> {
        let sip_realm = match &self.secret {
            ChallengeSecret::Card { .. } => None,
            ChallengeSecret::Sip { realm, .. } => Some(realm.clone()),
        };
        let line = serde_json::to_vec(&PackedFields {
            scheme: self.scheme as u32,
            nonce: self.nonce.clone(),
            generation: self.generation,
            key_lifetime_seconds: self.key_lifetime.as_secs(),
            is_charged: self.charge == AddressCharge::Charged,
            sip_realm,
        })?;
        // `concat` allocates once, so no growing buffer leaves a copy of the secret behind.
        let packed = match &self.secret {
            ChallengeSecret::Card { password, ks } => {
                [&line[..], b"\n", ks.expose(), password].concat()
            }
            ChallengeSecret::Sip { ha1, .. } => [&line[..], b"\n", ha1.expose()].concat(),
        };
        Ok(Zeroizing::new(packed))
    }

    /// The reverse of [`Self::pack`], or `None` if the octets are not of that form.
    pub(super) fn unpack(rand: Rand, packed: &[u8]) -> Option<Self> {
        let mut parts = packed.splitn(2, |byte| *byte == b'\n');
        let fields: PackedFields = serde_json::from_slice(parts.next()?).ok()?;
        let secret_octets = parts.next()?;

        let secret = match fields.sip_realm {
            Some(realm) => {
                let ha1 = SipHa1::new(secret_octets.try_into().ok()?);
                ChallengeSecret::Sip { realm, ha1 }
            }
            None => {
                let (ks, password) = secret_octets.split_first_chunk()?;
                ChallengeSecret::Card {
                    password: password.to_vec().into(),
                    ks: Ks::new(*ks),
                }
            }
        };
        let charge = if fields.is_charged {
            AddressCharge::Charged
        } else {
            AddressCharge::Waived
        };
        Some(Self {
            scheme: Scheme::numbered(fields.scheme)?,
            rand,
            nonce: fields.nonce,
            secret,
            generation: fields.generation,
            key_lifetime: Duration::from_secs(fields.key_lifetime_seconds),
            charge,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_packed_form_is_the_one_that_other_releases_read() {
        let card = "[3,\"bm9uY2U=\",7,3600,true,null]\n0123456789abcdef0123456789abcde\nRES";
        let sip = "[2,\"bm9uY2U=\",-1,60,false,\"example.org\"]\n0123456789abcdef";
        let unpack = |text: &str| PendingChallenge::unpack(Rand([0; 16]), text.as_bytes()).unwrap();
        for stored in [card, sip] {
            assert_eq!(*unpack(stored).pack().unwrap(), stored.as_bytes());
        }

        let pending = unpack(card);
        assert_eq!(pending.scheme, Scheme::GbaU);
        assert_eq!(pending.generation, 7);
        assert_eq!(pending.key_lifetime, Duration::from_secs(3600));
        assert_eq!(pending.charge, AddressCharge::Charged);
        assert!(matches!(
            pending.secret,
            ChallengeSecret::Card { password, .. } if *password == b"RES"
        ));
    }
}
