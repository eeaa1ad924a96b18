//! Shields a remote BSF from made-up B-TIDs. A question that yields a key costs its asker nothing.

use std::{
    net::IpAddr,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use tokio::sync::Semaphore;

use crate::{
    clock, net,
    seam::keys::{KeyAnswer, KeyError, KeyRequest, KeySource},
    table::{Rate, Table},
};

/// A tenth of the address's, so that a neighbour behind the same NAT cannot use that up on one connection.
const EACH_CONNECTION: Rate = Rate { burst: 10, interval: Duration::from_millis(500) };
const EACH_ADDRESS: Rate = Rate { burst: 100, interval: Duration::from_millis(50) };
const IN_ALL: Rate = Rate { burst: 2000, interval: Duration::from_millis(2) };

const SUSPICION: Duration = Duration::from_secs(10);

const IN_FLIGHT: usize = 128;
const LONGEST_WAIT: Duration = Duration::from_secs(2);

/// Short, because a listener on Ub can name a B-TID a moment before it exists.
const REMEMBERED: Duration = Duration::from_secs(2);

/// Who makes the NAF ask for a key.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Asker {
    pub address: Option<IpAddr>,
    /// The number of the connection, on one of our own listeners and after the handshake.
    pub connection: Option<u64>,
}

pub(super) struct Throttle {
    refusals: Table<KeyRequest, KeyError>,
    /// When each allowance will be whole again.
    addresses: Table<Option<IpAddr>, Instant>,
    /// With the address, since a forwarder's connection carries many clients.
    connections: Table<Asker, Instant>,
    all: Mutex<Instant>,
    turns: Semaphore,
}

impl Throttle {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            refusals: Table::new(capacity.min(65_536)),
            addresses: Table::new(capacity),
            connections: Table::new(capacity),
            all: Instant::now().into(),
            turns: Semaphore::new(IN_FLIGHT),
        }
    }

    /// An address with no recent miss is not held back by the misses of others.
    fn allows(&self, asker: Asker, now: Instant) -> bool {
        let own = self.connections.lock(&asker).get(&asker, now).copied();
        if EACH_CONNECTION.take(own, now).is_err() {
            return false;
        }
        let network = asker.address.map(net::network);
        let Some(whole) = self.addresses.lock(&network).get(&network, now).copied() else { return true };
        EACH_ADDRESS.take(Some(whole), now).is_ok() && IN_ALL.take(Some(*self.all.lock()), now).is_ok()
    }

    fn charge(&self, asker: Asker, now: Instant) {
        if asker.connection.is_some() {
            let mut shard = self.connections.lock(&asker);
            let whole = shard.get(&asker, now).map_or(now, |whole| *whole) + EACH_CONNECTION.interval;
            shard.force(asker, whole, whole, now);
        }
        let network = asker.address.map(net::network);
        let (mut shard, mut all) = (self.addresses.lock(&network), self.all.lock());
        let whole = shard.get(&network, now).map_or(now, |whole| now.max(*whole)) + EACH_ADDRESS.interval;
        shard.force(network, whole, whole + SUSPICION, now);
        *all = IN_ALL.take(Some(*all), now).unwrap_or(*all);
    }

    /// `is_known` says that the BSF has given this key before, so the question is no guess.
    pub(super) async fn ask(
        &self,
        source: &dyn KeySource,
        request: &KeyRequest,
        asker: Asker,
        is_known: bool,
    ) -> Result<KeyAnswer, KeyError> {
        if let Some(refusal) = self.refusals.lock(request).get(request, Instant::now()) {
            return Err(refusal.clone());
        }
        let turn = tokio::time::timeout(LONGEST_WAIT, self.turns.acquire()).await;
        let _turn =
            turn.map_err(|_| KeyError::Unavailable("too many questions are waiting for it".into()))?;
        if !is_known && !self.allows(asker, Instant::now()) {
            return Err(KeyError::Unavailable("not asked, after too many unknown B-TIDs".into()));
        }
        let outcome = source.key(request).await;
        let outcome =
            outcome.and_then(
                |answer| if answer.expires > clock::now() { Ok(answer) } else { Err(KeyError::Unknown) },
            );
        if let Err(refusal @ (KeyError::Unknown | KeyError::Refused(_))) = &outcome {
            let now = Instant::now();
            self.charge(asker, now);
            self.refusals.lock(request).force(request.clone(), refusal.clone(), now + REMEMBERED, now);
        }
        outcome
    }

    pub(super) fn sweep(&self, now: Instant) {
        self.refusals.sweep(now);
        self.addresses.sweep(now);
        self.connections.sweep(now);
    }
}
