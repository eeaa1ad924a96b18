//! The operator's changes to one subscriber, as the commands and the admin API offer them.

use anyhow::{Result, bail};
use simgate_proto::{
    guss::{Guss, ServiceId, Uss},
    identity::{Imsi, Msisdn, PublicId},
};

use super::{
    change::{Changes, Consequences},
    home::HomeNetwork,
    registry::{NotFound, Registry},
    sources::written_numbers,
};
use crate::store::{IdentitySource, StoredGuss, StoredSubscriber};
use simgate_common::entry::Entry;

/// What `add` does about a subscriber who is stored already.
#[derive(Clone, Copy)]
pub(crate) enum IfStored {
    /// `advice` ends the message.
    Refuse {
        advice: &'static str,
    },
    Update,
}

/// What `subscriber guss` can do to a GUSS.
pub(crate) enum GussEdit {
    /// Its identities are the operator's own, and stay when the number changes.
    Write(Guss),
    /// Keeps all but the identities, which the templates make from now on.
    FollowNumber,
    /// Goes back to the default GUSS.
    Clear,
}

/// A subscriber's number, and their USSs if those are not to be the default ones.
pub(crate) struct Identities {
    pub msisdn: Option<Msisdn>,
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
    /// Makes one change. `then` is shown the subscriber as stored, and can still undo it by failing.
    fn change_one(
        &self,
        apply: impl FnOnce(&mut Changes<'_>) -> Result<Option<StoredSubscriber>>,
        then: impl FnOnce(&StoredSubscriber) -> Result<()>,
    ) -> Result<Consequences> {
        let (sharing, mut consequences) = self.change(|changes| {
            let Some(stored) = apply(changes)? else {
                return Ok(Vec::new());
            };
            let mut numbers = written_numbers(&stored);
            numbers.extend(stored.msisdn.clone().filter(|own| !numbers.contains(own)));
            let sharing = self.warn_of_sharing(&numbers)?;
            then(&stored)?;
            Ok(sharing)
        })?;
        consequences.warnings.extend(sharing);
        Ok(consequences)
    }

    /// Changes a subscriber who must exist.
    fn edit(
        &self,
        imsi: &Imsi,
        edit: impl FnOnce(StoredSubscriber) -> Result<Option<StoredSubscriber>>,
    ) -> Result<Consequences> {
        let edit = |stored: Option<StoredSubscriber>| {
            edit(stored.ok_or_else(|| NotFound::subscriber(imsi))?)
        };
        self.change_one(|changes| changes.apply(imsi, edit), |_| Ok(()))
    }

    /// Without `guss`, a stored one stays. `then` can still undo the change by failing.
    pub(crate) fn add(
        &self,
        entry: &Entry,
        guss: Option<StoredGuss>,
        if_stored: IfStored,
        then: impl FnOnce(&StoredSubscriber) -> Result<()>,
    ) -> Result<Consequences> {
        let imsi = &entry.imsi;
        let edit = |stored: Option<StoredSubscriber>| {
            let mut subscriber = match (stored, if_stored) {
                (Some(_), IfStored::Refuse { advice }) => bail!("{imsi} exists{advice}"),
                (Some(stored), IfStored::Update) => stored.updated_by(entry),
                (None, _) => {
                    let impi = entry
                        .impi
                        .clone()
                        .map_or_else(|| self.home.likely_impi(imsi), Ok)?;
                    StoredSubscriber::from_entry(entry, impi)
                }
            };
            subscriber.guss = guss.or(subscriber.guss);
            Ok(Some(subscriber))
        };
        let apply = |changes: &mut Changes<'_>| {
            // A stored subscriber may get another IMPI, and that lock must come before theirs.
            if entry.impi.is_some() {
                self.subscribers.lock_impis()?;
            }
            changes.apply(imsi, edit)
        };
        self.change_one(apply, then)
    }

    pub(crate) fn remove(&self, imsi: &Imsi) -> Result<Consequences> {
        self.edit(imsi, |_| Ok(None))
    }

    pub(crate) fn set_barred(&self, imsi: &Imsi, barred: bool) -> Result<Consequences> {
        self.edit(imsi, |stored| {
            Ok(Some(StoredSubscriber { barred, ..stored }))
        })
    }

    pub(crate) fn set_guss(&self, imsi: &Imsi, edit: GussEdit) -> Result<Consequences> {
        self.edit(imsi, |stored| {
            let guss = match edit {
                GussEdit::Write(guss) => Some(StoredGuss::new(guss, IdentitySource::Operator)),
                GussEdit::FollowNumber => stored
                    .guss
                    .clone()
                    .map(|old| StoredGuss::new(old.guss, IdentitySource::Templates)),
                GussEdit::Clear => None,
            };
            Ok(Some(StoredSubscriber { guss, ..stored }))
        })
    }

    /// All else in the GUSS stays as it is.
    pub(crate) fn set_identities(
        &self,
        imsi: &Imsi,
        Identities { msisdn, services }: Identities,
    ) -> Result<Consequences> {
        self.edit(imsi, |before| {
            let mut after = StoredSubscriber {
                msisdn,
                ..before.clone()
            };
            after.guss = match services {
                Some(services) => Some(self.with_services(&before, &after, services)),
                None => with_default_service(&before),
            };
            Ok(Some(after))
        })
    }

    fn with_services(
        &self,
        before: &StoredSubscriber,
        after: &StoredSubscriber,
        services: Vec<ServiceEdit>,
    ) -> StoredGuss {
        let made = [self.home.identities(before), self.home.identities(after)];
        let old = self.home.stored_guss(before);
        let mut new = without_services(before);
        for ServiceEdit {
            id,
            naf_group,
            identities,
            flags,
        } in services
        {
            let same_service = old
                .as_ref()
                .and_then(|old| old.service(&id, naf_group.as_deref()));
            // The console sends back what it showed, so a list that was left alone keeps its source.
            let source = match same_service {
                Some((uss, source)) if uss.identities == identities => source,
                _ if made.contains(&identities) => IdentitySource::Templates,
                _ => IdentitySource::Operator,
            };
            let mut uss =
                same_service.map_or_else(|| Uss::new(id, Vec::new()), |(uss, _)| uss.clone());
            uss.naf_group = naf_group;
            uss.identities = identities;
            uss.flags = flags;
            new.guss.services.push(uss);
            new.sources.push(source);
        }
        new
    }
}

fn without_services(subscriber: &StoredSubscriber) -> StoredGuss {
    let mut guss = subscriber
        .guss
        .as_ref()
        .map(|stored| stored.guss.clone())
        .unwrap_or_default();
    guss.services.clear();
    StoredGuss {
        guss,
        sources: Vec::new(),
    }
}

/// `None` unless the GUSS says something that the default one does not.
fn with_default_service(subscriber: &StoredSubscriber) -> Option<StoredGuss> {
    let mut guss = without_services(subscriber).guss;
    if !guss.gba_u && guss.lifetime.is_none() {
        return None;
    }
    guss.services
        .push(Uss::new(HomeNetwork::DEFAULT_SERVICE.into(), Vec::new()));
    Some(StoredGuss::new(guss, IdentitySource::Templates))
}
