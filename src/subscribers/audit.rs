//! What a store needs when a node starts: revocations that were left undone, and the decisions that
//! only the operator can make.

use anyhow::Result;

use super::{
    registry::Registry,
    warnings::{CappedWarnings, MOST_NAMED, describe_written_guss, in_words},
    written_identities::{is_assertable, written_identities},
};
use crate::store::StoredSubscriber;

impl Registry {
    /// Revokes every certificate that should have been revoked already, and gives their number.
    pub(crate) fn catch_up_on_revocations(&self) -> Result<u64> {
        let after_reviews = self.finish_reviews()?;
        let without_reviews = self.review_every_certificate()?;
        Ok(after_reviews + without_reviews)
    }

    /// Describes what only the operator can put right.
    ///
    /// It first marks each GUSS of an earlier release, as a migration would, but no subscriber
    /// gains or loses anything by that.
    pub(crate) fn open_decisions(&self) -> Result<Vec<String>> {
        self.examine_older_records()?;
        let shared_numbers = self.subscribers.shared_numbers(MOST_NAMED + 1)?;
        let mut decisions = self.warn_of_shared_impis()?;
        decisions.extend(self.warn_of_undecided_gusses()?);
        decisions.extend(self.warn_of_sharing(&shared_numbers)?);
        Ok(decisions)
    }

    fn warn_of_shared_impis(&self) -> Result<Vec<String>> {
        let mut warnings = CappedWarnings::default();
        for impi in self.subscribers.shared_impis(MOST_NAMED + 1)? {
            let holders = self.subscribers.by_normal_impi(&impi)?;
            let imsis = in_words(holders.iter().take(MOST_NAMED).map(|holder| &holder.imsi));
            warnings.push(format!(
                "{imsis} have the same IMPI, {impi}, but for the spelling of its domain, and so \
                 can pass for each other; remove all but one, or give them other IMPIs"
            ));
        }
        Ok(warnings.into_lines("further IMPIs are shared too"))
    }

    fn warn_of_undecided_gusses(&self) -> Result<Vec<String>> {
        let mut warnings = CappedWarnings::default();
        for subscriber in self.subscribers.undecided(MOST_NAMED + 1)? {
            warnings.push(describe_undecided_guss(&subscriber));
        }
        Ok(warnings.into_lines("further GUSSs need a decision too"))
    }
}

fn describe_undecided_guss(subscriber: &StoredSubscriber) -> String {
    let imsi = &subscriber.imsi;
    if !written_identities(subscriber).all(is_assertable) {
        return format!(
            "the GUSS of {imsi} has an identity that is not ASCII, so requests that would assert \
             it are refused; store it again with percent escapes"
        );
    }
    let description = describe_written_guss(subscriber);
    format!(
        "the GUSS of {imsi} may have been made from an earlier number or IMPI. {description}; \
         storing it again keeps them as they are"
    )
}
