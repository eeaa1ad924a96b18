//! The one way to change a subscriber.
//!
//! | Change | Keys | Certificates |
//! |---|---|---|
//! | Removed | end | revoked |
//! | Barred | end, and stay ended when the bar is lifted | revoked |
//! | Another K or IMPI | end | revoked |
//! | An identity is lost | no longer vouch for it | those that name it are revoked |
//!
//! Keys end by a new generation, as `holder.rs` explains. They need nothing done for a lost
//! identity, since their USS is looked up anew after each change. For certificates the change
//! leaves a review in its own transaction, and `reviews.rs` works through those.

use std::{collections::HashSet, mem, time::Duration};

use anyhow::{Result, bail};
use simgate_common::clock;
use simgate_proto::identity::{Impi, Imsi, PublicId};

use super::{
    certificates::gives_to_any_group,
    holder::impis_of,
    registry::Registry,
    warnings::{CappedWarnings, warn_of_written_guss},
    written_identities::{is_assertable, written_identities, written_numbers},
};
use crate::store::{Bulk, Loss, StoredSubscriber};

/// Why a subscriber cannot be stored as asked.
#[derive(Debug, thiserror::Error)]
pub(crate) enum RefusedChange {
    #[error(
        "the IMPI {impi} already belongs to {owner}; the case of its domain makes no difference"
    )]
    ImpiTaken { impi: Impi, owner: Imsi },
    #[error(
        "the GUSS has an identity that is not ASCII, which X-3GPP-Asserted-Identity cannot carry; \
         write it with percent escapes"
    )]
    UnassertableIdentity,
}

/// An error that came after the commit, and so must not read as if nothing had happened.
#[derive(Debug, thiserror::Error)]
#[error(
    "the change is stored, but its certificates are not revoked yet, which a running node or the \
     next start will do"
)]
pub(crate) struct RevocationPending(#[source] anyhow::Error);

/// What the operator is told when changes have been stored.
#[derive(Debug, Default)]
pub(crate) struct Consequences {
    /// The number of certificates that were revoked.
    pub revoked: u64,
    pub warnings: Vec<String>,
}

/// The changes of one transaction. Only [`Registry::change`] makes one.
pub(crate) struct Changes<'a> {
    registry: &'a Registry,
    written_guss_warnings: CappedWarnings,
}

impl Registry {
    /// Stores all the changes that `work` makes, or none, and revokes the certificates that they
    /// call for.
    pub(crate) fn change<'a, T>(
        &'a self,
        work: impl FnOnce(&mut Changes<'a>) -> Result<T>,
    ) -> Result<(T, Consequences)> {
        self.examine_older_records()?;
        let mut changes = Changes {
            registry: self,
            written_guss_warnings: CappedWarnings::default(),
        };
        let mut revoked = 0;
        let result = self.subscribers.atomically(|| {
            let result = work(&mut changes)?;
            revoked += self.review_within_transaction()?;
            Ok(result)
        })?;
        revoked += self.finish_reviews().map_err(RevocationPending)?;
        let warnings = changes.take_warnings();
        Ok((result, Consequences { revoked, warnings }))
    }
}

