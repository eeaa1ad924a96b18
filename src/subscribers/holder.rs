//! Who is behind an IMPI, and which of the keys made under it still hold.
//!
//! A key records a generation when it is made, and holds for as long as its IMPI has that generation. So ending a
//! subscriber's keys is one write, in the transaction of the change, wherever the keys themselves are kept.

use anyhow::Result;
use simgate_proto::identity::Impi;

use super::home::HomeNetwork;
use crate::{
    config::Vectors,
    store::{RemoteProfile, StoredSubscriber, SubscriberDb},
};

/// What the store knows of an IMPI. A subscriber of another HSS need not be stored.
pub(crate) struct Holder {
    pub stored: Option<StoredSubscriber>,
    /// Stands in where no stored subscriber's generation does. It outlives a profile, so that removing one
    /// brings no key back.
    impi_generation: i64,
}

/// Another HSS may take any spelling of the domain, and an ISIM's card also answers to the IMPI of its USIM. One
/// profile holds for them all, or a handset could step around a bar.
pub(super) fn card_behind(
    subscribers: &SubscriberDb,
    home: &HomeNetwork,
    impi: &Impi,
) -> Result<Option<StoredSubscriber>> {
    if let Some(exact) = subscribers.by_impi(impi)? {
        return Ok(Some(exact));
    }
    if let Some(alike) = subscribers.by_normal_impi(impi)?.pop() {
        return Ok(Some(alike));
    }
    match home.imsi(&impi.normalised()) {
        Some(imsi) => subscribers.by_imsi(&imsi),
        None => Ok(None),
    }
}

/// The IMPIs under which [`card_behind`] finds the subscriber, but for their spelling.
pub(super) fn impis_of(
    subscribers: &SubscriberDb,
    home: &HomeNetwork,
    subscriber: &StoredSubscriber,
) -> Result<Vec<Impi>> {
    let mut impis = vec![subscriber.impi.clone()];
    if let Some(usim) = home.usim_impi(&subscriber.imsi)
        && usim != subscriber.impi.normalised()
        && subscribers
            .by_impi(&usim)?
            .is_none_or(|owner| owner.imsi == subscriber.imsi)
    {
        impis.push(usim);
    }
    Ok(impis)
}

impl Holder {
    pub(crate) fn find(
        subscribers: &SubscriberDb,
        home: &HomeNetwork,
        impi: &Impi,
    ) -> Result<Self> {
        let stored = card_behind(subscribers, home, impi)?;
        Ok(Self {
            stored,
            impi_generation: subscribers.impi_generation(impi)?,
        })
    }

    pub(crate) fn is_barred(&self) -> bool {
        self.stored.as_ref().is_some_and(|stored| stored.barred)
    }

    /// For keys from vectors over Cx or SWx, which only the store can end.
    pub(crate) fn generation(&self) -> i64 {
        self.stored
            .as_ref()
            .map_or(self.impi_generation, |stored| stored.generation)
    }

    /// For keys from vectors over Zh, which either the HSS or the store can end. A change of either number changes
    /// the result. While the store's is still 0, it is the one that keys from earlier releases carry.
    pub(crate) fn generation_over_zh(&self, remote: &RemoteProfile) -> i64 {
        remote.generation ^ self.impi_generation
    }

    /// Whether a key of this generation still holds. `remote` is what an HSS on Zh last said.
    pub(crate) fn keeps(
        &self,
        generation: i64,
        home: &HomeNetwork,
        remote: Option<&RemoteProfile>,
    ) -> bool {
        let current = match home.vectors {
            Some(Vectors::Zh) => remote.map(|remote| self.generation_over_zh(remote)),
            Some(Vectors::Cx | Vectors::Swx) => Some(self.generation()),
            Some(Vectors::Builtin) | None => self.stored.as_ref().map(|stored| stored.generation),
        };
        !self.is_barred() && current == Some(generation)
    }
}
