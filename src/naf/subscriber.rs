//! The outcome of authentication under any scheme: who sent a request, and with which key.

use std::{borrow::Cow, sync::Arc};

use simgate_proto::{
    UnixTime,
    guss::Uss,
    identity::{Btid, Impi, PublicId},
    kdf::{KeyType, KsNaf},
};

use super::{keys::BootstrapInfo, refusal::UaRefusal};
use crate::{
    source::keys::KeyRequest,
    store::{Grant, Subject},
};

/// Who made a request. Handlers find it in the request's extensions.
#[derive(Debug, Clone)]
pub struct Subscriber {
    pub(super) bootstrap: Arc<BootstrapInfo>,
    /// Which of the bootstrap's keys the client used.
    key_type: KeyType,
}

impl Subscriber {
    /// The private identity, unless the BSF keeps it from this NAF.
    pub fn impi(&self) -> Option<&Impi> {
        self.bootstrap.impi.as_ref()
    }

    /// The name of the bootstrap whose key was used.
    pub fn btid(&self) -> &Btid {
        &self.bootstrap.request.btid
    }

    /// Which kind of key signed the request.
    pub fn key_type(&self) -> KeyType {
        self.key_type
    }

    /// The public identities in the USS. Empty if no service was asked for.
    pub fn identities(&self) -> &[PublicId] {
        match &self.bootstrap.uss {
            Some(uss) => uss.identities(),
            None => &[],
        }
    }

    /// The authorisation flags in the USS.
    pub fn flags(&self) -> &[u32] {
        match &self.bootstrap.uss {
            Some(uss) => &uss.flags,
            None => &[],
        }
    }

    /// When the card last proved itself to the BSF for this key, if the BSF says.
    pub fn bootstrapped(&self) -> Option<UnixTime> {
        self.bootstrap.created
    }

    /// When the key expires.
    pub fn expires(&self) -> UnixTime {
        self.bootstrap.expires
    }

    pub(super) fn new(bootstrap: Arc<BootstrapInfo>, key_type: KeyType) -> Self {
        Self {
            bootstrap,
            key_type,
        }
    }

    /// The key of [`Self::key_type`], if the bootstrap has one.
    pub(super) fn key(&self) -> Result<&KsNaf, UaRefusal> {
        let key = self.bootstrap.key_of_type(self.key_type);
        key.ok_or(UaRefusal::Forbidden(
            "the BSF has no key of this kind for this bootstrap",
        ))
    }

    /// What the BSF was asked for this key.
    pub(super) fn key_request(&self) -> &KeyRequest {
        &self.bootstrap.request
    }

    /// Whom limits count against.
    ///
    /// Where the BSF keeps the IMPI back, the identities tell subscribers apart, and failing those
    /// the B-TID. The address never stands in, since a carrier's NAT puts many behind one.
    pub(crate) fn subject(&self) -> Subject<'_> {
        if let Some(impi) = self.impi() {
            return Subject::impi(impi);
        }
        match self.identity_lines() {
            "" => Subject::named(self.btid().as_str()),
            identities => Subject::named(identities),
        }
    }

    pub(crate) fn has_uss(&self) -> bool {
        self.bootstrap.uss.is_some()
    }

    /// A copy of the USS for the service that was asked for.
    pub(crate) fn uss(&self) -> Option<Uss> {
        let requested = self.bootstrap.uss.as_ref()?;
        let service = self.key_request().service.clone()?;
        let mut uss = Uss::new(service, requested.identities().into());
        uss.flags = requested.flags.clone();
        uss.key_choice = requested.key_choice;
        Some(uss)
    }

    /// As [`Self::identities`], without the cost of parsing them.
    pub(crate) fn identity_texts(&self) -> impl Iterator<Item = &str> {
        self.identity_lines().split_terminator('\n')
    }

    fn identity_lines(&self) -> &str {
        match &self.bootstrap.uss {
            Some(uss) => &uss.identity_lines,
            None => "",
        }
    }

    /// The subscriber's own spelling of an identity that a request claims, or `None` if it is not
    /// theirs. Theirs are those in the USS, and the IMPI, bare or as a SIP URI.
    pub(crate) fn own_identity(&self, claim: &str) -> Option<Cow<'_, str>> {
        // Comparing text comes first, since it needs no parsing.
        if let Some(text) = self.identity_spelled(claim) {
            return Some(text.into());
        }
        let claim: PublicId = claim.parse().ok()?;
        if let Some(text) = self.identity_spelled(claim.as_str()) {
            return Some(text.into());
        }
        if let Some(identity) = self.identities().iter().find(|own| own.matches(&claim)) {
            return Some(identity.as_str().into());
        }
        self.impi_matching(&claim).map(Cow::Owned)
    }

    fn identity_spelled(&self, spelling: &str) -> Option<&str> {
        self.identity_texts().find(|text| *text == spelling)
    }

    fn impi_matching(&self, claim: &PublicId) -> Option<String> {
        let impi = self.impi()?;
        let forms = [impi.to_string(), format!("sip:{impi}")];
        let mut identities = forms
            .iter()
            .filter_map(|form| form.parse::<PublicId>().ok());
        let identity = identities.find(|identity| identity.matches(claim))?;
        Some(identity.to_string())
    }

    /// What the portal records of this sign-in, with a certificate that it issues.
    pub(crate) fn grant(&self, generation: Option<i64>, uss: Vec<Uss>) -> Result<Grant, UaRefusal> {
        let impi = self.impi().ok_or(UaRefusal::Forbidden(
            "the portal must record the IMPI, and the BSF keeps it back",
        ))?;
        Ok(Grant {
            btid: self.btid().clone(),
            impi: impi.clone(),
            generation,
            scheme: self.bootstrap.scheme,
            key_type: self.key_type,
            bootstrapped: self.bootstrapped(),
            uss,
        })
    }
}
