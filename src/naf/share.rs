//! Each subscriber's share of the nonce records.
//!
//! A record must not be lost while its nonce is fresh, so one subscriber could otherwise fill the table for all. A
//! first use of a nonce therefore takes from an allowance. The few records that a handset needs last as long as
//! their key. Further ones are brief: they last while the nonce is fresh, after which it is stale with or without a
//! record. Beyond those the subscriber is refused. Nothing is evicted, so no replay becomes possible.

use std::{
    net::IpAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Result;
use simgate_proto::UnixTime;

use super::{nonce::FRESH, subscriber::Subscriber};
use crate::{
    config::Limits,
    store::{Counters, Redis, Subject},
};
use simgate_common::{clock, table::Rate};

/// The default share, unless that would be more than an eighth of the table.
const USUAL_SHARE: u32 = 5000;

/// No record lasts longer, so that keys of any lifetime leave a bounded number.
const LONGEST_RECORD: Duration = Duration::from_secs(86_400);

/// One kind of allowance, for each subject.
struct Allowance {
    counters: Counters,
    rate: Rate,
}

impl Allowance {
    async fn take(&self, subject: &Subject<'_>) -> Result<bool> {
        Ok(self.counters.take(subject, &self.rate).await?.is_ok())
    }
}

/// The allowances of all subscribers.
pub(super) struct Shares {
    lasting: Allowance,
    brief: Allowance,
    /// Without the IMPI, a new B-TID may be the same subscriber again. So each has only a few records for certain:
    /// these lasting ones, and then these brief ones.
    lasting_by_btid: Allowance,
    brief_by_btid: Allowance,
    /// Further ones come from a part of the table that all such B-TIDs share.
    brief_without_impi: Allowance,
}

/// So many at once, and again in the time that a nonce is fresh.
fn while_fresh(count: u32) -> Rate {
    Rate {
        burst: count,
        interval: FRESH / count,
    }
}

impl Shares {
    pub(super) fn new(limits: &Limits, shared: Option<&Arc<Redis>>) -> Self {
        let capacity = limits.table_entries.get();
        let allowance = |name, rate| Allowance {
            counters: Counters::new(name, shared.cloned(), capacity),
            rate,
        };
        let eighth = u32::try_from(capacity / 8).unwrap_or(u32::MAX).max(1);
        let share = limits
            .nonces_per_subscriber
            .map_or(eighth.min(USUAL_SHARE), Into::into);
        let few = (share / 32).clamp(2, 32);
        Self {
            lasting: allowance("lasting-nonces", while_fresh(few)),
            brief: allowance("brief-nonces", while_fresh(share)),
            lasting_by_btid: allowance(
                "lasting-nonces-of-btid",
                Rate {
                    burst: 2,
                    interval: FRESH,
                },
            ),
            brief_by_btid: allowance("brief-nonces-of-btid", while_fresh(few)),
            brief_without_impi: allowance(
                "brief-nonces-without-impi",
                while_fresh(eighth.max(share)),
            ),
        }
    }

    /// Pays for a new record, and says when it is to end. A brief one ends as soon as it may. `None` if the share
    /// is used up.
    pub(super) async fn take(
        &self,
        subscriber: &Subscriber,
        network: Option<IpAddr>,
    ) -> Result<Option<UnixTime>> {
        let now = clock::now();
        let with_key = subscriber.expires().min(now.plus(LONGEST_RECORD));
        let own = &subscriber.subject();
        if subscriber.impi().is_some() {
            if self.lasting.take(own).await? {
                return Ok(Some(with_key));
            }
            return Ok(self.brief.take(own).await?.then_some(now));
        }

        let btid = &Subject::named(subscriber.btid().as_str());
        if self.lasting_by_btid.take(btid).await? {
            return Ok(Some(with_key));
        }
        let has_brief = self.brief_by_btid.take(btid).await?
            || self.brief.take(own).await?
                && self.brief.take(&Subject::address(network)).await?
                && self
                    .brief_without_impi
                    .take(&Subject::address(None))
                    .await?;
        Ok(has_brief.then_some(now))
    }

    pub(super) fn sweep(&self, now: Instant) {
        let all = [
            &self.lasting,
            &self.brief,
            &self.lasting_by_btid,
            &self.brief_by_btid,
            &self.brief_without_impi,
        ];
        all.iter()
            .for_each(|allowance| allowance.counters.sweep(now));
    }
}
