//! Who may have another challenge. Each costs the HSS a vector.

use std::{
    net::IpAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use simgate_proto::identity::Impi;

use super::refusal::UbRefusal;
use crate::{
    config::Limits,
    store::{Counters, Redis, Subject},
};
use simgate_common::table::Rate;

const EACH: Rate = Rate {
    burst: 20,
    interval: Duration::from_secs(3),
};
/// Keys for one subscriber, from all addresses together. It bounds all that is kept for each B-TID, here and in
/// NAFs. Only the card can spend it, and from one address [`EACH`] runs out first.
const KEYS: Rate = Rate {
    burst: 60,
    interval: Duration::from_secs(3),
};

const KNOWN_FOR: Duration = Duration::from_secs(86_400);
/// Addresses that are remembered for one subscriber: about 1,500 at most.
const NEW_ADDRESSES: Rate = Rate {
    burst: 32,
    interval: Duration::from_secs(60),
};

pub(super) struct Allowances {
    /// By address too, so that a stranger who knows an IMSI cannot lock its owner out.
    pairs: Counters,
    /// Only what goes unanswered counts, so any number of honest handsets can share an address.
    addresses: Counters,
    each_address: Rate,
    /// Those who have proved themselves at an address, whom a neighbour there cannot lock out.
    known: Counters,
    new_addresses: Counters,
    keys: Counters,
}

impl Allowances {
    pub(super) fn new(limits: &Limits, shared: Option<&Arc<Redis>>) -> Self {
        let counters = |name| Counters::new(name, shared.cloned(), limits.table_entries.get());
        let burst = limits.unanswered_per_address.get();
        Self {
            pairs: counters("challenges"),
            addresses: counters("unanswered"),
            each_address: Rate {
                burst,
                interval: Duration::from_secs(60) / burst,
            },
            known: counters("known"),
            new_addresses: counters("new-addresses"),
            keys: counters("new-keys"),
        }
    }

    /// Says whether the address was charged. A TMPI cannot be guessed, so it needs no other standing.
    pub(super) async fn take(
        &self,
        impi: &Impi,
        network: IpAddr,
        is_by_tmpi: bool,
    ) -> Result<bool, UbRefusal> {
        let pair = &Subject::impi(impi).at(Some(network));
        let address = &Subject::address(Some(network));
        let Err(wait) = self
            .addresses
            .take(address, &self.each_address)
            .await
            .map_err(UbRefusal::Store)?
        else {
            let own = self
                .pairs
                .take(pair, &EACH)
                .await
                .map_err(UbRefusal::Store)?;
            if own.is_err() {
                // One looping handset must not spend its neighbours' share on challenges that it never gets.
                self.addresses
                    .give_back(address, &self.each_address)
                    .await
                    .map_err(UbRefusal::Store)?;
            }
            return own.map(|()| true).map_err(UbRefusal::TooFast);
        };
        if !is_by_tmpi && !self.known.has(pair).await.map_err(UbRefusal::Store)? {
            return Err(UbRefusal::TooManyUnanswered(wait));
        }
        self.pairs
            .take(pair, &EACH)
            .await
            .map_err(UbRefusal::Store)?
            .map(|()| false)
            .map_err(UbRefusal::TooFast)
    }

    /// For a right answer, before its key is stored.
    pub(super) async fn take_key(&self, impi: &Impi) -> Result<(), UbRefusal> {
        let allowance = self
            .keys
            .take(&Subject::impi(impi), &KEYS)
            .await
            .map_err(UbRefusal::Store)?;
        allowance.map_err(UbRefusal::TooManyKeys)
    }

    /// For a challenge that the card has answered, if `was_charged`.
    pub(super) async fn reward(&self, impi: &Impi, network: IpAddr, was_charged: bool) {
        let refund = async {
            if was_charged {
                self.addresses
                    .give_back(&Subject::address(Some(network)), &self.each_address)
                    .await
            } else {
                Ok(())
            }
        };
        // Losing these only makes the limit stricter.
        let _ = tokio::join!(refund, self.remember(impi, network));
    }

    async fn remember(&self, impi: &Impi, network: IpAddr) -> anyhow::Result<()> {
        let subscriber = Subject::impi(impi);
        let pair = subscriber.clone().at(Some(network));
        let is_new = self.known.add(&pair, KNOWN_FOR).await? == 1;
        if is_new
            && self
                .new_addresses
                .take(&subscriber, &NEW_ADDRESSES)
                .await?
                .is_err()
        {
            self.known.clear(&pair).await?;
        }
        Ok(())
    }

    pub(super) fn sweep(&self, now: Instant) {
        for counters in [
            &self.pairs,
            &self.addresses,
            &self.known,
            &self.new_addresses,
            &self.keys,
        ] {
            counters.sweep(now);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_of_twenty_is_followed_by_one_every_three_seconds() {
        let (start, mut whole) = (Instant::now(), None);
        let mut allow = |seconds| {
            EACH.take(whole, start + Duration::from_secs(seconds))
                .map(|next| whole = Some(next))
        };
        assert_eq!((0..30).filter(|_| allow(0).is_ok()).count(), 20);
        assert_eq!(
            [allow(1), allow(3), allow(3)],
            [
                Err(Duration::from_secs(2)),
                Ok(()),
                Err(Duration::from_secs(3))
            ]
        );
    }
}
