//! Decides who may have another challenge, and another key.
//!
//! Anyone can ask for a challenge in any subscriber's name, and each one costs the HSS a vector.
//! So challenges must be rationed, but in a way that gives a stranger no means to lock a
//! subscriber out. An allowance here is a token bucket: a burst, which refills at a steady rate.
//! There are three.
//!
//! 1. **Challenges for one subscriber at one address.** This stops a handset that loops. It is not
//!    for the subscriber alone, since then anyone who knew an IMSI could spend its owner's.
//! 2. **Unanswered challenges for one address.** This stops a client that tries one IMSI after
//!    another. The address is charged for each challenge, and refunded when the card answers, so
//!    any number of honest handsets can share an address behind a NAT.
//! 3. **Keys for one subscriber.** Only a right answer spends this, so only the card can.
//!
//! A bad neighbour behind the same NAT can still empty the second. It is therefore waived for a
//! subscriber who has lately answered from that address, and for one who gives a TMPI, which
//! cannot be guessed. The first still applies to them.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use simgate_common::rate::Rate;
use simgate_proto::identity::Impi;

use super::{refusal::UbRefusal, ub_request::UbRequest};
use crate::{
    config::Limits,
    store::{Counters, RateVerdict, Redis, Subject},
};

/// Challenges for one subscriber at one address.
const CHALLENGE_RATE: Rate = Rate {
    burst: 20,
    interval: Duration::from_secs(3),
};

/// The time in which an address's allowance of unanswered challenges refills from empty.
const UNANSWERED_REFILL_TIME: Duration = Duration::from_secs(60);

/// Keys for one subscriber, from all addresses together. It bounds all that is kept for each
/// B-TID, here and in NAFs. From a single address, [`CHALLENGE_RATE`] runs out first.
const KEY_RATE: Rate = Rate {
    burst: 60,
    interval: Duration::from_secs(3),
};

/// How long we remember that a subscriber has answered from an address.
const KNOWN_ADDRESS_LIFETIME: Duration = Duration::from_secs(24 * 60 * 60);

/// How fast one subscriber's addresses are remembered. That makes about 1,500 at most.
const NEW_ADDRESS_RATE: Rate = Rate {
    burst: 32,
    interval: Duration::from_secs(60),
};

/// Whether a challenge counts against its address until it is answered.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum AddressCharge {
    Charged,
    /// The address had no allowance left, and the subscriber got a challenge all the same.
    Waived,
}

/// What is left of each allowance: in memory, or in Redis for all nodes together.
pub(super) struct Allowances {
    /// By subscriber and address.
    challenges: Counters,
    /// By address.
    unanswered: Counters,
    unanswered_rate: Rate,
    /// By subscriber.
    keys: Counters,
    /// Has an entry for each subscriber at each address from which they have answered.
    known_addresses: Counters,
    /// By subscriber. It keeps any one of them from filling `known_addresses`.
    new_addresses: Counters,
}

impl Allowances {
    pub(super) fn new(limits: &Limits, redis: Option<&Arc<Redis>>) -> Self {
        let counters = |name| Counters::new(name, redis.cloned(), limits.table_entries.get());
        let burst = limits.unanswered_per_address.get();
        // The names are part of the keys in Redis.
        Self {
            challenges: counters("challenges"),
            unanswered: counters("unanswered"),
            unanswered_rate: Rate {
                burst,
                interval: UNANSWERED_REFILL_TIME / burst,
            },
            keys: counters("new-keys"),
            known_addresses: counters("known"),
            new_addresses: counters("new-addresses"),
        }
    }

