//! Tells identities that the templates made from those that someone wrote out.
//!
//! A stored GUSS records which is which. One that comes from an import, or from the store of an earlier release,
//! does not, and is judged by its looks.

use std::iter;

use simgate_proto::{
    guss::{Guss, Uss},
    identity::{Impi, Msisdn, PublicId},
};

use super::home::HomeNetwork;
use crate::store::{IdentitySource, StoredGuss, StoredSubscriber};

/// How a list of identities compares with what the templates make.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Likeness {
    /// It is what they make for the subscriber.
    Current,
    /// It is what they made, or would make, for another number or IMPI.
    Outdated,
    Unlike,
}

/// The telephone number in a `tel:` URI, or in the user's part of a SIP URI.
fn number_in(identity: &PublicId) -> Option<Msisdn> {
    let (scheme, rest) = identity.as_str().split_once(':')?;
    if !["tel", "sip", "sips"]
        .iter()
        .any(|known| scheme.eq_ignore_ascii_case(known))
    {
        return None;
    }
    let user = rest.split(['@', ';']).next()?;
    let user = percent_encoding::percent_decode_str(user)
        .decode_utf8()
        .ok()?;
    user.replace(['-', '.', '(', ')'], "").parse().ok()
}

/// Whether some template, of any configuration, could make the identity. Each needs the number, IMSI or IMPI.
pub(super) fn could_be_made_for(
    identity: &PublicId,
    impi: &Impi,
    stored: Option<&StoredSubscriber>,
) -> bool {
    let text = identity.as_str();
    // A template may put digits before a number, but one that goes on is another number.
    let has = |part: &str| {
        text.match_indices(part)
            .any(|(at, _)| !text[at + part.len()..].starts_with(|c: char| c.is_ascii_digit()))
    };
    match stored {
        Some(StoredSubscriber {
            imsi, impi, msisdn, ..
        }) => {
            has(imsi.as_str())
                || has(impi.as_str())
                || msisdn.as_ref().is_some_and(|number| has(number.as_str()))
        }
        None => has(impi.as_str().split('@').next().unwrap_or_default()),
    }
}

/// Digits with no plus are a telephone number in a SIP URI only at the subscriber's own domain.
fn is_user_elsewhere(identity: &PublicId, subscriber: &StoredSubscriber) -> bool {
    let Some((start, rest)) = identity.as_str().split_once('@') else {
        return false;
    };
    let host = rest.split([';', ':']).next().unwrap_or_default();
    let has_plus = start.contains('+') || start.to_ascii_lowercase().contains("%2b");
    !has_plus && !host.eq_ignore_ascii_case(subscriber.impi.domain())
}

/// Each number once. The digits of the subscriber's own IMSI or IMPI are no telephone number.
fn numbers_in<'a>(
    identities: impl IntoIterator<Item = &'a PublicId>,
    subscriber: &StoredSubscriber,
) -> Vec<Msisdn> {
    let user = subscriber
        .impi
        .as_str()
        .split('@')
        .next()
        .unwrap_or_default();
    let mut numbers = Vec::new();
    for number in identities
        .into_iter()
        .filter(|identity| !is_user_elsewhere(identity, subscriber))
        .filter_map(number_in)
    {
        let is_private = [subscriber.imsi.as_str(), user].contains(&number.as_str());
        if !is_private && !numbers.contains(&number) {
            numbers.push(number);
        }
    }
    numbers
}

/// The USSs in the stored GUSS whose identities do not follow the number.
pub(super) fn written_services(subscriber: &StoredSubscriber) -> impl Iterator<Item = &Uss> {
    let services = subscriber.guss.iter().flat_map(StoredGuss::services);
    services
        .filter(|(_, source)| *source != IdentitySource::Templates)
        .map(|(uss, _)| uss)
}

pub(super) fn written_identities(subscriber: &StoredSubscriber) -> impl Iterator<Item = &PublicId> {
    written_services(subscriber).flat_map(|uss| &uss.identities)
}

pub(super) fn written_numbers(subscriber: &StoredSubscriber) -> Vec<Msisdn> {
    numbers_in(written_identities(subscriber), subscriber)
}

