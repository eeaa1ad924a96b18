//! The one way to change a subscriber.
//!
//! | Change | Keys | Certificates |
//! |---|---|---|
//! | Removed | end | revoked |
//! | Barred | end, and stay ended when the bar is lifted | revoked |
//! | Another K or IMPI | end | revoked |
//! | An identity is lost | no longer vouch for it | those that name it are revoked |
//!
//! Keys need nothing done for a lost identity, since their USS is looked up anew after each change.

use std::{collections::HashSet, time::Duration};

use anyhow::{Context, Result, bail};
use simgate_proto::{
    guss::Guss,
    identity::{Impi, Imsi, PublicId},
};

use super::{
    certificates::holds,
    holder::impis_of,
    registry::Registry,
    sources::{is_assertable, written_identities, written_numbers},
    warnings::{Capped, guss_keeps_its_identities},
};
use crate::store::{Bulk, IdentitySource, Loss, StoredGuss, StoredSubscriber};
use simgate_common::clock;

/// Why a subscriber cannot be stored as asked.
#[derive(Debug, thiserror::Error)]
pub(crate) enum RefusedChange {
    #[error(
        "the IMPI {impi} already belongs to {owner}; the case of its domain makes no difference"
    )]
    ImpiTaken { impi: Impi, owner: Imsi },
    #[error(
        "the GUSS has an identity that is not ASCII, which X-3GPP-Asserted-Identity cannot carry; write it with \
         percent escapes"
    )]
    UnassertableIdentity,
}

/// What the operator is told when changes have been stored.
#[derive(Debug, Default)]
pub(crate) struct Consequences {
    /// The number of certificates.
    pub revoked: u64,
    pub warnings: Vec<String>,
}

/// The changes of one transaction.
pub(crate) struct Changes<'a> {
    registry: &'a Registry,
    kept_identities: Capped,
}

impl Registry {
    /// Stores all the changes that `work` makes, or none, and revokes the certificates that they call for.
    pub(crate) fn change<'a, T>(
        &'a self,
        work: impl FnOnce(&mut Changes<'a>) -> Result<T>,
    ) -> Result<(T, Consequences)> {
        self.examine_older_records()?;
        let mut changes = Changes {
            registry: self,
            kept_identities: Capped::default(),
        };
        let mut revoked = 0;
        let result = self.subscribers.atomically(|| {
            let result = work(&mut changes)?;
            revoked += self.review_within_transaction()?;
            Ok(result)
        })?;
        revoked += self.finish_reviews().map_err(Unfinished)?;
        let warnings = changes.take_warnings();
        Ok((result, Consequences { revoked, warnings }))
    }

    /// Records where the identities came from in each GUSS that an earlier release stored. The identities
    /// themselves stay as they are.
    pub(super) fn examine_older_records(&self) -> Result<()> {
        loop {
            let page = self.subscribers.unexamined()?;
            if page.is_empty() {
                return Ok(());
            }
            let examine = |imsi| {
                self.examine_record(imsi)
                    .with_context(|| format!("cannot read the subscriber {imsi}"))
            };
            self.subscribers
                .atomically(|| page.iter().try_for_each(examine))?;
        }
    }

    fn examine_record(&self, imsi: &Imsi) -> Result<()> {
        let Some(mut subscriber) = self.subscribers.lock(imsi)? else {
            return Ok(());
        };
        // Another process may have come first. A GUSS with no USS is stored again all the same, to mark it.
        let is_unexamined = |stored: &mut StoredGuss| {
            stored
                .sources
                .iter()
                .all(|source| *source == IdentitySource::Unexamined)
        };
        if let Some(stored) = subscriber.guss.take_if(is_unexamined) {
            subscriber.guss = Some(self.home.examine(stored.guss, &subscriber));
            self.subscribers.update(&subscriber)?;
            self.subscribers
                .set_written_numbers(imsi, &written_numbers(&subscriber))?;
        }
        Ok(())
    }
}

