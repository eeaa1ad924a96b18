//! The nonce records of a node that shares none, kept in memory.
//!
//! No record ends or is evicted while its nonce is fresh, and none begins later. So losing a record
//! can cost a handset a challenge, but never allows a replay.

use std::time::{Duration, Instant};

use hmac::{Hmac, KeyInit};
use sha2::Sha256;
use simgate_common::table::{Full, Table};
use simgate_proto::identity::Btid;

use super::{
    nonce::{self, FRESH_FOR, NonceId, NonceScope},
    window::CountWindow,
};
use crate::{
    naf::wide_hash::{WideHash, WideHasher},
    store::NonceVerdict,
};

/// The nonces of this process, and the records of those that have been used.
pub(super) struct NonceRecords {
    /// Keyed anew by each process. That is the epoch: the records end with the process, and so do
    /// its nonces.
    epoch_mac: Hmac<Sha256>,
    /// The times in nonces count from here.
    started: Instant,
    /// By the hash of the nonce's id and the B-TID.
    records: Table<WideHash, NonceRecord>,
    hasher: WideHasher,
}

/// The use that one B-TID has made of one nonce.
struct NonceRecord {
    /// The nonce's [`NonceId::issued`], which says from when the record may be evicted.
    issued: u32,
    counts: CountWindow,
}

// There can be a million of them.
const _: () = assert!(size_of::<NonceRecord>() == 24);

impl NonceRecords {
    pub(super) fn new(capacity: usize, started: Instant) -> Self {
        Self {
            epoch_mac: Hmac::new(&rand::random::<[u8; 64]>().into()),
            started,
            records: Table::new(capacity),
            hasher: WideHasher::default(),
        }
    }

    pub(super) fn issue(&self, scope: NonceScope<'_>, now: Instant) -> String {
        let uptime = (now - self.started).as_secs() as u32;
        nonce::issue(&self.epoch_mac, uptime, scope)
    }

    /// The id of a nonce that this process issued for this scope.
    pub(super) fn verify(&self, nonce: &str, scope: NonceScope<'_>) -> Option<NonceId> {
        nonce::verify(&self.epoch_mac, nonce, scope)
    }

    /// Uses up a count. Call it only for a right digest.
    ///
    /// A new record lasts until `new_record_ends`, and at least while its nonce is fresh. With
    /// `None`, no record is made.
    pub(super) fn consume(
        &self,
        id: NonceId,
        btid: &Btid,
        count: u32,
        new_record_ends: Option<Instant>,
        now: Instant,
    ) -> Result<NonceVerdict, Full> {
        let key = self.hasher.hash(&(id, btid));
        let mut shard = self.records.lock(&key);
        // The clock is read again under the lock. By an earlier reading, a nonce whose record has
        // been evicted meanwhile would look fresh.
        let now = now.max(Instant::now());
        if let Some(record) = shard.get(&key, now) {
            return Ok(if record.counts.admit(count) {
                NonceVerdict::Admitted
            } else {
                NonceVerdict::Repeated
            });
        }

        let fresh_until = self.fresh_until(id.issued());
        if now >= fresh_until {
            return Ok(NonceVerdict::Stale);
        }
        let Some(ends) = new_record_ends else {
            return Ok(NonceVerdict::NeedsRecord);
        };
        let record = NonceRecord {
            issued: id.issued(),
            counts: CountWindow::new(count),
        };
        let may_evict = |other: &NonceRecord| self.fresh_until(other.issued) <= now;
        shard.insert(key, record, ends.max(fresh_until), now, may_evict)?;
        Ok(NonceVerdict::Admitted)
    }

    pub(super) fn sweep(&self, now: Instant) {
        self.records.sweep(now);
    }

    fn fresh_until(&self, issued: u32) -> Instant {
        self.started + Duration::from_secs(issued.into()) + FRESH_FOR
    }
}

#[cfg(test)]
mod tests {
    use simgate_proto::identity::Fqdn;

    use super::*;

    fn over_tls(host: &Fqdn) -> NonceScope<'_> {
        NonceScope {
            host,
            is_over_tls: true,
        }
    }

    fn new_nonce(records: &NonceRecords, now: Instant) -> NonceId {
        let host = "a".parse().unwrap();
        let nonce = records.issue(over_tls(&host), now);
        records.verify(&nonce, over_tls(&host)).unwrap()
    }

    #[test]
    fn a_nonce_serves_one_host_one_transport_and_one_process() {
        let now = Instant::now();
        let host = "a".parse().unwrap();
        let other_host = "b".parse().unwrap();
        let without_tls = NonceScope {
            host: &host,
            is_over_tls: false,
        };
        let ours = NonceRecords::new(64, now);
        let other_process = NonceRecords::new(64, now);

        let nonce = ours.issue(over_tls(&host), now);
        assert!(ours.verify(&nonce, over_tls(&host)).is_some());
        assert!(ours.verify(&nonce, over_tls(&other_host)).is_none());
        assert!(ours.verify(&nonce, without_tls).is_none());
        assert!(other_process.verify(&nonce, over_tls(&host)).is_none());
    }

    #[test]
    fn a_brief_record_guards_its_nonce_until_that_is_stale() {
        let start = Instant::now();
        let btid: Btid = "a@b".parse().unwrap();
        let records = NonceRecords::new(64, start);
        let id = new_nonce(&records, start);
        let consume = |ends, now| records.consume(id, &btid, 1, ends, now).unwrap();
        let last_moment = start + FRESH_FOR - Duration::from_millis(1);

        assert_eq!(consume(None, start), NonceVerdict::NeedsRecord);
        assert_eq!(consume(Some(start), start), NonceVerdict::Admitted);
        assert_eq!(
            consume(Some(last_moment), last_moment),
            NonceVerdict::Repeated
        );
        assert_eq!(
            consume(Some(start + FRESH_FOR * 2), start + FRESH_FOR),
            NonceVerdict::Stale
        );
    }

    #[test]
    fn pressure_on_the_table_never_allows_a_replay() {
        let start = Instant::now();
        let later = start + FRESH_FOR;
        let key_ends = start + FRESH_FOR * 12;
        let btid = "a@b".parse().unwrap();
        let records = NonceRecords::new(64, start);
        let consume = |id, count, now| records.consume(id, &btid, count, Some(key_ends), now);
        let use_new_nonce = |now| consume(new_nonce(&records, now), 1, now);

        let used = new_nonce(&records, start);
        let unused = new_nonce(&records, start);
        assert_eq!(consume(used, 1, start), Ok(NonceVerdict::Admitted));

        // While the nonce is fresh, its record outlasts a flood.
        let verdicts = (0..3000).map(|_| use_new_nonce(start));
        assert!(verdicts.filter(|verdict| *verdict == Err(Full)).count() > 2900);
        assert_eq!(consume(used, 1, start), Ok(NonceVerdict::Repeated));
        assert_eq!(consume(unused, 1, later), Ok(NonceVerdict::Stale));
        assert_eq!(consume(used, 2, later), Ok(NonceVerdict::Admitted));

        // Afterwards a flood evicts the record, and that makes the nonce stale.
        let verdicts = (0..3000).map(|_| use_new_nonce(later));
        let admitted = verdicts.filter(|verdict| *verdict == Ok(NonceVerdict::Admitted));
        assert_eq!(admitted.count(), 64);
        assert_eq!(consume(used, 2, later), Ok(NonceVerdict::Stale));
    }
}
