//! Decides which certificates still hold, once their subscriber has changed.
//!
//! A certificate is revoked when its card is no longer the subscriber's, or when it names an
//! identity that they have lost. One that names no such identity stays valid. But our proxy signs
//! it in with the USSs that were recorded with it, so the lost identities are taken out of those.
//! That is called narrowing, and either of the two is an [`Amendment`].
//!
//! An amendment is for good, so it never follows from the configuration alone. A template that was
//! dropped by mistake, or a node with other templates, only narrows sign-in for as long as that
//! lasts.

use simgate_proto::{
    guss::{Guss, ServiceId, Uss},
    identity::{Impi, PublicId},
};

use super::{home_network::HomeNetwork, identity_sources::could_be_made_for};
use crate::store::{Amendment, IdentitySource, Issuance, Loss, StoredSubscriber};

/// Judges the certificates of one IMPI by what the store has behind that IMPI.
pub(super) struct CertificateJudge<'a> {
    home_network: &'a HomeNetwork,
    impi: &'a Impi,
    /// A subscriber of another HSS need not be stored.
    stored: Option<&'a StoredSubscriber>,
    /// The GUSS that the store gives the subscriber now.
    guss: Guss,
    /// Whether the store is where this subscriber's identities come from.
    is_decided_by_store: bool,
}

impl<'a> CertificateJudge<'a> {
    pub(super) fn new(
        home_network: &'a HomeNetwork,
        impi: &'a Impi,
        stored: Option<&'a StoredSubscriber>,
    ) -> Self {
        let guss = match stored {
            Some(stored) => home_network.guss(stored),
            None => home_network.guss_of_unstored(impi),
        };
        Self {
            home_network,
            impi,
            stored,
            guss,
            is_decided_by_store: home_network.store_decides_identities(),
        }
    }

    /// For a subscriber of whom an HSS on Zh has just said that it has no GUSS, so that the store's
    /// takes its place.
    pub(super) fn in_place_of_hss(
        home_network: &'a HomeNetwork,
        impi: &'a Impi,
        stored: Option<&'a StoredSubscriber>,
    ) -> Self {
        Self {
            is_decided_by_store: true,
            ..Self::new(home_network, impi, stored)
        }
    }

    /// What is to be done to a certificate for good, or `None` if it holds as it is.
    ///
    /// `losses` are those of changes that are still under review. They tell what the store alone
    /// cannot, such as that a subscriber who is not stored was shut out.
    pub(super) fn amendment(&self, record: &Issuance, losses: &[&Loss]) -> Option<Amendment> {
        let is_barred = self.stored.is_some_and(|stored| stored.barred);
        if is_barred || !self.is_same_card(record, losses) {
            return Some(revocation(record));
        }
        let is_lost =
            |service: &ServiceId, identity: &PublicId| self.is_lost(service, identity, losses);
        if names_lost_identity(record, is_lost) {
            return Some(revocation(record));
        }
        narrowing(record, |service, identity| {
            is_lost(service, identity) && !self.may_come_back(identity)
        })
    }

    /// The USSs with which the certificate signs in now.
    pub(super) fn current_uss(&self, record: &Issuance) -> Vec<Uss> {
        uss_without(record, |service, identity| {
            self.is_decided_by_store
                && !gives_to_own_group(self.home_network, &self.guss, service, identity)
        })
    }

    /// Whether the card to which the certificate was issued is still the subscriber's. Where the
    /// record has no generation to compare, only a review can tell that it is not.
    fn is_same_card(&self, record: &Issuance, losses: &[&Loss]) -> bool {
        match record.grant.generation {
            Some(generation) => self
                .stored
                .is_some_and(|stored| stored.generation == generation),
            None => !losses.iter().any(|loss| loss.ends_access),
        }
    }

    /// Whether an identity was taken away, rather than being left out by this node's templates.
    fn is_lost(&self, service: &ServiceId, identity: &PublicId, losses: &[&Loss]) -> bool {
        if gives_to_any_group(&self.guss, service, identity) {
            return false;
        }
        let mut lost_by_changes = losses.iter().flat_map(|loss| &loss.identities);
        lost_by_changes.any(|lost| lost.matches(identity))
            || self.store_proves_loss(service, identity)
    }

    /// Whether the store shows by itself, under any templates, that a missing identity is lost.
    fn store_proves_loss(&self, service: &ServiceId, identity: &PublicId) -> bool {
        self.is_decided_by_store
            && (self.is_written_out(service)
                || !could_be_made_for(identity, self.impi, self.stored))
    }

