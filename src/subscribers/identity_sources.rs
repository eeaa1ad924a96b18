//! Tells identities that the templates made from those that someone wrote out.
//!
//! A stored GUSS records which is which, as an [`IdentitySource`] for each USS. One that comes from
//! an import, or from the store of an earlier release, does not, and is classified by its looks.

use simgate_proto::{
    guss::{Guss, Uss},
    identity::{Impi, Msisdn, PublicId},
};

use super::{
    home_network::{HomeNetwork, user_part},
    written_identities::{is_assertable, name_another_number, number_in},
};
use crate::store::{IdentitySource, StoredGuss, StoredSubscriber};

/// How a list of identities compares with what the templates make.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum TemplateMatch {
    /// It is what they make for the subscriber.
    Current,
    /// It is what they made, or would make, for another number or IMPI.
    Outdated,
    /// It is neither.
    Unlike,
}

impl HomeNetwork {
    /// Classifies a GUSS from a file, for a subscriber who was `before` and whom the rest of the
    /// row makes `after`.
    pub(crate) fn classify_imported(
        &self,
        guss: Guss,
        before: Option<&StoredSubscriber>,
        after: &StoredSubscriber,
    ) -> StoredGuss {
        let old_guss = before.and_then(|before| self.stored_guss(before));
        let stored_timestamp = before.and_then(|before| before.guss.as_ref()?.guss.timestamp);
        let is_old_export = match (guss.timestamp, stored_timestamp) {
            (Some(exported), Some(stored)) => exported < stored,
            _ => false,
        };

        let source_of = |uss: &Uss| {
            let old_service = old_guss
                .as_ref()
                .and_then(|old| old.service(&uss.id, uss.naf_group.as_deref()));
            // A list that comes back unchanged stays what it was, even if the row has a new number.
            if let Some((old, source)) = old_service
                && old.identities == uss.identities
            {
                return source;
            }
            let followed_number = matches!(old_service, Some((_, IdentitySource::Templates)));
            match self.match_templates(&uss.identities, after) {
                TemplateMatch::Current => IdentitySource::Templates,
                // The number has changed since the export, perhaps by an earlier import of the same
                // file.
                TemplateMatch::Outdated if followed_number && is_old_export => {
                    IdentitySource::Templates
                }
                TemplateMatch::Outdated | TemplateMatch::Unlike => IdentitySource::Operator,
            }
        };
        let sources = guss.services.iter().map(source_of).collect();
        StoredGuss { guss, sources }
    }

    /// Classifies a GUSS that an earlier release stored. Its identities stay as they are, and where
    /// they look wrong the operator is left to decide.
    pub(super) fn classify_older(&self, guss: Guss, subscriber: &StoredSubscriber) -> StoredGuss {
        let looks_wrong = |uss: &Uss| {
            name_another_number(&uss.identities, subscriber)
                || !uss.identities.iter().all(is_assertable)
        };
        let source_of = |uss: &Uss| match self.match_templates(&uss.identities, subscriber) {
            TemplateMatch::Current => IdentitySource::Templates,
            TemplateMatch::Outdated => IdentitySource::Undecided,
            TemplateMatch::Unlike if looks_wrong(uss) => IdentitySource::Undecided,
            TemplateMatch::Unlike => IdentitySource::Operator,
        };
        let sources = guss.services.iter().map(source_of).collect();
        StoredGuss { guss, sources }
    }

    pub(super) fn match_templates(
        &self,
        identities: &[PublicId],
        subscriber: &StoredSubscriber,
    ) -> TemplateMatch {
        if identities == self.identities(subscriber) {
            return TemplateMatch::Current;
        }
        // The templates make one identity each at most, which also bounds the search.
        let has_possible_length = (1..=self.template_count()).contains(&identities.len());
        if has_possible_length && self.are_made_from_other_values(identities, subscriber) {
            TemplateMatch::Outdated
        } else {
            TemplateMatch::Unlike
        }
    }

    /// Whether the templates make exactly these identities from some number and IMPI. Besides the
    /// subscriber's own IMPI, it tries those that the identities themselves hold.
    fn are_made_from_other_values(
        &self,
        identities: &[PublicId],
        subscriber: &StoredSubscriber,
    ) -> bool {
        let are_made_from = |impi: &Impi, number: Option<&Msisdn>| {
            self.fill_templates(Some(&subscriber.imsi), impi, number) == identities
        };
        // Only the subscriber's own IMPI is tried without a number. A lone `sip:` identity looks
        // like what any IMPI without a number gets, so that would prove nothing.
        if are_made_from(&subscriber.impi, None) {
            return true;
        }
        let numbers: Vec<Msisdn> = identities.iter().filter_map(number_in).collect();
        let mut impis = vec![subscriber.impi.clone()];
        impis.extend(identities.iter().filter_map(impi_in));
        impis.iter().any(|impi| {
            numbers
                .iter()
                .any(|number| are_made_from(impi, Some(number)))
        })
    }
}

/// Whether some template, of any configuration, could make the identity for the IMPI's holder.
/// Every template needs their number, IMSI or IMPI.
pub(super) fn could_be_made_for(
    identity: &PublicId,
    impi: &Impi,
    stored: Option<&StoredSubscriber>,
) -> bool {
    let Some(stored) = stored else {
        return contains_value(identity, user_part(impi));
    };
    let number = stored.msisdn.as_ref();
    contains_value(identity, stored.imsi.as_str())
        || contains_value(identity, stored.impi.as_str())
        || number.is_some_and(|number| contains_value(identity, number.as_str()))
}

/// Whether the identity holds the value with no digit after it. A template may put digits before a
/// number, but one that goes on is another number.
fn contains_value(identity: &PublicId, value: &str) -> bool {
    let text = identity.as_str();
    text.match_indices(value).any(|(start, _)| {
        let after = &text[start + value.len()..];
        !after.starts_with(|c: char| c.is_ascii_digit())
    })
}

/// The identity as an IMPI, if it is one, bare or as a SIP URI.
fn impi_in(identity: &PublicId) -> Option<Impi> {
    identity.as_str().trim_start_matches("sip:").parse().ok()
}
