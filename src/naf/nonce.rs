//! Nonces that cost nothing until used, and the record that lets each count pass once.
//!
//! A nonce with no record is fresh for five minutes, and a record is not evicted in that time. So losing a
//! record can cost a handset a challenge, but never allows a replay.

use std::{
    hash::{BuildHasher, RandomState},
    time::{Duration, Instant},
};

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use simgate_proto::identity::{Btid, Fqdn};

use crate::store::NonceVerdict;
use simgate_common::table::{Full, Table};

pub(super) const FRESH: Duration = Duration::from_secs(300);

/// Four octets of time, then randomness.
type Stamp = [u8; 16];

fn over(mac: &Hmac<Sha256>, stamp: &Stamp, host: &Fqdn, tls: bool) -> Hmac<Sha256> {
    mac.clone()
        .chain_update(stamp)
        .chain_update([u8::from(tls)])
        .chain_update(host.as_str())
}

/// `mac` is the epoch's.
pub(super) fn make(mac: &Hmac<Sha256>, time: u32, host: &Fqdn, tls: bool) -> String {
    let mut stamp: Stamp = rand::random();
    stamp[..4].copy_from_slice(&time.to_be_bytes());
    let tag = over(mac, &stamp, host, tls).finalize().into_bytes();
    // 33 octets need no padding; some handsets cut a value at `=`.
    BASE64_URL_SAFE_NO_PAD.encode([&stamp[..], &tag[..17]].concat())
}

pub(super) fn open(mac: &Hmac<Sha256>, nonce: &str, host: &Fqdn, tls: bool) -> Option<Stamp> {
    let mut bytes = [0; 33];
    BASE64_URL_SAFE_NO_PAD
        .decode_slice(nonce, &mut bytes)
        .ok()
        .filter(|length| *length == 33)?;
    let (stamp, tag) = bytes.split_first_chunk()?;
    over(mac, stamp, host, tls)
        .verify_truncated_left(tag)
        .ok()
        .map(|()| *stamp)
}

pub(super) fn made(stamp: &Stamp) -> u32 {
    u32::from_be_bytes([stamp[0], stamp[1], stamp[2], stamp[3]])
}

pub(super) struct Nonces {
    /// Keyed anew by each process. That is the epoch: records die with the process, and so do its nonces.
    mac: Hmac<Sha256>,
    start: Instant,
    /// By two keyed hashes of the stamp and the B-TID.
    records: Table<[u64; 2], Record>,
    hashers: [RandomState; 2],
}

/// Packed, since aligning `below` would add a third.
#[repr(Rust, packed(8))]
struct Record {
    /// In seconds from the start.
    made: u32,
    highest: u32,
    /// Bit `n` is set once the count `n + 1` below the highest has been used.
    below: u128,
}

impl Record {
    fn admit(&mut self, count: u32) -> bool {
        if count > self.highest {
            let rise = count - self.highest;
            self.below = self.below.unbounded_shl(rise) | 1u128.unbounded_shl(rise - 1);
            self.highest = count;
            return true;
        }
        let bit = (self.highest - count)
            .checked_sub(1)
            .map_or(0, |depth| 1u128.unbounded_shl(depth));
        let is_new = bit != 0 && self.below & bit == 0;
        self.below |= bit;
        is_new
    }
}

impl Nonces {
    pub(super) fn new(capacity: usize, start: Instant) -> Self {
        Self {
            mac: Hmac::new(&rand::random::<[u8; 64]>().into()),
            start,
            records: Table::new(capacity),
            hashers: Default::default(),
        }
    }

    pub(super) fn issue(&self, host: &Fqdn, tls: bool, now: Instant) -> String {
        make(&self.mac, (now - self.start).as_secs() as u32, host, tls)
    }

    /// The stamp of a nonce that this process made for this host and transport.
    pub(super) fn verify(&self, nonce: &str, host: &Fqdn, tls: bool) -> Option<Stamp> {
        open(&self.mac, nonce, host, tls)
    }

