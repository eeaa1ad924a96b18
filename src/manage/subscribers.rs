//! Changes to one subscriber.

use std::time::Duration;

use anyhow::{Result, ensure};
use simgate_proto::{guss::Guss, identity::Imsi};

use super::{Registry, missing};
use crate::{
    clock,
    store::{Change, Entry, Selection, Subscriber},
};

impl Registry {
    pub(crate) fn find(&self, imsi: &Imsi) -> Result<Subscriber> {
        Ok(self.subscribers.by_imsi(imsi)?.ok_or_else(|| missing(imsi))?)
    }

    pub(crate) fn put(&self, entry: &Entry) -> Result<Change> {
        self.subscribers.put(entry, || self.home.impi(&entry.imsi))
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
