//! Which certificates still hold, once their subscriber has changed.
//!
//! A certificate is revoked when its card is no longer the subscriber's, or when it names an identity that they
//! have lost. One that names no such identity stays valid. But our proxy signs it in with the USSs that were
//! recorded with it, so the lost identities are taken out of those.
//!
//! An amendment is for good, so it never follows from the configuration alone. A template that was dropped by
//! mistake, or a node with other templates, only narrows sign-in for as long as that lasts.

use simgate_proto::{
    guss::{Guss, ServiceId, Uss},
    identity::{Impi, PublicId},
};

use super::{home::HomeNetwork, sources::could_be_made_for};
use crate::store::{Amendment, IdentitySource, Issuance, Loss, StoredGuss, StoredSubscriber};

fn is_portal(service: &ServiceId) -> bool {
    *service == HomeNetwork::PORTAL_SERVICE.into()
}

fn any_has<'a>(services: impl IntoIterator<Item = &'a Uss>, identity: &PublicId) -> bool {
    services
        .into_iter()
        .flat_map(|uss| &uss.identities)
        .any(|own| own.matches(identity))
}

/// Whether the GUSS gives the identity for the service, to any group of NAFs.
///
/// Any USS will do for the portal if it has none of its own, since taking away the right to enrol takes away no
/// identity.
pub(super) fn holds(guss: &Guss, service: &ServiceId, identity: &PublicId) -> bool {
    let any_will_do = is_portal(service) && guss.services.iter().all(|uss| uss.id != *service);
    any_has(
        guss.services
            .iter()
            .filter(|uss| any_will_do || uss.id == *service),
        identity,
    )
}

/// As [`holds`], but for this node's own group.
fn holds_here(home: &HomeNetwork, guss: &Guss, service: &ServiceId, identity: &PublicId) -> bool {
    match guss.select(service, home.naf_group.as_deref()) {
        Some(uss) => any_has([uss], identity),
        None => is_portal(service) && any_has(&guss.services, identity),
    }
}

/// Whether the identity is the IMPI, bare or as a SIP URI. That is its holder's whatever the GUSS says.
fn is_impi(identity: &PublicId, impi: &Impi) -> bool {
    identity.as_str().trim_start_matches("sip:") == impi.as_str()
}

/// Whether the certificate itself names an identity for which `is_lost` holds.
fn names_lost_identity(record: &Issuance, is_lost: impl Fn(&ServiceId, &PublicId) -> bool) -> bool {
    let names = format!(" {} ", record.names);
    let Some(portal) = record.grant.uss.iter().find(|uss| is_portal(&uss.id)) else {
        return false;
    };
    let mut named = portal
        .identities
        .iter()
        .filter(|identity| names.contains(&format!(" {identity} ")));
    named.any(|identity| !is_impi(identity, &record.grant.impi) && is_lost(&portal.id, identity))
}

/// The recorded USSs, without the identities for which `is_lost` holds.
fn narrowed(record: &Issuance, is_lost: impl Fn(&ServiceId, &PublicId) -> bool) -> Vec<Uss> {
    let mut all = record.grant.uss.clone();
    for Uss { id, identities, .. } in &mut all {
        identities.retain(|identity| !is_lost(id, identity));
    }
    all
}

fn revoke(record: &Issuance) -> Option<Amendment> {
    Some(Amendment::Revoke {
        id: record.id.clone(),
    })
}

fn narrow(record: &Issuance, uss: Vec<Uss>) -> Option<Amendment> {
    (uss != record.grant.uss).then(|| Amendment::Narrow {
        id: record.id.clone(),
        uss,
    })
}

/// Judges a certificate by the GUSS that is in force after an HSS's answer. `None` if it holds as it is.
pub(super) fn judge_by_guss(
    record: &Issuance,
    home: &HomeNetwork,
    guss: &Guss,
) -> Option<Amendment> {
    let is_lost =
        |service: &ServiceId, identity: &PublicId| !holds_here(home, guss, service, identity);
    if names_lost_identity(record, is_lost) {
        revoke(record)
    } else {
        narrow(record, narrowed(record, is_lost))
    }
}

/// What the store has behind a certificate's IMPI.
pub(super) struct Standing<'a> {
    home: &'a HomeNetwork,
    impi: &'a Impi,
    stored: Option<&'a StoredSubscriber>,
    guss: Guss,
    /// Whether the store is where this subscriber's identities come from.
    is_decided_by_store: bool,
}

impl<'a> Standing<'a> {
    pub(super) fn new(
        home: &'a HomeNetwork,
        impi: &'a Impi,
        stored: Option<&'a StoredSubscriber>,
    ) -> Self {
        let guss = stored.map_or_else(|| home.guss_of_stranger(impi), |stored| home.guss(stored));
        Self {
            home,
            impi,
            stored,
            guss,
            is_decided_by_store: home.store_decides_identities(),
        }
    }

    /// For a subscriber of whom an HSS on Zh has just said that it has no GUSS.
    pub(super) fn in_place_of_hss(
        home: &'a HomeNetwork,
        impi: &'a Impi,
        stored: Option<&'a StoredSubscriber>,
    ) -> Self {
        Self {
            is_decided_by_store: true,
            ..Self::new(home, impi, stored)
        }
    }

    /// Whether the store shows by itself, under any templates, that a missing identity was taken away.
    fn proves_loss(&self, service: &ServiceId, identity: &PublicId) -> bool {
        let mut services = self
            .stored
            .iter()
            .flat_map(|stored| &stored.guss)
            .flat_map(StoredGuss::services);
        let is_written_out =
            services.any(|(uss, source)| uss.id == *service && source == IdentitySource::Operator);
        self.is_decided_by_store
            && (is_written_out || !could_be_made_for(identity, self.impi, self.stored))
    }

    /// What is to be done to a certificate for good. `None` if nothing.
    ///
    /// `losses` are those of changes that are still under review. They tell what the store alone cannot, such as that
    /// a subscriber who is not stored was shut out.
    pub(super) fn judge(&self, record: &Issuance, losses: &[&Loss]) -> Option<Amendment> {
        let is_same_card = match record.grant.generation {
            Some(generation) => self
                .stored
                .is_some_and(|stored| stored.generation == generation),
            None => !losses.iter().any(|loss| loss.ends_access),
        };
        if !is_same_card || self.stored.is_some_and(|stored| stored.barred) {
            return revoke(record);
        }
        let is_lost = |service: &ServiceId, identity: &PublicId| {
            let was_taken = || {
                losses
                    .iter()
                    .flat_map(|loss| &loss.identities)
                    .any(|lost| lost.matches(identity))
            };
            !holds(&self.guss, service, identity)
                && (was_taken() || self.proves_loss(service, identity))
        };
        if names_lost_identity(record, is_lost) {
            return revoke(record);
        }
        // An identity that the subscriber keeps for another service may well come back. `current_uss` leaves it out
        // meanwhile, where it can.
        let may_come_back = |identity: &PublicId| {
            self.home.store_decides_identities() && any_has(&self.guss.services, identity)
        };
        narrow(
            record,
            narrowed(record, |service, identity| {
                is_lost(service, identity) && !may_come_back(identity)
            }),
        )
    }

    /// The USSs with which the certificate signs in now.
    pub(super) fn current_uss(&self, record: &Issuance) -> Vec<Uss> {
        narrowed(record, |service, identity| {
            self.is_decided_by_store && !holds_here(self.home, &self.guss, service, identity)
        })
    }
}
