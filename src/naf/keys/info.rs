//! What the NAF knows of one bootstrap: the BSF's answer on Zn (TS 33.220 4.4.6), reduced to what
//! requests need.

use std::sync::OnceLock;

use simgate_proto::{
    UnixTime,
    guss::{KeyChoice, Uss},
    identity::{Impi, PublicId},
    kdf::{KeyType, KsNaf},
};

use crate::source::keys::{KeyAnswer, KeyRequest, Scheme};

/// The keys of one bootstrap for one NAF_Id, and what the BSF said about their subscriber.
#[derive(Debug)]
pub(in crate::naf) struct BootstrapInfo {
    /// What the BSF was asked.
    pub request: KeyRequest,
    pub scheme: Scheme,
    /// Ks_NAF of whichever scheme, or Ks_ext_NAF.
    pub key: Option<KsNaf>,
    /// Ks_int_NAF.
    pub uicc_key: Option<KsNaf>,
    pub impi: Option<Impi>,
    pub created: Option<UnixTime>,
    pub expires: UnixTime,
    /// `None` if the request named no service, or the subscriber has no USS for it.
    pub uss: Option<RequestedUss>,
}

impl BootstrapInfo {
    pub(in crate::naf) fn new(request: KeyRequest, answer: KeyAnswer) -> Self {
        let is_requested = |uss: &Uss| request.service.as_ref() == Some(&uss.id);
        let uss = answer.uss.into_iter().find(is_requested);
        Self {
            request,
            scheme: answer.scheme,
            key: answer.key,
            uicc_key: answer.uicc_key,
            impi: answer.impi,
            created: answer.created,
            expires: answer.expires,
            uss: uss.map(RequestedUss::from),
        }
    }

    /// The key that a GBA mode refers to (TS 33.222 5.3.0 note 0), if this bootstrap has one.
    pub(in crate::naf) fn key_of_type(&self, key_type: KeyType) -> Option<&KsNaf> {
        match (key_type, self.scheme) {
            // Zn does not tell GBA_U from GBA_ME, so either may come with the card's key.
            (KeyType::Uicc, Scheme::GbaMe | Scheme::GbaU) => self.uicc_key.as_ref(),
            (KeyType::Me, Scheme::GbaMe | Scheme::GbaU | Scheme::Gsm)
            | (KeyType::Digest, Scheme::Digest) => self.key.as_ref(),
            _ => None,
        }
    }
}

/// The subscriber's USS for the service that the request named.
#[derive(Debug)]
pub(in crate::naf) struct RequestedUss {
    pub key_choice: Option<KeyChoice>,
    pub flags: Vec<u32>,
    /// The public identities, each followed by a line feed.
    pub identity_lines: String,
    /// Most requests only pass the identities on, so they are parsed on demand.
    identities: OnceLock<Vec<PublicId>>,
}

impl RequestedUss {
    pub(super) fn new(
        key_choice: Option<KeyChoice>,
        flags: Vec<u32>,
        identity_lines: String,
    ) -> Self {
        Self {
            key_choice,
            flags,
            identity_lines,
            identities: OnceLock::new(),
        }
    }

    pub(in crate::naf) fn identities(&self) -> &[PublicId] {
        self.identities.get_or_init(|| {
            let lines = self.identity_lines.lines();
            lines.filter_map(|line| line.parse().ok()).collect()
        })
    }
}

impl From<Uss> for RequestedUss {
    fn from(uss: Uss) -> Self {
        let mut identity_lines = String::new();
        for identity in &uss.identities {
            identity_lines.push_str(identity.as_str());
            identity_lines.push('\n');
        }
        let key_choice = uss.key_choice.map(|choice| match choice {
            KeyChoice::Me | KeyChoice::Uicc | KeyChoice::MeOrUicc => choice,
            // A choice that this release does not know must not widen what is allowed.
            _ => KeyChoice::Uicc,
        });
        Self {
            key_choice,
            flags: uss.flags,
            identity_lines,
            identities: OnceLock::from(uss.identities),
        }
    }
}
