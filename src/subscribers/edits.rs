//! The operator's changes to one subscriber, as the commands and the admin API offer them.
//!
//! Each only says what the subscriber is to become. The consequences are drawn in `change.rs`.

use anyhow::{Result, bail};
use simgate_common::entry::Entry;
use simgate_proto::{
    guss::{Guss, ServiceId, Uss},
    identity::{Imsi, Msisdn, PublicId},
};

use super::{
    change::{Changes, Consequences},
    home_network::HomeNetwork,
    registry::{NotFound, Registry},
    written_identities::written_numbers,
};
use crate::store::{IdentitySource, StoredGuss, StoredSubscriber};

/// What [`Registry::add`] does about a subscriber who is stored already.
#[derive(Clone, Copy)]
pub(crate) enum IfStored {
    /// Fails.
    Refuse,
    /// Fails, and tells the operator what to do instead.
    RefuseWithAdvice(&'static str),
    /// Changes what the entry gives, and keeps the rest.
    Update,
}

/// What `subscriber guss` can do to a GUSS.
pub(crate) enum GussEdit {
    /// Stores this one. Its identities are the operator's own, and stay when the number changes.
    Write(Guss),
    /// Keeps all but the identities, which the templates make from now on.
    FollowNumber,
    /// Goes back to the default GUSS.
    Clear,
}

/// A subscriber's number and USSs, as the console sets them.
pub(crate) struct IdentitiesEdit {
    pub msisdn: Option<Msisdn>,
    /// `None` asks for the default USS.
    pub services: Option<Vec<ServiceEdit>>,
}

/// The parts of a USS that the console edits.
pub(crate) struct ServiceEdit {
    pub id: ServiceId,
    pub naf_group: Option<String>,
    pub identities: Vec<PublicId>,
    pub flags: Vec<u32>,
}

impl Registry {
    /// Stores a subscriber. If `guss` is `None`, a GUSS that is stored already stays.
    ///
    /// `before_commit` is shown the subscriber as stored, and can still undo the change by failing.
    pub(crate) fn add(
        &self,
        entry: &Entry,
        guss: Option<StoredGuss>,
        if_stored: IfStored,
        before_commit: impl FnOnce(&StoredSubscriber) -> Result<()>,
    ) -> Result<Consequences> {
        let apply = |changes: &mut Changes<'_>| {
            // A stored subscriber may get another IMPI, and the lock on IMPIs must be taken before
            // the lock on the subscriber.
            if entry.impi.is_some() {
                self.subscribers.lock_impis()?;
            }
            changes.apply(&entry.imsi, |stored| {
                let mut subscriber = self.subscriber_for(entry, stored, if_stored)?;
                subscriber.guss = guss.or(subscriber.guss);
                Ok(Some(subscriber))
            })
        };
        self.change_one(apply, before_commit)
    }

    pub(crate) fn remove(&self, imsi: &Imsi) -> Result<Consequences> {
        self.edit(imsi, |_| None)
    }

    pub(crate) fn set_barred(&self, imsi: &Imsi, barred: bool) -> Result<Consequences> {
        self.edit(imsi, |stored| Some(StoredSubscriber { barred, ..stored }))
    }

    pub(crate) fn set_guss(&self, imsi: &Imsi, edit: GussEdit) -> Result<Consequences> {
        self.edit(imsi, |mut subscriber| {
            subscriber.guss = match edit {
                GussEdit::Write(guss) => Some(StoredGuss::new(guss, IdentitySource::Operator)),
                GussEdit::FollowNumber => subscriber
                    .guss
                    .map(|stored| StoredGuss::new(stored.guss, IdentitySource::Templates)),
                GussEdit::Clear => None,
            };
            Some(subscriber)
        })
    }

    /// Sets the number and the USSs. All else in the GUSS stays as it is.
    pub(crate) fn set_identities(&self, imsi: &Imsi, edit: IdentitiesEdit) -> Result<Consequences> {
        self.edit(imsi, |before| {
            let mut after = before.clone();
            after.msisdn = edit.msisdn;
            after.guss = match edit.services {
                Some(services) => Some(self.guss_with_services(&before, &after, services)),
                None => guss_with_default_service(&before),
            };
            Some(after)
        })
    }

