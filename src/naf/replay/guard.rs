//! Lets each right digest pass once, and counts wrong ones. It goes by this node's records, or by
//! those that nodes share in Redis.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use simgate_common::{clock, table::Full};
use simgate_proto::{UnixTime, identity::Fqdn};

use super::{
    nonce::{self, FRESH_FOR, NonceScope},
    records::NonceRecords,
    shares::NonceShares,
};
use crate::{
    config::Limits,
    naf::{connection::Connection, refusal::UaRefusal, subscriber::Subscriber},
    store::{Counters, NonceUse, NonceVerdict, Redis, Subject},
};

/// Each 401 makes some handsets bootstrap again, without end. So from this many wrong digests
/// within [`FAILURE_WINDOW`], they get 403.
const MAX_FAILURES: u32 = 5;
const FAILURE_WINDOW: Duration = Duration::from_secs(60);

/// A record's key in Redis is this, the nonce's id, and the B-TID.
const REDIS_KEY_PREFIX: &[u8] = b"simgate:nonce:";

/// All that the NAF remembers of the digests that it has seen.
pub(in crate::naf) struct ReplayGuard {
    /// Used only where there is no Redis.
    local: NonceRecords,
    redis: Option<Arc<Redis>>,
    shares: NonceShares,
    /// The wrong digests of each [`failure_subject`] since its last right one.
    failures: Counters,
}

/// A nonce and its count, as a request with a right digest used them.
pub(in crate::naf) struct UsedNonce<'a> {
    pub nonce: &'a str,
    pub count: u32,
    pub host: &'a Fqdn,
    pub subscriber: &'a Subscriber,
    pub connection: &'a Connection,
}

impl UsedNonce<'_> {
    fn scope(&self) -> NonceScope<'_> {
        scope(self.host, self.connection)
    }
}

impl ReplayGuard {
    pub(in crate::naf) fn new(limits: &Limits, redis: Option<Arc<Redis>>) -> Self {
        let capacity = limits.table_entries.get();
        Self {
            local: NonceRecords::new(capacity, Instant::now()),
            shares: NonceShares::new(limits, redis.as_ref()),
            failures: Counters::new("wrong", redis.clone(), capacity),
            redis,
        }
    }

    /// A nonce for a challenge. `None` while Redis is away, when no answer could be checked.
    pub(in crate::naf) fn issue_nonce(
        &self,
        host: &Fqdn,
        connection: &Connection,
    ) -> Option<String> {
        let scope = scope(host, connection);
        let Some(redis) = &self.redis else {
            return Some(self.local.issue(scope, Instant::now()));
        };
        let epoch = redis.epoch()?;
        let now = clock::now().seconds() as u32;
        Some(nonce::issue(&epoch.mac, now, scope))
    }

    /// Uses up a count, and forgets the sender's wrong digests. Call it only for a right digest.
    pub(in crate::naf) async fn admit(&self, used: &UsedNonce<'_>) -> Result<(), UaRefusal> {
        // The first try makes no record. A subscriber pays from their share only for a record that
        // is really needed, so that replays of their requests cannot drain it.
        let mut verdict = self.consume(used, None).await?;
        if verdict == NonceVerdict::NeedsRecord {
            // Boxed, so that the common case does not carry this one's state.
            verdict = Box::pin(self.begin_record(used)).await?;
        }
        match verdict {
            NonceVerdict::Admitted => Ok(()),
            NonceVerdict::Repeated => Err(UaRefusal::RepeatedCount),
            NonceVerdict::Stale | NonceVerdict::NeedsRecord => Err(UaRefusal::StaleNonce),
        }
    }

    /// Counts a wrong digest. Gives `refusal` back, or after too many one that brings no challenge.
    pub(in crate::naf) async fn count_failure(
        &self,
        claimed: &Subscriber,
        connection: &Connection,
        refusal: UaRefusal,
    ) -> UaRefusal {
        let subject = failure_subject(claimed, connection);
        match self.failures.add(&subject, FAILURE_WINDOW).await {
            Ok(count) if count >= MAX_FAILURES => UaRefusal::WrongDigestAgain,
            _ => refusal,
        }
    }

    pub(in crate::naf) fn sweep(&self, now: Instant) {
        self.local.sweep(now);
        self.shares.sweep(now);
        self.failures.sweep(now);
    }

    /// Pays for a record from the subscriber's share, and uses up the count in it.
    async fn begin_record(&self, used: &UsedNonce<'_>) -> Result<NonceVerdict, UaRefusal> {
        let network = used.connection.network();
        let paid = self.shares.take(used.subscriber, network).await;
        let ends = paid
            .map_err(UaRefusal::store)?
            .ok_or(UaRefusal::OverShare)?;
        self.consume(used, Some(ends)).await
    }

    /// Uses up a count. Without `new_record_ends`, no record is made for a nonce that has none.
    async fn consume(
        &self,
        used: &UsedNonce<'_>,
        new_record_ends: Option<UnixTime>,
    ) -> Result<NonceVerdict, UaRefusal> {
        let subject = failure_subject(used.subscriber, used.connection);
        if let Some(redis) = &self.redis {
            // The script clears the failures too, which saves a round trip.
            let failures_key = self.failures.key(&subject);
            let call = redis_call(redis, used, new_record_ends, failures_key)?;
            return redis.consume(call).await.map_err(UaRefusal::store);
        }
        let verdict = self.consume_locally(used, new_record_ends)?;
        if verdict == NonceVerdict::Admitted {
            let cleared = self.failures.clear(&subject).await;
            cleared.map_err(UaRefusal::store)?;
        }
        Ok(verdict)
    }

    fn consume_locally(
        &self,
        used: &UsedNonce<'_>,
        new_record_ends: Option<UnixTime>,
    ) -> Result<NonceVerdict, UaRefusal> {
        let id = self.local.verify(used.nonce, used.scope());
        let id = id.ok_or(UaRefusal::StaleNonce)?;
        let btid = used.subscriber.btid();
        let ends = new_record_ends.map(clock::instant);
        self.local
            .consume(id, btid, used.count, ends, Instant::now())
            .map_err(|Full| UaRefusal::Overloaded)
    }
}

/// Verifies the nonce under the epoch that this node knows, and makes the arguments of the script
/// that uses up its count.
fn redis_call(
    redis: &Redis,
    used: &UsedNonce<'_>,
    new_record_ends: Option<UnixTime>,
    failures_key: Vec<u8>,
) -> Result<NonceUse, UaRefusal> {
    let epoch = redis.epoch().ok_or_else(UaRefusal::without_redis)?;
    let id = nonce::verify(&epoch.mac, used.nonce, used.scope()).ok_or(UaRefusal::StaleNonce)?;
    let btid = used.subscriber.btid().as_str();
    let issued = UnixTime::from_seconds(id.issued().into());
    Ok(NonceUse {
        epoch,
        record: [REDIS_KEY_PREFIX, id.as_bytes(), btid.as_bytes()].concat(),
        count: used.count,
        fresh_until: issued.plus(FRESH_FOR),
        ends: new_record_ends,
        failures: failures_key,
    })
}

fn scope<'a>(host: &'a Fqdn, connection: &Connection) -> NonceScope<'a> {
    NonceScope {
        host,
        is_over_tls: connection.is_over_tls(),
    }
}

/// Whom a wrong digest counts against. The address is part of it, so that someone who has seen a
/// B-TID cannot earn its owner a 403 from elsewhere.
fn failure_subject<'a>(subscriber: &'a Subscriber, connection: &Connection) -> Subject<'a> {
    subscriber.subject().at(connection.network())
}
