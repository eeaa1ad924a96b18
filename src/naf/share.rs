//! Each subscriber's share of the nonce records.
//!
//! A record must not be lost while its nonce is fresh, so one subscriber could otherwise fill the table for all. A
//! first use of a nonce therefore takes from an allowance. The few records that a handset needs last as long as
//! their key. Further ones last only while the nonce is fresh, after which it is stale with or without a record.
//! Beyond those the subscriber is refused, and nothing is evicted, so no replay becomes possible.

use std::{
    net::IpAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use super::{
    nonce::{FRESH, Lifespan},
    subscriber::Subscriber,
};
use crate::{
    config::Limits,
    store::{Allowance, Counters, Redis, Subject},
    table::Rate,
};

/// The default share, unless that would be more than an eighth of the table.
const USUAL_SHARE: usize = 5000;

/// No record lasts longer, so that keys of any lifetime leave a bounded number.
pub(super) const LONGEST_RECORD: Duration = Duration::from_secs(86_400);

/// The allowances of all subscribers.
pub(super) struct Shares {
    lasting: Counters,
    lasting_rate: Rate,
    brief: Counters,
    brief_rate: Rate,
}

/// Whose allowances a request takes from.
pub(super) struct Payer<'a> {
    subscriber: Subject<'a>,
    /// Where only the B-TID tells subscribers apart, a new one would bring a new share. So brief records also count
    /// against the address. Its other handsets lose nothing by that, since they need only lasting ones.
    address: Option<Subject<'a>>,
}

impl<'a> Payer<'a> {
    pub(super) fn new(subscriber: &'a Subscriber, network: Option<IpAddr>) -> Self {
        let address = subscriber.is_anonymous().then(|| Subject::address(network));
        Self { subscriber: subscriber.subject(), address }
    }
}

/// So many at once, and again in the time that a nonce is fresh.
fn rate(count: u32) -> Rate {
    Rate { burst: count, interval: FRESH / count }
}

impl Shares {
    pub(super) fn new(limits: &Limits, shared: Option<&Arc<Redis>>) -> Self {
        let capacity = limits.table_entries.get();
        let usual = (capacity / 8).clamp(1, USUAL_SHARE) as u32;
        let share = limits.nonces_per_subscriber.map_or(usual, Into::into);
        Self {
            lasting: Counters::new("lasting-nonces", shared.cloned(), capacity),
            lasting_rate: rate((share / 32).clamp(4, 32)),
            brief: Counters::new("brief-nonces", shared.cloned(), capacity),
            brief_rate: rate(share),
        }
    }

    /// Pays for a new record on a node without Redis. `None` if the share is used up.
    pub(super) fn take(&self, payer: &Payer<'_>, now: Instant) -> Option<Lifespan> {
        if self.lasting.take_here(&payer.subscriber, &self.lasting_rate, now).is_ok() {
            return Some(Lifespan::WithKey);
        }
        let mut subjects = [&payer.subscriber].into_iter().chain(&payer.address);
        let has_brief = subjects.all(|subject| self.brief.take_here(subject, &self.brief_rate, now).is_ok());
        has_brief.then_some(Lifespan::WhileFresh)
    }

    /// The next three name the allowances for count.lua, which does in Redis what [`Self::take`] does here.
    pub(super) fn lasting(&self, payer: &Payer<'_>) -> Allowance {
        Allowance { key: self.lasting.key(&payer.subscriber), rate: self.lasting_rate }
    }

    pub(super) fn brief(&self, payer: &Payer<'_>) -> Allowance {
        Allowance { key: self.brief.key(&payer.subscriber), rate: self.brief_rate }
    }

    pub(super) fn further_brief(&self, payer: &Payer<'_>) -> Option<Vec<u8>> {
        payer.address.as_ref().map(|address| self.brief.key(address))
    }

    pub(super) fn sweep(&self, now: Instant) {
        self.lasting.sweep(now);
        self.brief.sweep(now);
    }
}