/// Whether `X-3GPP-Asserted-Identity` can carry it. No identity holds a control character.
pub(super) fn is_assertable(identity: &PublicId) -> bool {
    identity.as_str().is_ascii()
}

/// Whether the identities name some number, and not the one that the subscriber has.
pub(super) fn name_another_number<'a>(
    identities: impl IntoIterator<Item = &'a PublicId>,
    subscriber: &StoredSubscriber,
) -> bool {
    let numbers = numbers_in(identities, subscriber);
    !numbers.is_empty()
        && subscriber
            .msisdn
            .as_ref()
            .is_some_and(|own| !numbers.contains(own))
}

impl HomeNetwork {
    pub(super) fn likeness(
        &self,
        identities: &[PublicId],
        subscriber: &StoredSubscriber,
    ) -> Likeness {
        if identities == self.identities(subscriber) {
            return Likeness::Current;
        }
        // The templates make one identity each at most, which also bounds the search below.
        if identities.is_empty() || identities.len() > self.template_count() {
            return Likeness::Unlike;
        }
        let as_impi = |identity: &PublicId| {
            identity
                .as_str()
                .trim_start_matches("sip:")
                .parse::<Impi>()
                .ok()
        };
        let numbers: Vec<Msisdn> = identities.iter().filter_map(number_in).collect();
        let numbers = || numbers.iter().map(Some).chain([None]);
        let is_made_from = |impi: &Impi| {
            // A lone `sip:` identity looks like what any IMPI without a number gets, so that proves nothing.
            let may_lack_number = *impi == subscriber.impi;
            numbers()
                .filter(|number| number.is_some() || may_lack_number)
                .any(|number| self.fill(Some(&subscriber.imsi), impi, number) == identities)
        };
        let mut impis =
            iter::once(subscriber.impi.clone()).chain(identities.iter().filter_map(as_impi));
        if impis.any(|impi| is_made_from(&impi)) {
            Likeness::Outdated
        } else {
            Likeness::Unlike
        }
    }

    /// Judges a GUSS from a file, for a subscriber who was `before` and whom the rest of the row makes `after`.
    pub(crate) fn adopt(
        &self,
        guss: Guss,
        before: Option<&StoredSubscriber>,
        after: &StoredSubscriber,
    ) -> StoredGuss {
        let stored = before.and_then(|before| self.stored_guss(before));
        let stored_stamp = before.and_then(|before| before.guss.as_ref()?.guss.timestamp);
        let is_old_export = guss.timestamp.is_some() && guss.timestamp < stored_stamp;
        let source = |uss: &Uss| {
            let same_service = stored
                .as_ref()
                .and_then(|old| old.service(&uss.id, uss.naf_group.as_deref()));
            // A list that comes back unchanged stays what it was, even if the row has a new number.
            if let Some((old, source)) = same_service
                && old.identities == uss.identities
            {
                return source;
            }
            let was_following =
                same_service.is_some_and(|(_, source)| source == IdentitySource::Templates);
            match self.likeness(&uss.identities, after) {
                Likeness::Current => IdentitySource::Templates,
                // The number has changed since the export, perhaps by an earlier import of the same file.
                Likeness::Outdated if was_following && is_old_export => IdentitySource::Templates,
                Likeness::Outdated | Likeness::Unlike => IdentitySource::Operator,
            }
        };
        let sources = guss.services.iter().map(source).collect();
        StoredGuss { guss, sources }
    }

    /// Judges a GUSS that an earlier release stored. Its identities stay as they are.
    pub(super) fn examine(&self, guss: Guss, subscriber: &StoredSubscriber) -> StoredGuss {
        let source = |identities: &[PublicId]| match self.likeness(identities, subscriber) {
            Likeness::Current => IdentitySource::Templates,
            Likeness::Outdated => IdentitySource::Undecided,
            Likeness::Unlike if name_another_number(identities, subscriber) => {
                IdentitySource::Undecided
            }
            Likeness::Unlike if !identities.iter().all(is_assertable) => IdentitySource::Undecided,
            Likeness::Unlike => IdentitySource::Operator,
        };
        let sources = guss
            .services
            .iter()
            .map(|uss| source(&uss.identities))
            .collect();
        StoredGuss { guss, sources }
    }
}
