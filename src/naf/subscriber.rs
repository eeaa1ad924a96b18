use std::sync::Arc;

use simgate_proto::{
    UnixTime,
    identity::{Btid, Impi, PublicId},
    kdf::{KeyType, KsNaf},
};

use super::{Refusal, keys::Key};
use crate::seam::keys::Scheme;

/// Who made a request. Handlers find it in the request's extensions.
#[derive(Debug, Clone)]
pub struct Subscriber(pub(super) Arc<Key>, pub(super) KeyType);

impl Subscriber {
    /// Which kind of key signed the request.
    pub fn key_type(&self) -> KeyType {
        self.1
    }

    /// That key, if the bootstrap has one of its kind.
    pub(super) fn key(&self) -> Result<&KsNaf, Refusal> {
        let answer = &self.0.answer;
        let key = match (self.1, answer.scheme) {
            (KeyType::Uicc, Scheme::GbaMe | Scheme::GbaU) => &answer.uicc_key,
            (KeyType::Me, Scheme::GbaMe | Scheme::GbaU | Scheme::Gsm) | (KeyType::Digest, Scheme::Digest) => {
                &answer.key
            }
            _ => &None,
        };
        key.as_ref().ok_or(Refusal::Forbidden("the BSF has no key of this kind for this bootstrap"))
    }

    /// The private identity, unless the BSF keeps it from this NAF.
    pub fn impi(&self) -> Option<&Impi> {
        self.0.answer.impi.as_ref()
    }

    /// The name of the bootstrap whose key was used.
    pub fn btid(&self) -> &Btid {
        &self.0.request.btid
    }

    /// The public identities in the USS. Empty if no service was asked for.
    pub fn identities(&self) -> &[PublicId] {
        self.0.answer.uss.first().map_or(&[], |uss| &uss.identities)
    }

    /// The authorisation flags in the USS.
    pub fn flags(&self) -> &[u32] {
        self.0.answer.uss.first().map_or(&[], |uss| &uss.flags)
    }

    /// When the card last proved itself to the BSF for this key, if the BSF says.
    pub fn bootstrapped(&self) -> Option<UnixTime> {
        self.0.answer.created
    }

    /// When the key expires.
    pub fn expires(&self) -> UnixTime {
        self.0.answer.expires
    }
}