    /// Uses up a count. Call it only for a right digest.
    ///
    /// A new record lasts until `ends`, and at least while its nonce is fresh. With `None`, none is made.
    pub(super) fn consume(
        &self,
        stamp: Stamp,
        btid: &Btid,
        count: u32,
        ends: Option<Instant>,
        now: Instant,
    ) -> Result<NonceVerdict, Full> {
        let key = self
            .hashers
            .each_ref()
            .map(|hasher| hasher.hash_one((stamp, btid)));
        let mut shard = self.records.lock(&key);
        // Read under the lock: by an earlier reading, a record evicted meanwhile would look fresh.
        let now = now.max(Instant::now());
        if let Some(record) = shard.get(&key, now) {
            return Ok(if record.admit(count) {
                NonceVerdict::Admitted
            } else {
                NonceVerdict::Repeated
            });
        }
        let freshness = |made: u32| self.start + Duration::from_secs(made.into()) + FRESH;
        let fresh_until = freshness(made(&stamp));
        if now >= fresh_until {
            return Ok(NonceVerdict::Stale);
        }
        let Some(ends) = ends else {
            return Ok(NonceVerdict::NeedsRecord);
        };
        let record = Record {
            made: made(&stamp),
            highest: count,
            below: 0,
        };
        let may_evict = |record: &Record| freshness(record.made) <= now;
        shard.insert(key, record, ends.max(fresh_until), now, may_evict)?;
        Ok(NonceVerdict::Admitted)
    }

    pub(super) fn sweep(&self, now: Instant) {
        self.records.sweep(now);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
        })]

        #[test]
        fn a_count_passes_once_and_only_within_128_of_the_highest(counts in prop::collection::vec(0..400u32, 200)) {
            let mut record = Record { made: 0, highest: 1, below: 0 };
            let mut seen = BTreeSet::from([1]);
            for count in counts {
                let expected = count + 128 >= *seen.last().unwrap() && seen.insert(count);
                prop_assert_eq!(record.admit(count), expected);
            }
        }
    }

    #[test]
    fn a_nonce_serves_one_host_one_transport_and_one_process() {
        let (now, [a, b]) = (Instant::now(), ["a", "b"].map(|host| host.parse().unwrap()));
        let (ours, other) = (Nonces::new(64, now), Nonces::new(64, now));
        let nonce = ours.issue(&a, true, now);
        let tries = [
            (&ours, &a, true),
            (&ours, &b, true),
            (&ours, &a, false),
            (&other, &a, true),
        ];
        assert_eq!(
            tries.map(|(nonces, host, tls)| nonces.verify(&nonce, host, tls).is_some()),
            [true, false, false, false]
        );
    }

    #[test]
    fn a_brief_record_guards_its_nonce_until_that_is_stale() {
        let start = Instant::now();
        let host: Fqdn = "a".parse().unwrap();
        let btid: Btid = "a@b".parse().unwrap();
        let nonces = Nonces::new(64, start);
        let stamp = nonces
            .verify(&nonces.issue(&host, true, start), &host, true)
            .unwrap();
        let consume = |ends, now| nonces.consume(stamp, &btid, 1, ends, now).unwrap();
        let last_moment = start + FRESH - Duration::from_millis(1);

        assert_eq!(consume(None, start), NonceVerdict::NeedsRecord);
        assert_eq!(consume(Some(start), start), NonceVerdict::Admitted);
        assert_eq!(
            consume(Some(last_moment), last_moment),
            NonceVerdict::Repeated
        );
        assert_eq!(
            consume(Some(start + FRESH * 2), start + FRESH),
            NonceVerdict::Stale
        );
    }

    #[test]
    fn pressure_on_the_table_never_allows_a_replay() {
        let (start, host, btid) = (Instant::now(), "a".parse().unwrap(), "a@b".parse().unwrap());
        let (nonces, later) = (Nonces::new(64, start), start + FRESH);
        let stamp = |now| {
            nonces
                .verify(&nonces.issue(&host, true, now), &host, true)
                .unwrap()
        };
        let consume =
            |stamp, count, now| nonces.consume(stamp, &btid, count, Some(start + FRESH * 12), now);
        let (used, unused) = (stamp(start), stamp(start));
        assert_eq!(consume(used, 1, start), Ok(NonceVerdict::Admitted));

        assert!(
            (0..3000)
                .filter(|_| consume(stamp(start), 1, start) == Err(Full))
                .count()
                > 2900
        );
        assert_eq!(consume(used, 1, start), Ok(NonceVerdict::Repeated));
        assert_eq!(consume(unused, 1, later), Ok(NonceVerdict::Stale));
        assert_eq!(consume(used, 2, later), Ok(NonceVerdict::Admitted));

        assert_eq!(
            (0..3000)
                .filter(|_| consume(stamp(later), 1, later) == Ok(NonceVerdict::Admitted))
                .count(),
            64
        );
        assert_eq!(consume(used, 2, later), Ok(NonceVerdict::Stale));
    }
}
