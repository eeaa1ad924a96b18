use std::{borrow::Cow, sync::Arc};

use simgate_proto::{
    UnixTime,
    guss::Uss,
    identity::{Btid, Impi, NafId, PublicId, UaProtocol},
    kdf::{KeyType, KsNaf},
};

use super::{Policy, UaRefusal, key::Key};
use crate::{
    source::keys::{KeyAnswer, KeyRequest, Scheme},
    store::{Grant, Subject},
};

/// Who made a request. Handlers find it in the request's extensions.
#[derive(Debug, Clone)]
pub struct Subscriber(pub(super) Arc<Key>, pub(super) KeyType);

impl Subscriber {
    /// The holder of a certificate, as they were when they got it.
    pub(super) fn certified(grant: &Grant, expires: UnixTime, policy: &Policy) -> Self {
        let Grant {
            btid,
            impi,
            scheme,
            key_type,
            bootstrapped: created,
            uss,
            ..
        } = grant.clone();
        let naf = NafId {
            fqdn: policy.host.clone(),
            protocol: UaProtocol::PORTAL,
        };
        let request = KeyRequest {
            btid,
            naf,
            service: policy.service.clone(),
            wants_uicc_key: false,
        };
        let answer = KeyAnswer {
            scheme,
            key: None,
            uicc_key: None,
            impi: Some(impi),
            created,
            expires,
            uss,
        };
        Self(Arc::new(Key::new(request, answer)), key_type)
    }

    /// What the portal records of this sign-in.
    pub(crate) fn grant(&self, generation: Option<i64>, uss: Vec<Uss>) -> Result<Grant, UaRefusal> {
        let impi = self.impi().ok_or(UaRefusal::Forbidden(
            "the portal must record the IMPI, and the BSF keeps it back",
        ))?;
        let (btid, scheme) = (self.btid().clone(), self.0.scheme);
        Ok(Grant {
            btid,
            impi: impi.clone(),
            generation,
            scheme,
            key_type: self.1,
            bootstrapped: self.bootstrapped(),
            uss,
        })
    }

    /// Whom limits count against. Where the BSF keeps the IMPI back, the identities tell subscribers apart, and
    /// failing those the B-TID. The address never stands in, since a carrier's NAT puts many behind one.
    pub(crate) fn subject(&self) -> Subject<'_> {
        match (self.impi(), &self.0.settings) {
            (Some(impi), _) => Subject::impi(impi),
            (None, Some(settings)) if !settings.identities.is_empty() => {
                Subject::named(&settings.identities)
            }
            (None, _) => Subject::named(self.btid().as_str()),
        }
    }

    pub(crate) fn has_uss(&self) -> bool {
        self.0.settings.is_some()
    }

    pub(crate) fn uss(&self) -> Option<Uss> {
        let (settings, mut uss) = (
            self.0.settings.as_ref()?,
            Uss::new(self.0.request.service.clone()?, self.identities().into()),
        );
        (uss.flags, uss.key_choice) = (settings.flags.clone(), settings.key_choice);
        Some(uss)
    }

    /// As [`Self::identities`], without the cost of parsing them.
    pub(crate) fn identity_texts(&self) -> impl Iterator<Item = &str> {
        self.0
            .settings
            .iter()
            .flat_map(|settings| settings.identities.split_terminator('\n'))
    }

    /// The subscriber's own spelling of an identity, if it is in the USS or is the IMPI, bare or as a SIP URI.
    pub(crate) fn own(&self, claim: &str) -> Option<Cow<'_, str>> {
        if let Some(text) = self.identity_texts().find(|text| *text == claim) {
            return Some(text.into());
        }
        let claim: PublicId = claim.parse().ok()?;
        let same = self.identity_texts().find(|text| *text == claim.as_str());
        let alike = || {
            self.identities()
                .iter()
                .find(|identity| identity.matches(&claim))
                .map(PublicId::as_str)
        };
        if let Some(text) = same.or_else(alike) {
            return Some(text.into());
        }
        let impi = self.impi()?;
        let forms = [impi.to_string(), format!("sip:{impi}")];
        let form = forms
            .iter()
            .filter_map(|form| form.parse::<PublicId>().ok())
            .find(|form| form.matches(&claim));
        form.map(|form| form.to_string().into())
    }

    /// Which kind of key signed the request.
    pub fn key_type(&self) -> KeyType {
        self.1
    }

    /// That key, if the bootstrap has one of its kind.
    pub(super) fn key(&self) -> Result<&KsNaf, UaRefusal> {
        let answer = &self.0;
        let key = match (self.1, answer.scheme) {
            (KeyType::Uicc, Scheme::GbaMe | Scheme::GbaU) => &answer.uicc_key,
            (KeyType::Me, Scheme::GbaMe | Scheme::GbaU | Scheme::Gsm)
            | (KeyType::Digest, Scheme::Digest) => &answer.key,
            _ => &None,
        };
        key.as_ref().ok_or(UaRefusal::Forbidden(
            "the BSF has no key of this kind for this bootstrap",
        ))
    }

    /// The private identity, unless the BSF keeps it from this NAF.
    pub fn impi(&self) -> Option<&Impi> {
        self.0.impi.as_ref()
    }

    /// The name of the bootstrap whose key was used.
    pub fn btid(&self) -> &Btid {
        &self.0.request.btid
    }

    /// The public identities in the USS. Empty if no service was asked for.
    pub fn identities(&self) -> &[PublicId] {
        self.0
            .settings
            .as_ref()
            .map_or(&[], |settings| settings.parsed())
    }

    /// The authorisation flags in the USS.
    pub fn flags(&self) -> &[u32] {
        self.0
            .settings
            .as_ref()
            .map_or(&[], |settings| &settings.flags)
    }

    /// When the card last proved itself to the BSF for this key, if the BSF says.
    pub fn bootstrapped(&self) -> Option<UnixTime> {
        self.0.created
    }

    /// When the key expires.
    pub fn expires(&self) -> UnixTime {
        self.0.expires
    }
}