impl Changes<'_> {
    /// Changes one subscriber, and gives them as they are then stored.
    ///
    /// `edit` is given the stored subscriber, or `None` if there is none. It gives back what is to
    /// be stored, or `None` to remove them.
    pub(crate) fn apply(
        &mut self,
        imsi: &Imsi,
        edit: impl FnOnce(Option<StoredSubscriber>) -> Result<Option<StoredSubscriber>>,
    ) -> Result<Option<StoredSubscriber>> {
        let before = self.registry.subscribers.lock(imsi)?;
        let mut after = edit(before.clone())?;
        let before = before.as_ref();

        let ends_access = ends_access(before, after.as_ref());
        if let Some(after) = &mut after {
            ensure_new_identities_are_assertable(before, after)?;
            self.ensure_new_impi_is_free(before, after)?;
            self.settle_guss(before, after);
            if ends_access {
                after.generation = rand::random();
            }
            if let Some(warning) = warn_of_written_guss(&self.registry.home_network, before, after)
            {
                self.written_guss_warnings.push(warning);
            }
        }
        self.write(imsi, before, after.as_ref())?;

        let loss = Loss {
            ends_access,
            identities: self.lost_identities(before, after.as_ref()),
        };
        if let Some(before) = before {
            self.record_loss(before, &loss)?;
        }
        // Another HSS's subscriber may hold keys and certificates under an IMPI that was not stored
        // until now. They end if the new profile is barred, or is another card's.
        if let Some(after) = &after
            && has_new_impi(before, after)
        {
            self.record_loss(after, &loss)?;
        }
        Ok(after)
    }

    /// Adds many subscribers in one statement, and gives the IMSIs of those that it added.
    ///
    /// It takes only those from whom nothing follows: they are new, not barred, have the default
    /// GUSS, and their IMPI is free. The rest are left for [`Self::apply`].
    pub(crate) fn add_plain(
        &self,
        bulk: &Bulk<'_>,
        subscribers: &[StoredSubscriber],
    ) -> Result<HashSet<String>> {
        let impis = subscribers.iter().map(|subscriber| &subscriber.impi);
        let mut taken_impis = bulk.taken(impis)?;
        let mut plain = Vec::new();
        for subscriber in subscribers {
            let is_free = taken_impis.insert(subscriber.impi.normalised());
            if is_free && !subscriber.barred && subscriber.guss.is_none() {
                plain.push(subscriber);
            }
        }
        bulk.add(&plain)
    }

    /// The warnings about the changes so far. A dry run asks for them before it rolls back.
    pub(crate) fn take_warnings(&mut self) -> Vec<String> {
        let warnings = mem::take(&mut self.written_guss_warnings);
        warnings.into_lines("further GUSSs keep their own identities too")
    }

    /// An IMPI that stays as it was is not checked, so that a record from an earlier release can
    /// still be barred or mended.
    fn ensure_new_impi_is_free(
        &self,
        before: Option<&StoredSubscriber>,
        after: &StoredSubscriber,
    ) -> Result<()> {
        if !has_new_impi(before, after) {
            return Ok(());
        }
        let subscribers = &self.registry.subscribers;
        subscribers.lock_impis()?;
        for holder in subscribers.by_normal_impi(&after.impi)? {
            if holder.imsi != after.imsi {
                bail!(RefusedChange::ImpiTaken {
                    impi: after.impi.clone(),
                    owner: holder.imsi,
                });
            }
        }
        Ok(())
    }

    /// Makes a stored GUSS fit its subscriber, and gives it a new timestamp if it has changed.
    fn settle_guss(&self, before: Option<&StoredSubscriber>, after: &mut StoredSubscriber) {
        after.guss = self.registry.home_network.stored_guss(after);
        let Some(stored) = &mut after.guss else {
            return;
        };
        let guss = &mut stored.guss;
        guss.id = Some(after.impi.to_string());
        let Some(before) = before else {
            // An export's timestamp is kept, so that it imports back to the same state.
            guss.timestamp.get_or_insert_with(clock::now);
            return;
        };

        // With the old timestamp on both, the comparison is of their content alone.
        let old_guss = before.guss.as_ref().map(|stored| &stored.guss);
        let old_timestamp = old_guss.and_then(|old| old.timestamp);
        guss.timestamp = old_timestamp;
        if old_guss == Some(guss) {
            return;
        }
        // A BSF takes an equal timestamp for an equal GUSS, so two changes in one second must
        // differ.
        let now = clock::now();
        guss.timestamp = Some(match old_timestamp {
            Some(old) => now.max(old.plus(Duration::from_secs(1))),
            None => now,
        });
    }

    fn write(
        &self,
        imsi: &Imsi,
        before: Option<&StoredSubscriber>,
        after: Option<&StoredSubscriber>,
    ) -> Result<()> {
        let subscribers = &self.registry.subscribers;
        match (before, after) {
            (None, Some(after)) => subscribers.insert(after)?,
            (Some(before), Some(after)) if before != after => subscribers.update(after)?,
            (Some(_), None) => subscribers.delete(imsi)?,
            _ => {}
        }
        let numbers_before = before.map(written_numbers).unwrap_or_default();
        let numbers_after = after.map(written_numbers).unwrap_or_default();
        if numbers_after != numbers_before {
            subscribers.set_written_numbers(imsi, &numbers_after)?;
        }
        Ok(())
    }

    /// The identities that a subscriber had for some service, and no longer has for it. None are
    /// listed for a removal, which ends everything anyway.
    fn lost_identities(
        &self,
        before: Option<&StoredSubscriber>,
        after: Option<&StoredSubscriber>,
    ) -> Vec<PublicId> {
        let (Some(before), Some(after)) = (before, after) else {
            return Vec::new();
        };
        let old_guss = self.registry.home_network.guss(before);
        let new_guss = self.registry.home_network.guss(after);
        let mut lost = Vec::new();
        for uss in old_guss.services {
            for identity in uss.identities {
                let is_kept = gives_to_any_group(&new_guss, &uss.id, &identity);
                if !is_kept && !lost.contains(&identity) {
                    lost.push(identity);
                }
            }
        }
        lost
    }

    /// Under each of the subscriber's IMPIs, ends the keys if the loss calls for that, and adds a
    /// review of the certificates.
    fn record_loss(&self, subscriber: &StoredSubscriber, loss: &Loss) -> Result<()> {
        if !loss.ends_access && loss.identities.is_empty() {
            return Ok(());
        }
        let subscribers = &self.registry.subscribers;
        for impi in impis_of(subscribers, &self.registry.home_network, subscriber)? {
            if loss.ends_access {
                subscribers.renew_impi_generation(&impi)?;
            }
            subscribers.add_review(&impi, loss)?;
        }
        Ok(())
    }
}

/// Whether a change ends all keys and certificates.
///
/// Lifting a bar counts too, so that no key is left from a challenge that was pending when the bar
/// was set, or from before a bar that an earlier release set.
fn ends_access(before: Option<&StoredSubscriber>, after: Option<&StoredSubscriber>) -> bool {
    match (before, after) {
        (Some(before), Some(after)) => {
            before.barred != after.barred || before.keys != after.keys || before.impi != after.impi
        }
        (Some(_), None) => true,
        (None, Some(after)) => after.barred,
        (None, None) => false,
    }
}

fn has_new_impi(before: Option<&StoredSubscriber>, after: &StoredSubscriber) -> bool {
    before.is_none_or(|before| before.impi != after.impi)
}

/// An identity that the subscriber had already is not checked, so that a record from an earlier
/// release can still be barred or mended.
fn ensure_new_identities_are_assertable(
    before: Option<&StoredSubscriber>,
    after: &StoredSubscriber,
) -> Result<(), RefusedChange> {
    let had_already = |identity: &PublicId| {
        before.is_some_and(|before| written_identities(before).any(|old| old == identity))
    };
    for identity in written_identities(after) {
        if !is_assertable(identity) && !had_already(identity) {
            return Err(RefusedChange::UnassertableIdentity);
        }
    }
    Ok(())
}
