//! Each subscriber's share of the nonce records.
//!
//! A record must not be lost while its nonce is fresh, so one subscriber could otherwise fill the
//! table for all. The first use of a nonce therefore takes from an allowance:
//!
//! - The few records that a handset needs are *lasting*: they last as long as their key.
//! - Further ones are *brief*: they last only while the nonce is fresh, and then it is stale.
//! - Beyond those, the subscriber is refused.
//!
//! Nothing is evicted, so no replay becomes possible.

use std::{
    net::IpAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Result;
use simgate_common::{clock, rate::Rate};
use simgate_proto::UnixTime;

use super::nonce::FRESH_FOR;
use crate::{
    config::Limits,
    naf::subscriber::Subscriber,
    store::{Counters, RateVerdict, Redis, Subject},
};

/// The default share, unless that would be more than an eighth of the table.
const DEFAULT_SHARE: u32 = 5000;

/// A subscriber gets one lasting record for this many in their share, within the bounds below.
const SHARE_PER_LASTING_RECORD: u32 = 32;
const MIN_LASTING_RECORDS: u32 = 2;
const MAX_LASTING_RECORDS: u32 = 32;

const LASTING_RECORDS_PER_BTID: Rate = Rate {
    burst: 2,
    interval: FRESH_FOR,
};

/// No record lasts longer, so that keys of any lifetime leave a bounded number.
const MAX_RECORD_LIFETIME: Duration = Duration::from_secs(86_400);

/// The allowances of all subscribers.
pub(super) struct NonceShares {
    lasting: Allowance,
    brief: Allowance,
    /// This and the next two are for subscribers whose IMPI the BSF keeps back.
    lasting_by_btid: Allowance,
    brief_by_btid: Allowance,
    /// The part of the table that all such subscribers share.
    brief_without_impi: Allowance,
}

enum RecordKind {
    Lasting,
    Brief,
}

impl NonceShares {
    pub(super) fn new(limits: &Limits, redis: Option<&Arc<Redis>>) -> Self {
        let capacity = limits.table_entries.get();
        let eighth_of_table = u32::try_from(capacity / 8).unwrap_or(u32::MAX).max(1);
        let share = match limits.nonces_per_subscriber {
            Some(share) => share.into(),
            None => eighth_of_table.min(DEFAULT_SHARE),
        };
        let few =
            (share / SHARE_PER_LASTING_RECORD).clamp(MIN_LASTING_RECORDS, MAX_LASTING_RECORDS);
        let allowance = |name, rate| Allowance {
            counters: Counters::new(name, redis.cloned(), capacity),
            rate,
        };
        Self {
            lasting: allowance("lasting-nonces", per_fresh_period(few)),
            brief: allowance("brief-nonces", per_fresh_period(share)),
            lasting_by_btid: allowance("lasting-nonces-of-btid", LASTING_RECORDS_PER_BTID),
            brief_by_btid: allowance("brief-nonces-of-btid", per_fresh_period(few)),
            brief_without_impi: allowance(
                "brief-nonces-without-impi",
                per_fresh_period(eighth_of_table.max(share)),
            ),
        }
    }

    /// Pays for a new record, and says when it is to end. `None` if the share is used up.
    pub(super) async fn take(
        &self,
        subscriber: &Subscriber,
        network: Option<IpAddr>,
    ) -> Result<Option<UnixTime>> {
        let now = clock::now();
        let kind = if subscriber.impi().is_some() {
            self.take_by_impi(subscriber).await?
        } else {
            self.take_without_impi(subscriber, network).await?
        };
        Ok(kind.map(|kind| match kind {
            RecordKind::Lasting => subscriber.expires().min(now.plus(MAX_RECORD_LIFETIME)),
            // It ends as soon as it may, which is when its nonce is no longer fresh.
            RecordKind::Brief => now,
        }))
    }

    async fn take_by_impi(&self, subscriber: &Subscriber) -> Result<Option<RecordKind>> {
        let subject = subscriber.subject();
        if self.lasting.take(&subject).await? {
            return Ok(Some(RecordKind::Lasting));
        }
        if self.brief.take(&subject).await? {
            return Ok(Some(RecordKind::Brief));
        }
        Ok(None)
    }

    /// Without the IMPI, a new B-TID may be the same subscriber again. So each B-TID has only a few
    /// records for certain. A further one must fit the subscriber's share, one of the same size for
    /// the address, and the part of the table that is set aside for all such B-TIDs.
    async fn take_without_impi(
        &self,
        subscriber: &Subscriber,
        network: Option<IpAddr>,
    ) -> Result<Option<RecordKind>> {
        let btid = Subject::named(subscriber.btid().as_str());
        if self.lasting_by_btid.take(&btid).await? {
            return Ok(Some(RecordKind::Lasting));
        }
        if self.brief_by_btid.take(&btid).await? {
            return Ok(Some(RecordKind::Brief));
        }
        let everyone = Subject::address(None);
        let fits_all = self.brief.take(&subscriber.subject()).await?
            && self.brief.take(&Subject::address(network)).await?
            && self.brief_without_impi.take(&everyone).await?;
        Ok(fits_all.then_some(RecordKind::Brief))
    }

    pub(super) fn sweep(&self, now: Instant) {
        for allowance in [
            &self.lasting,
            &self.brief,
            &self.lasting_by_btid,
            &self.brief_by_btid,
            &self.brief_without_impi,
        ] {
            allowance.counters.sweep(now);
        }
    }
}

/// One kind of allowance, counted for each subject.
struct Allowance {
    counters: Counters,
    rate: Rate,
}

impl Allowance {
    /// Takes one, if the subject has any left.
    async fn take(&self, subject: &Subject<'_>) -> Result<bool> {
        let verdict = self.counters.take(subject, &self.rate).await?;
        Ok(verdict == RateVerdict::Granted)
    }
}

/// Allows `count` at once, and as many again in the time that a nonce is fresh.
fn per_fresh_period(count: u32) -> Rate {
    Rate {
        burst: count,
        interval: FRESH_FOR / count,
    }
}