    /// Spends what one challenge costs, or refuses the request.
    pub(super) async fn take_challenge(
        &self,
        request: &UbRequest<'_>,
    ) -> Result<AddressCharge, UbRefusal> {
        let network = Some(request.network());
        let address = Subject::address(network);
        let subscriber_at_address = Subject::impi(request.impi).at(network);

        let address_verdict = self.unanswered.take(&address, &self.unanswered_rate).await;
        let charge = match address_verdict.map_err(UbRefusal::Store)? {
            RateVerdict::Granted => AddressCharge::Charged,
            RateVerdict::UsedUp { .. } if request.is_named_by_tmpi() => AddressCharge::Waived,
            RateVerdict::UsedUp { .. } if self.is_known(&subscriber_at_address).await? => {
                AddressCharge::Waived
            }
            RateVerdict::UsedUp { wait } => return Err(UbRefusal::TooManyUnanswered(wait)),
        };

        let own_verdict = self
            .challenges
            .take(&subscriber_at_address, &CHALLENGE_RATE)
            .await
            .map_err(UbRefusal::Store)?;
        if let RateVerdict::UsedUp { wait } = own_verdict {
            // A looping handset must not spend its neighbours' share on challenges it never gets.
            self.refund(&address, charge)
                .await
                .map_err(UbRefusal::Store)?;
            return Err(UbRefusal::TooFast(wait));
        }
        Ok(charge)
    }

    /// Spends one key, after a right answer and before its key is stored.
    pub(super) async fn take_key(&self, impi: &Impi) -> Result<(), UbRefusal> {
        let verdict = self.keys.take(&Subject::impi(impi), &KEY_RATE).await;
        match verdict.map_err(UbRefusal::Store)? {
            RateVerdict::Granted => Ok(()),
            RateVerdict::UsedUp { wait } => Err(UbRefusal::TooManyKeys(wait)),
        }
    }

    /// Refunds the address for a challenge that the card has answered, and remembers that the
    /// subscriber was there.
    pub(super) async fn credit_answer(&self, request: &UbRequest<'_>, charge: AddressCharge) {
        let address = Subject::address(Some(request.network()));
        // A failure of either only makes the limit stricter, so it need not fail the request.
        let _ = tokio::join!(
            self.refund(&address, charge),
            self.remember_address(request)
        );
    }

    async fn refund(&self, address: &Subject<'_>, charge: AddressCharge) -> anyhow::Result<()> {
        if charge == AddressCharge::Waived {
            return Ok(());
        }
        self.unanswered
            .give_back(address, &self.unanswered_rate)
            .await
    }

    async fn is_known(&self, subscriber_at_address: &Subject<'_>) -> Result<bool, UbRefusal> {
        let is_known = self.known_addresses.has(subscriber_at_address).await;
        is_known.map_err(UbRefusal::Store)
    }

    /// Adds the address first and takes it out again if it is one too many, so that the usual
    /// case, an address that is already known, needs one step.
    async fn remember_address(&self, request: &UbRequest<'_>) -> anyhow::Result<()> {
        let subscriber = Subject::impi(request.impi);
        let subscriber_at_address = subscriber.clone().at(Some(request.network()));
        let answers_from_there = self
            .known_addresses
            .add(&subscriber_at_address, KNOWN_ADDRESS_LIFETIME)
            .await?;
        if answers_from_there != 1 {
            return Ok(());
        }
        let verdict = self
            .new_addresses
            .take(&subscriber, &NEW_ADDRESS_RATE)
            .await?;
        if verdict != RateVerdict::Granted {
            self.known_addresses.clear(&subscriber_at_address).await?;
        }
        Ok(())
    }

    /// Forgets the allowances that are whole again, and the addresses whose time is up.
    pub(super) fn sweep(&self, now: Instant) {
        self.challenges.sweep(now);
        self.unanswered.sweep(now);
        self.known_addresses.sweep(now);
        self.new_addresses.sweep(now);
        self.keys.sweep(now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_of_twenty_is_followed_by_one_every_three_seconds() {
        let start = Instant::now();
        let mut whole_again = None;
        let mut take_at = |seconds| -> Result<(), Duration> {
            let now = start + Duration::from_secs(seconds);
            whole_again = Some(CHALLENGE_RATE.take(whole_again, now)?);
            Ok(())
        };
        assert_eq!((0..30).filter(|_| take_at(0).is_ok()).count(), 20);
        assert_eq!(take_at(1), Err(Duration::from_secs(2)));
        assert_eq!(take_at(3), Ok(()));
        assert_eq!(take_at(3), Err(Duration::from_secs(3)));
    }
}