    /// Whether the operator has written out the identities for the service.
    fn is_written_out(&self, service: &ServiceId) -> bool {
        let Some(guss) = self.stored.and_then(|stored| stored.guss.as_ref()) else {
            return false;
        };
        guss.services()
            .any(|(uss, source)| uss.id == *service && source == IdentitySource::Operator)
    }

    /// An identity that the subscriber keeps for another service may well come back, so the record
    /// keeps it too. That is safe only where [`Self::current_uss`] leaves it out meanwhile.
    fn may_come_back(&self, identity: &PublicId) -> bool {
        self.home_network.store_decides_identities() && any_lists(&self.guss.services, identity)
    }
}

/// Judges a certificate by the GUSS that an HSS has sent. It gives `None` if it holds as it is.
pub(super) fn amendment_by_guss(
    record: &Issuance,
    home_network: &HomeNetwork,
    guss: &Guss,
) -> Option<Amendment> {
    let is_lost = |service: &ServiceId, identity: &PublicId| {
        !gives_to_own_group(home_network, guss, service, identity)
    };
    if names_lost_identity(record, is_lost) {
        return Some(revocation(record));
    }
    narrowing(record, is_lost)
}

/// Whether the GUSS gives the identity for the service, to any group of NAFs.
///
/// Any USS will do for the portal if it has none of its own, since taking away the right to enrol
/// takes away no identity.
pub(super) fn gives_to_any_group(guss: &Guss, service: &ServiceId, identity: &PublicId) -> bool {
    let is_for_service = |uss: &Uss| uss.id == *service;
    if is_portal(service) && !guss.services.iter().any(is_for_service) {
        return any_lists(&guss.services, identity);
    }
    guss.services
        .iter()
        .any(|uss| is_for_service(uss) && lists(uss, identity))
}

/// As [`gives_to_any_group`], but only the USS that this node's own group gets counts.
fn gives_to_own_group(
    home_network: &HomeNetwork,
    guss: &Guss,
    service: &ServiceId,
    identity: &PublicId,
) -> bool {
    match guss.select(service, home_network.naf_group.as_deref()) {
        Some(uss) => lists(uss, identity),
        None => is_portal(service) && any_lists(&guss.services, identity),
    }
}

fn is_portal(service: &ServiceId) -> bool {
    *service == HomeNetwork::PORTAL_SERVICE.into()
}

fn lists(uss: &Uss, identity: &PublicId) -> bool {
    uss.identities.iter().any(|listed| listed.matches(identity))
}

fn any_lists(services: &[Uss], identity: &PublicId) -> bool {
    services.iter().any(|uss| lists(uss, identity))
}

/// Whether the identity is the IMPI, bare or as a SIP URI. That one is its holder's whatever the
/// GUSS says.
fn is_impi(identity: &PublicId, impi: &Impi) -> bool {
    identity.as_str().trim_start_matches("sip:") == impi.as_str()
}

/// Whether the certificate itself names an identity for which `is_lost` holds. Its names were taken
/// from the portal's USS.
fn names_lost_identity(record: &Issuance, is_lost: impl Fn(&ServiceId, &PublicId) -> bool) -> bool {
    let Some(portal) = record.grant.uss.iter().find(|uss| is_portal(&uss.id)) else {
        return false;
    };
    // The names have spaces between them. With one at each end too, a search finds only whole ones.
    let names = format!(" {} ", record.names);
    portal.identities.iter().any(|identity| {
        let is_named = names.contains(&format!(" {identity} "));
        is_named && !is_impi(identity, &record.grant.impi) && is_lost(&portal.id, identity)
    })
}

/// The recorded USSs, without the identities for which `is_lost` holds.
fn uss_without(record: &Issuance, is_lost: impl Fn(&ServiceId, &PublicId) -> bool) -> Vec<Uss> {
    let mut services = record.grant.uss.clone();
    for Uss { id, identities, .. } in &mut services {
        identities.retain(|identity| !is_lost(id, identity));
    }
    services
}

pub(super) fn revocation(record: &Issuance) -> Amendment {
    Amendment::Revoke {
        id: record.id.clone(),
    }
}

/// Takes the identities for which `is_lost` holds out of the record, if it has any.
fn narrowing(
    record: &Issuance,
    is_lost: impl Fn(&ServiceId, &PublicId) -> bool,
) -> Option<Amendment> {
    let uss = uss_without(record, is_lost);
    if uss == record.grant.uss {
        return None;
    }
    Some(Amendment::Narrow {
        id: record.id.clone(),
        uss,
    })
}