/// The change is committed, so the error must not read as if nothing had happened.
#[derive(Debug, thiserror::Error)]
#[error(
    "the change is stored, but its certificates are not revoked yet, which a running node or the next start will do"
)]
pub(crate) struct Unfinished(#[source] anyhow::Error);

impl Changes<'_> {
    /// What the operator is to be told of the changes so far. A dry run asks for it before it rolls back.
    pub(crate) fn take_warnings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.kept_identities)
            .into_lines("further GUSSs keep their own identities too")
    }

    /// Changes one subscriber, and gives them as stored. `edit` is given `None` if there is none, and gives `None`
    /// to remove them.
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
            self.check(before, after)?;
            self.settle_guss(before, after);
            if ends_access {
                after.generation = rand::random();
            }
            if let Some(warning) = guss_keeps_its_identities(&self.registry.home, before, after) {
                self.kept_identities.push(warning);
            }
        }
        self.write(imsi, before, after.as_ref())?;

        let identities = before
            .zip(after.as_ref())
            .map(|(before, after)| self.lost_identities(before, after));
        let loss = Loss {
            ends_access,
            identities: identities.unwrap_or_default(),
        };
        if let Some(before) = before {
            self.withdraw(before, &loss)?;
        }
        // Another HSS's subscriber may hold keys and certificates under an IMPI that was not stored until now. They
        // end if the new profile is barred, or is another card's.
        if let Some(after) = after
            .as_ref()
            .filter(|after| before.is_none_or(|before| before.impi != after.impi))
        {
            self.withdraw(after, &loss)?;
        }
        Ok(after)
    }

    /// Adds many in one statement, and gives their IMSIs.
    ///
    /// It takes only those from whom nothing follows: they are new, not barred, have the default GUSS, and their
    /// IMPI is free. The rest are left for [`Self::apply`].
    pub(crate) fn add_plain(
        &self,
        bulk: &Bulk<'_>,
        subscribers: &[StoredSubscriber],
    ) -> Result<HashSet<String>> {
        let mut taken = bulk.taken(subscribers.iter().map(|subscriber| &subscriber.impi))?;
        let mut plain = Vec::new();
        for subscriber in subscribers {
            let is_free = taken.insert(subscriber.impi.normalised());
            if is_free && !subscriber.barred && subscriber.guss.is_none() {
                plain.push(subscriber);
            }
        }
        bulk.add(&plain)
    }

    /// Only what is new is checked, so that a record from an earlier release can still be barred or mended.
    fn check(&self, before: Option<&StoredSubscriber>, after: &StoredSubscriber) -> Result<()> {
        let is_new = |identity| {
            before.is_none_or(|before| written_identities(before).all(|old| old != identity))
        };
        if written_identities(after).any(|identity| !is_assertable(identity) && is_new(identity)) {
            bail!(RefusedChange::UnassertableIdentity);
        }
        if before.is_some_and(|before| before.impi == after.impi) {
            return Ok(());
        }
        let subscribers = &self.registry.subscribers;
        subscribers.lock_impis()?;
        match subscribers
            .by_normal_impi(&after.impi)?
            .into_iter()
            .find(|other| other.imsi != after.imsi)
        {
            Some(owner) => bail!(RefusedChange::ImpiTaken {
                impi: after.impi.clone(),
                owner: owner.imsi
            }),
            None => Ok(()),
        }
    }

    /// Makes a stored GUSS fit its subscriber, and stamps it if it has changed.
    fn settle_guss(&self, before: Option<&StoredSubscriber>, after: &mut StoredSubscriber) {
        after.guss = self.registry.home.stored_guss(after);
        let Some(stored) = &mut after.guss else {
            return;
        };
        let guss = &mut stored.guss;
        guss.id = Some(after.impi.to_string());
        let Some(before) = before else {
            // An export's stamp is kept, so that it imports back to the same state.
            guss.timestamp.get_or_insert_with(clock::now);
            return;
        };
        let old: Option<&Guss> = before.guss.as_ref().map(|old| &old.guss);
        guss.timestamp = old.and_then(|old| old.timestamp);
        if old != Some(guss) {
            // A BSF takes an equal stamp for an equal GUSS, so two changes in one second must differ.
            let next = guss
                .timestamp
                .map(|stamp| stamp.plus(Duration::from_secs(1)));
            guss.timestamp = next.max(Some(clock::now()));
        }
    }

    fn write(
        &self,
        imsi: &Imsi,
        before: Option<&StoredSubscriber>,
        after: Option<&StoredSubscriber>,
    ) -> Result<()> {
        let subscribers = &self.registry.subscribers;
        match (before, after) {
            (None, Some(new)) => subscribers.insert(new)?,
            (Some(old), Some(new)) if old != new => subscribers.update(new)?,
            (Some(_), None) => subscribers.delete(imsi)?,
            _ => {}
        }
        let numbers = after.map(written_numbers).unwrap_or_default();
        if numbers != before.map(written_numbers).unwrap_or_default() {
            subscribers.set_written_numbers(imsi, &numbers)?;
        }
        Ok(())
    }

    fn lost_identities(
        &self,
        before: &StoredSubscriber,
        after: &StoredSubscriber,
    ) -> Vec<PublicId> {
        let home = &self.registry.home;
        let kept = home.guss(after);
        let mut lost = Vec::new();
        for uss in home.guss(before).services {
            for identity in uss.identities {
                if !holds(&kept, &uss.id, &identity) && !lost.contains(&identity) {
                    lost.push(identity);
                }
            }
        }
        lost
    }

    /// Ends keys, and adds a review of the certificates, under each of the subscriber's IMPIs.
    fn withdraw(&self, subscriber: &StoredSubscriber, loss: &Loss) -> Result<()> {
        if !loss.ends_access && loss.identities.is_empty() {
            return Ok(());
        }
        let Registry {
            subscribers, home, ..
        } = self.registry;
        for impi in impis_of(subscribers, home, subscriber)? {
            if loss.ends_access {
                subscribers.renew_impi_generation(&impi)?;
            }
            subscribers.add_review(&impi, loss)?;
        }
        Ok(())
    }
}

/// Lifting a bar counts too: a challenge that was pending, or a bar that an earlier release set, leaves no key.
fn ends_access(before: Option<&StoredSubscriber>, after: Option<&StoredSubscriber>) -> bool {
    match (before, after) {
        (Some(old), Some(new)) => {
            old.barred != new.barred || old.keys != new.keys || old.impi != new.impi
        }
        (Some(_), None) => true,
        (None, Some(new)) => new.barred,
        (None, None) => false,
    }
}
