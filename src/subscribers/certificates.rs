//! Which certificates still hold, once their subscriber has changed.
//!
//! A certificate is revoked when its card is no longer the subscriber's, or when it names an identity that they
//! have lost. One that names no such identity stays valid. But our proxy signs it in with the USSs that were
//! recorded with it, so the lost identities are taken out of those.

use anyhow::Result;
use simgate_proto::{
    guss::{Guss, ServiceId, Uss},
    identity::{Impi, PublicId},
};

use super::{holder::card_behind, home::Home, registry::Registry};
use crate::store::{Amendment, Issuance, Loss, Review, Subscriber, ValidCertificates};

/// Notes or certificates that are dealt with together.
const PAGE: usize = 256;

/// Whether the GUSS gives the identity for the service.
///
/// Any USS will do for the portal if it has none of its own, since taking away the right to enrol takes away no
/// identity.
pub(super) fn holds(guss: &Guss, service: &ServiceId, identity: &PublicId) -> bool {
    let is_portal = *service == Home::PORTAL_SERVICE.into();
    let any_will_do = is_portal && guss.services.iter().all(|uss| uss.id != *service);
    let services = guss.services.iter().filter(|uss| any_will_do || uss.id == *service);
    services.flat_map(|uss| &uss.identities).any(|own| own.matches(identity))
}

/// Whether the identity is the IMPI, bare or as a SIP URI. That is its holder's whatever the GUSS says.
fn is_impi(identity: &PublicId, impi: &Impi) -> bool {
    identity.as_str().trim_start_matches("sip:") == impi.as_str()
}

fn names(record: &Issuance, identity: &PublicId) -> bool {
    format!(" {} ", record.names).contains(&format!(" {identity} "))
}

/// What follows for a certificate whose subscriber has lost the identities for which `is_lost` holds.
fn after_losing(record: &Issuance, is_lost: impl Fn(&ServiceId, &PublicId) -> bool) -> Option<Amendment> {
    let id = record.id.clone();
    let portal = Home::PORTAL_SERVICE.into();
    let mut certified =
        record.grant.uss.iter().filter(|uss| uss.id == portal).flat_map(|uss| &uss.identities);
    if certified.any(|identity| {
        names(record, identity) && !is_impi(identity, &record.grant.impi) && is_lost(&portal, identity)
    }) {
        return Some(Amendment::Revoke { id });
    }
    let mut uss: Vec<Uss> = record.grant.uss.clone();
    for Uss { id: service, identities, .. } in &mut uss {
        identities.retain(|identity| !is_lost(service, identity));
    }
    (uss != record.grant.uss).then_some(Amendment::Narrow { id, uss })
}

/// Judges a certificate by the GUSS that its subscriber has now.
pub(super) fn judge_by_guss(record: &Issuance, guss: &Guss) -> Option<Amendment> {
    after_losing(record, |service, identity| !holds(guss, service, identity))
}

/// Judges a certificate by the store, which has `stored` behind its IMPI. `None` if it holds as it is.
///
/// `losses` are those of changes that are still under review. They tell what the store alone cannot: that a
/// subscriber of another HSS was shut out, or has lost an identity which that HSS might have given.
pub(super) fn judge_by_store(
    record: &Issuance,
    home: &Home,
    stored: Option<&Subscriber>,
    losses: &[&Loss],
) -> Option<Amendment> {
    let is_same_card = match record.grant.generation {
        Some(generation) => stored.is_some_and(|stored| stored.generation == generation),
        None => !losses.iter().any(|loss| loss.ends_access),
    };
    if !is_same_card || stored.is_some_and(|stored| stored.barred) {
        return Some(Amendment::Revoke { id: record.id.clone() });
    }
    let guss = stored.map_or_else(|| home.guss_of_stranger(&record.grant.impi), |stored| home.guss(stored));
    let was_taken = |identity: &PublicId| {
        losses.iter().flat_map(|loss| &loss.identities).any(|lost| lost.matches(identity))
    };
    after_losing(record, |service, identity| {
        !holds(&guss, service, identity) && (home.store_decides_identities() || was_taken(identity))
    })
}

impl Registry {
    /// Gives the number revoked. The records must have been read before their subscribers are, or one that was
    /// issued to a new card could be judged by the old.
    fn amend(
        &self,
        certificates: &ValidCertificates<'_>,
        records: &[Issuance],
        reviews: &[Review],
    ) -> Result<u64> {
        let mut amendments = Vec::new();
        for record in records {
            let impi = record.grant.impi.normalised();
            let losses: Vec<&Loss> =
                reviews.iter().filter(|review| review.impi == impi).map(|review| &review.loss).collect();
            let stored = card_behind(&self.subscribers, &self.home, &record.grant.impi)?;
            amendments.extend(judge_by_store(record, &self.home, stored.as_ref(), &losses));
        }
        certificates.amend(&amendments)
    }

    /// Deals with the certificates of each page of notes, and then hands the page to `done`.
    fn work_through_reviews(
        &self,
        certificates: &ValidCertificates<'_>,
        done: impl Fn(&[Review]) -> Result<()>,
    ) -> Result<u64> {
        let mut revoked = 0;
        let mut after = 0;
        loop {
            let reviews = self.subscribers.reviews(after, PAGE)?;
            let Some(last) = reviews.last() else { return Ok(revoked) };
            after = last.id;
            let records = certificates.spelled_like(reviews.iter().map(|review| &review.impi))?;
            revoked += self.amend(certificates, &records, &reviews)?;
            done(&reviews)?;
        }
    }

    /// Revokes inside the transaction of the change, where the engine allows it. The notes stay, because a
    /// certificate that is being issued just now cannot be seen yet.
    pub(super) fn begin_reviews(&self) -> Result<u64> {
        match self.subscribers.valid_certificates() {
            Some(certificates) => self.work_through_reviews(&certificates, |_| Ok(())),
            None => Ok(0),
        }
    }

    /// Deals with every note that a committed change has left, and gives the number of certificates revoked.
    pub(crate) fn finish_reviews(&self) -> Result<u64> {
        self.work_through_reviews(&self.state.valid_certificates(), |reviews| {
            self.subscribers.delete_reviews(reviews)
        })
    }

    /// Judges every valid certificate, and gives the number revoked. That catches what no note tells of: a
    /// restore, a change of templates, or a change made by an earlier release.
    pub(super) fn review_every_certificate(&self) -> Result<u64> {
        let certificates = self.state.valid_certificates();
        let mut revoked = 0;
        let mut after = String::new();
        loop {
            let records = certificates.page(&after, PAGE)?;
            let Some(last) = records.last() else { return Ok(revoked) };
            after.clone_from(&last.id);
            revoked += self.amend(&certificates, &records, &[])?;
        }
    }
}
