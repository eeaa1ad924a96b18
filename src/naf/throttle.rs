//! Shields a remote BSF from made-up B-TIDs. A question that yields a key costs its asker nothing.

use std::{
    net::IpAddr,
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use crate::{
    clock, net,
    seam::keys::{KeyAnswer, KeyError, KeyRequest, KeySource},
    table::{Rate, Table},
};

const EACH_ADDRESS: Rate = Rate { burst: 100, interval: Duration::from_millis(50) };
const IN_ALL: Rate = Rate { burst: 2000, interval: Duration::from_millis(2) };

/// Short, because a listener on Ub can name a B-TID a moment before it exists.
const REMEMBERED: Duration = Duration::from_secs(2);

pub(super) struct Throttle {
    refusals: Table<KeyRequest, KeyError>,
    /// When each allowance will be whole again.
    addresses: Table<Option<IpAddr>, Instant>,
    all: Mutex<Instant>,
}

impl Throttle {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            refusals: Table::new(capacity.min(65_536)),
            addresses: Table::new(capacity),
            all: Instant::now().into(),
        }
    }

    fn take(&self, network: Option<IpAddr>, now: Instant) -> Option<()> {
        let (mut shard, mut all) = (self.addresses.lock(&network), self.all.lock());
        let whole = EACH_ADDRESS.take(shard.get(&network, now).copied(), now).ok()?;
        *all = IN_ALL.take(Some(*all), now).ok()?;
        shard.force(network, whole, whole, now);
        Some(())
    }

    fn refund(&self, network: Option<IpAddr>, now: Instant) {
        self.addresses
            .lock(&network)
            .get(&network, now)
            .into_iter()
            .for_each(|whole| *whole -= EACH_ADDRESS.interval);
        *self.all.lock() -= IN_ALL.interval;
    }

    pub(super) async fn ask(
        &self,
        source: &dyn KeySource,
        request: &KeyRequest,
        client: Option<IpAddr>,
    ) -> Result<KeyAnswer, KeyError> {
        let (network, now) = (client.map(net::network), Instant::now());
        if let Some(refusal) = self.refusals.lock(request).get(request, now) {
            return Err(refusal.clone());
        }
        self.take(network, now)
            .ok_or_else(|| KeyError::Unavailable("not asked, after too many unknown B-TIDs".into()))?;
        let outcome = source.key(request).await;
        let outcome =
            outcome.and_then(
                |answer| if answer.expires > clock::now() { Ok(answer) } else { Err(KeyError::Unknown) },
            );
        let now = Instant::now();
        match &outcome {
            Ok(_) => self.refund(network, now),
            Err(KeyError::Unavailable(_)) => {}
            Err(refusal) => {
                self.refusals.lock(request).force(request.clone(), refusal.clone(), now + REMEMBERED, now)
            }
        }
        outcome
    }

    pub(super) fn sweep(&self, now: Instant) {
        self.refusals.sweep(now);
        self.addresses.sweep(now);
    }
}
