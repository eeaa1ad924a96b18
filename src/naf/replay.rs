//! Lets each right digest pass once, and counts wrong ones: by this node's records, or by those that nodes share.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use simgate_proto::{UnixTime, identity::Fqdn};

use super::{
    Connection, Subscriber, UaRefusal,
    nonce::{self, FRESH, Nonces},
    share::Shares,
};
use crate::{
    config::Limits,
    store::{Counters, NonceUse, NonceVerdict, Redis, Subject},
};
use simgate_common::{clock, table::Full};

/// Each 401 makes some handsets bootstrap again, without end. From this many, they get 403.
const FAILURES: u32 = 5;
const FAILURE_WINDOW: Duration = Duration::from_secs(60);

pub(super) struct Replays {
    local: Nonces,
    shared: Option<Arc<Redis>>,
    shares: Shares,
    failures: Counters,
}

/// A nonce and its count, as a request with a right digest used them.
#[derive(Clone, Copy)]
struct Used<'a> {
    nonce: &'a str,
    count: u32,
    host: &'a Fqdn,
    subscriber: &'a Subscriber,
    connection: &'a Connection,
}

/// By address too, so that someone who has seen a B-TID cannot earn its owner a 403 from elsewhere.
fn sender<'a>(subscriber: &'a Subscriber, connection: &Connection) -> Subject<'a> {
    subscriber
        .subject()
        .at(connection.client.map(simgate_net::network))
}

impl Replays {
    pub(super) fn new(limits: &Limits, shared: Option<Arc<Redis>>) -> Self {
        let capacity = limits.table_entries.get();
        Self {
            shares: Shares::new(limits, shared.as_ref()),
            local: Nonces::new(capacity, Instant::now()),
            failures: Counters::new("wrong", shared.clone(), capacity),
            shared,
        }
    }

    /// `None` while Redis is away, when no answer to a challenge could be checked.
    pub(super) fn issue(&self, host: &Fqdn, tls: bool) -> Option<String> {
        Some(match &self.shared {
            Some(redis) => nonce::make(
                &redis.epoch()?.mac,
                clock::now().seconds() as u32,
                host,
                tls,
            ),
            None => self.local.issue(host, tls, Instant::now()),
        })
    }

    /// Uses up a count, and forgets the sender's wrong digests. Call it only for a right digest.
    pub(super) async fn admit(
        &self,
        text: &str,
        count: u32,
        host: &Fqdn,
        subscriber: &Subscriber,
        connection: &Connection,
    ) -> Result<(), UaRefusal> {
        let used = Used {
            nonce: text,
            count,
            host,
            subscriber,
            connection,
        };
        // The share is paid only for a record that is really needed, so that replays cannot drain it.
        let mut verdict = self.consume(&used, None).await?;
        if verdict == NonceVerdict::NeedsRecord {
            verdict = Box::pin(self.consume_first(&used)).await?;
        }
        match verdict {
            NonceVerdict::Admitted => Ok(()),
            NonceVerdict::Repeated => Err(UaRefusal::RepeatedCount),
            NonceVerdict::Stale | NonceVerdict::NeedsRecord => Err(UaRefusal::StaleNonce),
        }
    }

    async fn consume_first(&self, used: &Used<'_>) -> Result<NonceVerdict, UaRefusal> {
        let network = used.connection.client.map(simgate_net::network);
        let ends = self
            .shares
            .take(used.subscriber, network)
            .await
            .map_err(UaRefusal::store)?;
        self.consume(used, Some(ends.ok_or(UaRefusal::OverShare)?))
            .await
    }

    /// `ends` is for a new record. With `None`, none is made.
    async fn consume(
        &self,
        used: &Used<'_>,
        ends: Option<UnixTime>,
    ) -> Result<NonceVerdict, UaRefusal> {
        let Used {
            nonce,
            count,
            host,
            subscriber,
            connection,
        } = *used;
        let tls = connection.suite.is_some();
        let sender = &sender(subscriber, connection);
        let Some(redis) = &self.shared else {
            let stamp = self
                .local
                .verify(nonce, host, tls)
                .ok_or(UaRefusal::StaleNonce)?;
            let verdict = self.local.consume(
                stamp,
                subscriber.btid(),
                count,
                ends.map(clock::instant),
                Instant::now(),
            );
            let verdict = verdict.map_err(|Full| UaRefusal::Overloaded)?;
            if verdict == NonceVerdict::Admitted {
                self.failures
                    .clear(sender)
                    .await
                    .map_err(UaRefusal::store)?;
            }
            return Ok(verdict);
        };
        let epoch = redis
            .epoch()
            .ok_or_else(|| UaRefusal::Unavailable("Redis".into()))?;
        let stamp = nonce::open(&epoch.mac, nonce, host, tls).ok_or(UaRefusal::StaleNonce)?;
        let used = NonceUse {
            epoch,
            record: [
                b"simgate:nonce:",
                &stamp[..],
                subscriber.btid().as_str().as_bytes(),
            ]
            .concat(),
            count,
            fresh_until: UnixTime::from_seconds(nonce::made(&stamp).into()).plus(FRESH),
            ends,
            failures: self.failures.key(sender),
        };
        redis.consume(used).await.map_err(UaRefusal::store)
    }

    /// Counts a wrong digest, and gives the refusal for it.
    pub(super) async fn fail(
        &self,
        claimed: &Subscriber,
        connection: &Connection,
        refusal: UaRefusal,
    ) -> UaRefusal {
        match self
            .failures
            .add(&sender(claimed, connection), FAILURE_WINDOW)
            .await
        {
            Ok(count) if count >= FAILURES => UaRefusal::WrongDigestAgain,
            _ => refusal,
        }
    }

    pub(super) fn sweep(&self, now: Instant) {
        self.local.sweep(now);
        self.shares.sweep(now);
        self.failures.sweep(now);
    }
}
