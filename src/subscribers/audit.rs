//! What a store needs when a node starts: revocations that were left undone, and the operator's decisions.

use anyhow::Result;

use super::{
    registry::Registry,
    sources::{is_assertable, written_identities},
    warnings::{Capped, MOST_NAMED, describe_written_guss, in_words},
};
use crate::store::StoredSubscriber;

fn undecided_guss(subscriber: &StoredSubscriber) -> String {
    let imsi = &subscriber.imsi;
    if !written_identities(subscriber).all(is_assertable) {
        return format!(
            "the GUSS of {imsi} has an identity that is not ASCII, so requests that would assert it are refused; \
             store it again with percent escapes"
        );
    }
    let description = describe_written_guss(subscriber);
    format!(
        "the GUSS of {imsi} may have been made from an earlier number or IMPI. {description}; storing it again \
         keeps them as they are"
    )
}

impl Registry {
    /// Revokes every certificate that should have been, and gives their number.
    pub(crate) fn catch_up_on_revocations(&self) -> Result<u64> {
        Ok(self.finish_reviews()? + self.review_every_certificate()?)
    }

    /// Describes what only the operator can put right. It first marks each GUSS of an earlier release, as a
    /// migration would, but no subscriber gains or loses anything by that.
    pub(crate) fn open_decisions(&self) -> Result<Vec<String>> {
        self.examine_older_records()?;
        let shared_numbers = self.subscribers.shared_numbers(MOST_NAMED + 1)?;
        Ok([
            self.shared_impis()?,
            self.undecided_gusses()?,
            self.warn_of_sharing(&shared_numbers)?,
        ]
        .concat())
    }

    fn shared_impis(&self) -> Result<Vec<String>> {
        let mut warnings = Capped::default();
        for impi in self.subscribers.shared_impis(MOST_NAMED + 1)? {
            let holders = self.subscribers.by_normal_impi(&impi)?;
            let holders = in_words(holders.iter().take(MOST_NAMED).map(|holder| &holder.imsi));
            warnings.push(format!(
                "{holders} have the same IMPI, {impi}, but for the spelling of its domain, and so can pass for each \
                 other; remove all but one, or give them other IMPIs"
            ));
        }
        Ok(warnings.into_lines("further IMPIs are shared too"))
    }

    fn undecided_gusses(&self) -> Result<Vec<String>> {
        let mut warnings = Capped::default();
        for subscriber in self.subscribers.undecided(MOST_NAMED + 1)? {
            warnings.push(undecided_guss(&subscriber));
        }
        Ok(warnings.into_lines("further GUSSs need a decision too"))
    }
}