    /// Changes a subscriber who must exist. `edit` gives `None` to remove them.
    fn edit(
        &self,
        imsi: &Imsi,
        edit: impl FnOnce(StoredSubscriber) -> Option<StoredSubscriber>,
    ) -> Result<Consequences> {
        let apply = |changes: &mut Changes<'_>| {
            changes.apply(imsi, |stored| match stored {
                Some(stored) => Ok(edit(stored)),
                None => bail!(NotFound::subscriber(imsi)),
            })
        };
        self.change_one(apply, |_| Ok(()))
    }

    /// Makes one change in a transaction of its own, and warns if it leaves a number shared.
    fn change_one(
        &self,
        apply: impl FnOnce(&mut Changes<'_>) -> Result<Option<StoredSubscriber>>,
        before_commit: impl FnOnce(&StoredSubscriber) -> Result<()>,
    ) -> Result<Consequences> {
        let (sharing_warnings, mut consequences) = self.change(|changes| {
            let Some(stored) = apply(changes)? else {
                return Ok(Vec::new());
            };
            let sharing_warnings = self.warn_of_sharing(&all_numbers(&stored))?;
            before_commit(&stored)?;
            Ok(sharing_warnings)
        })?;
        consequences.warnings.extend(sharing_warnings);
        Ok(consequences)
    }

    /// What an entry makes of the stored subscriber, or of none.
    fn subscriber_for(
        &self,
        entry: &Entry,
        stored: Option<StoredSubscriber>,
        if_stored: IfStored,
    ) -> Result<StoredSubscriber> {
        if let Some(stored) = stored {
            return match if_stored {
                IfStored::Refuse => bail!("{} exists already", entry.imsi),
                IfStored::RefuseWithAdvice(advice) => bail!("{} exists; {advice}", entry.imsi),
                IfStored::Update => Ok(stored.updated_by(entry)),
            };
        }
        let impi = match &entry.impi {
            Some(impi) => impi.clone(),
            None => self.home_network.likely_impi(&entry.imsi)?,
        };
        Ok(StoredSubscriber::from_entry(entry, impi))
    }

    /// The GUSS of `before`, with these USSs in place of its own. `after` has the new number.
    fn guss_with_services(
        &self,
        before: &StoredSubscriber,
        after: &StoredSubscriber,
        services: Vec<ServiceEdit>,
    ) -> StoredGuss {
        let made_before = self.home_network.identities(before);
        let made_after = self.home_network.identities(after);
        let old_guss = self.home_network.stored_guss(before);
        let mut new_guss = StoredGuss {
            guss: guss_without_services(before),
            sources: Vec::new(),
        };
        for edit in services {
            let old_service = old_guss
                .as_ref()
                .and_then(|old| old.service(&edit.id, edit.naf_group.as_deref()));
            let is_made = edit.identities == made_before || edit.identities == made_after;
            let source = match old_service {
                // The console sends back what it showed, so a list that was left alone keeps its
                // source.
                Some((old, source)) if old.identities == edit.identities => source,
                _ if is_made => IdentitySource::Templates,
                _ => IdentitySource::Operator,
            };
            // What the console does not edit is kept from the old USS.
            let mut uss = match old_service {
                Some((old, _)) => old.clone(),
                None => Uss::new(edit.id, Vec::new()),
            };
            uss.naf_group = edit.naf_group;
            uss.identities = edit.identities;
            uss.flags = edit.flags;
            new_guss.guss.services.push(uss);
            new_guss.sources.push(source);
        }
        new_guss
    }
}

/// The numbers in a subscriber's written identities, and their own.
fn all_numbers(subscriber: &StoredSubscriber) -> Vec<Msisdn> {
    let mut numbers = written_numbers(subscriber);
    if let Some(own) = &subscriber.msisdn
        && !numbers.contains(own)
    {
        numbers.push(own.clone());
    }
    numbers
}

fn guss_without_services(subscriber: &StoredSubscriber) -> Guss {
    let Some(stored) = &subscriber.guss else {
        return Guss::default();
    };
    let mut guss = stored.guss.clone();
    guss.services.clear();
    guss
}

/// The subscriber's GUSS with the default USS alone. It is `None` if that would say no more than
/// the default GUSS does.
fn guss_with_default_service(subscriber: &StoredSubscriber) -> Option<StoredGuss> {
    let mut guss = guss_without_services(subscriber);
    if !guss.gba_u && guss.lifetime.is_none() {
        return None;
    }
    let default_uss = Uss::new(HomeNetwork::DEFAULT_SERVICE.into(), Vec::new());
    guss.services.push(default_uss);
    Some(StoredGuss::new(guss, IdentitySource::Templates))
}
