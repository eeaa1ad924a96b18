//! Changes to one subscriber.

use std::time::Duration;

use anyhow::{Result, ensure};
use serde::Deserialize;
use simgate_proto::{
    guss::{Guss, Uss},
    identity::{Impi, Imsi},
};

use super::{Registry, missing, views::ServiceView};
use crate::{
    clock,
    store::{Change, Entry, Selection, Subscriber},
};

/// A subscriber's number, and their USSs if those are not to be the default ones.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Identities {
    msisdn: Option<String>,
    services: Option<Vec<ServiceView>>,
}

impl Registry {
    /// Whom an operator may mean by an IMSI, a number or an IMPI. They may be of another HSS, or gone.
    pub(crate) fn owners(&self, name: &str) -> Result<Vec<Impi>> {
        let number = name.trim_start_matches("tel:").replace([' ', '-', '(', ')'], "").parse().ok();
        let by_number =
            number.map(|number| self.subscribers.by_msisdn(&number)).transpose()?.unwrap_or_default();
        let mut owners: Vec<Impi> = by_number.into_iter().map(|subscriber| subscriber.impi).collect();
        owners.extend(self.impi_of(name).ok().filter(|impi| !owners.contains(impi)));
        Ok(owners)
    }

    /// Whether a key of this generation may still be good.
    pub(crate) fn may_hold(&self, impi: &Impi, generation: i64) -> Result<bool> {
        Ok(match self.subscribers.by_impi(impi)? {
            Some(stored) => !stored.barred && (self.home.has_foreign_keys || stored.generation == generation),
            None => self.home.has_foreign_keys,
        })
    }

    /// All else in the GUSS stays as it is.
    pub(crate) fn set_identities(
        &self,
        imsi: &Imsi,
        Identities { msisdn, services }: Identities,
    ) -> Result<()> {
        self.subscribers.atomically(|| {
            let before = self.find(imsi)?;
            let (stored, made) = (before.guss.clone(), self.home.identities(&before));
            self.subscribers.set_msisdn(imsi, msisdn.map(|number| number.parse()).transpose()?.as_ref())?;
            let mut guss = stored.clone().unwrap_or_default();
            let (old, is_default) = (std::mem::take(&mut guss.services), services.is_none());
            for ServiceView { id, naf_group, identities, flags } in services.into_iter().flatten() {
                let id = id.parse()?;
                let mut uss = old
                    .iter()
                    .find(|uss| uss.id == id && uss.naf_group == naf_group)
                    .cloned()
                    .unwrap_or(Uss::new(id, Vec::new()));
                uss.identities =
                    identities.iter().map(|identity| identity.parse()).collect::<Result<_, _>>()?;
                // Identities that were made from the number follow it.
                if uss.identities == made {
                    uss.identities = self.home.identities(&self.find(imsi)?);
                }
                (uss.naf_group, uss.flags) = (naf_group, flags);
                guss.services.push(uss);
            }
            if is_default && (guss.gba_u || guss.lifetime.is_some()) {
                guss.services = self.home.guss(&Subscriber { guss: None, ..self.find(imsi)? }).services;
            }
            self.set_guss(imsi, (!is_default || !guss.services.is_empty()).then_some(guss))
        })
    }

    /// Gives the number of certificates revoked.
    pub(crate) fn set_barred(&self, imsi: &Imsi, barred: bool) -> Result<u64> {
        let change = || self.subscribers.set_barred(imsi, barred);
        if barred { self.shut_out(imsi, change) } else { self.find(imsi).and_then(|_| change()).map(|()| 0) }
    }

    pub(crate) fn find(&self, imsi: &Imsi) -> Result<Subscriber> {
        Ok(self.subscribers.by_imsi(imsi)?.ok_or_else(|| missing(imsi))?)
    }

    pub(crate) fn put(&self, entry: &Entry) -> Result<Change> {
        self.subscribers.put(entry, || self.home.likely_impi(&entry.imsi))
    }

    /// `then` can still undo it by failing.
    pub(crate) fn add(
        &self,
        entry: &Entry,
        replace: bool,
        then: impl FnOnce(&Subscriber) -> Result<()>,
    ) -> Result<Subscriber> {
        self.subscribers.atomically(|| {
            ensure!(
                self.put(entry)? == Change::Added || replace,
                "{} exists; --replace updates it",
                entry.imsi
            );
            let subscriber = self.find(&entry.imsi)?;
            then(&subscriber).map(|()| subscriber)
        })
    }

    /// A warning, if another has the same number. Twin cards are legitimate, but a slip here gives one
    /// subscriber another's settings.
    pub(crate) fn shared_number(&self, entry: &Entry) -> Result<Option<String>> {
        let Some(msisdn) = &entry.msisdn else { return Ok(None) };
        Ok(self.subscribers.sharing(msisdn, &entry.imsi)?.map(|other| {
            format!(
                "subscribers such as {} and {} have the same MSISDN, and so can change each other's settings",
                entry.imsi, other.imsi
            )
        }))
    }

    /// `None` goes back to the default GUSS.
    pub(crate) fn set_guss(&self, imsi: &Imsi, mut guss: Option<Guss>) -> Result<()> {
        self.subscribers.atomically(|| {
            let old = self.find(imsi)?;
            if let Some(guss) = &mut guss {
                guss.id = Some(old.impi.to_string());
                // A BSF takes an equal stamp for an equal GUSS, so two changes in one second must differ.
                let next =
                    old.guss.and_then(|old| old.timestamp).map(|stamp| stamp.plus(Duration::from_secs(1)));
                guss.timestamp = next.max(Some(clock::now()));
            }
            self.subscribers.set_guss(imsi, guss.as_ref())
        })
    }

    /// Gives the number of certificates revoked.
    pub(crate) fn remove(&self, imsi: &Imsi) -> Result<u64> {
        self.shut_out(imsi, || self.subscribers.remove(imsi))
    }

    /// The two may be in different files. Revoking first bears a crash, and again after it an enrolment under way.
    fn shut_out(&self, imsi: &Imsi, change: impl FnOnce() -> Result<()>) -> Result<u64> {
        let impi = self.find(imsi)?.impi;
        let revoke = || self.state.revoke(&Selection::Impi(&impi), clock::now());
        let before = revoke()?;
        change()?;
        Ok(before + revoke()?)
    }
}
