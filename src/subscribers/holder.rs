//! Who is behind an IMPI, and which of the keys made under it still hold.
//!
//! A key records a generation when it is made, and holds for as long as its IMPI has that
//! generation. So ending a subscriber's keys is one write, in the transaction of the change,
//! wherever the keys themselves are kept.

use anyhow::Result;
use simgate_proto::identity::Impi;

use super::home_network::HomeNetwork;
use crate::{
    config::Vectors,
    store::{RemoteProfile, StoredSubscriber, SubscriberDb},
};

/// What the store knows of whoever holds an IMPI.
pub(crate) struct Holder {
    /// A subscriber of another HSS need not be stored.
    pub stored: Option<StoredSubscriber>,
    /// The generation of the IMPI itself, for keys that no stored subscriber's generation covers.
    /// It outlives a profile, so that removing one brings no key back.
    impi_generation: i64,
}

impl Holder {
    pub(crate) fn find(
        subscribers: &SubscriberDb,
        home_network: &HomeNetwork,
        impi: &Impi,
    ) -> Result<Self> {
        Ok(Self {
            stored: card_behind(subscribers, home_network, impi)?,
            impi_generation: subscribers.impi_generation(impi)?,
        })
    }

    pub(crate) fn is_barred(&self) -> bool {
        self.stored.as_ref().is_some_and(|stored| stored.barred)
    }

    /// The generation for keys from vectors over Cx or SWx, which only the store can end.
    pub(crate) fn generation(&self) -> i64 {
        match &self.stored {
            Some(stored) => stored.generation,
            None => self.impi_generation,
        }
    }

    /// The generation for keys from vectors over Zh, which either the HSS or the store can end.
    ///
    /// A change of either number changes the result. While the store's is still 0, the result is
    /// the generation that keys from earlier releases carry.
    pub(crate) fn generation_over_zh(&self, remote: &RemoteProfile) -> i64 {
        remote.generation ^ self.impi_generation
    }

    /// Whether a key of this generation still holds. `remote` is what an HSS on Zh last said.
    pub(crate) fn key_holds(
        &self,
        generation: i64,
        home_network: &HomeNetwork,
        remote: Option<&RemoteProfile>,
    ) -> bool {
        let current = match home_network.vectors {
            Some(Vectors::Zh) => remote.map(|remote| self.generation_over_zh(remote)),
            Some(Vectors::Cx | Vectors::Swx) => Some(self.generation()),
            Some(Vectors::Builtin) | None => self.stored.as_ref().map(|stored| stored.generation),
        };
        !self.is_barred() && current == Some(generation)
    }
}

/// The stored subscriber whose card answers to the IMPI.
///
/// Another HSS may take any spelling of the domain, and an ISIM's card also answers to the IMPI of
/// its USIM. One profile must hold for all of these, or a handset could step around a bar.
pub(super) fn card_behind(
    subscribers: &SubscriberDb,
    home_network: &HomeNetwork,
    impi: &Impi,
) -> Result<Option<StoredSubscriber>> {
    if let Some(exact) = subscribers.by_impi(impi)? {
        return Ok(Some(exact));
    }
    if let Some(spelled_otherwise) = subscribers.by_normal_impi(impi)?.pop() {
        return Ok(Some(spelled_otherwise));
    }
    match home_network.imsi(&impi.normalised()) {
        Some(imsi) => subscribers.by_imsi(&imsi),
        None => Ok(None),
    }
}

/// The IMPIs under which [`card_behind`] finds the subscriber, each in one spelling: their own, and
/// that of their USIM unless another subscriber has it.
pub(super) fn impis_of(
    subscribers: &SubscriberDb,
    home_network: &HomeNetwork,
    subscriber: &StoredSubscriber,
) -> Result<Vec<Impi>> {
    let mut impis = vec![subscriber.impi.clone()];
    if let Some(usim_impi) = home_network.usim_impi(&subscriber.imsi)
        && usim_impi != subscriber.impi.normalised()
    {
        let owner = subscribers.by_impi(&usim_impi)?;
        if owner.is_none_or(|owner| owner.imsi == subscriber.imsi) {
            impis.push(usim_impi);
        }
    }
    Ok(impis)
}
