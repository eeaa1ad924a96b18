//! Shields a remote BSF from made-up B-TIDs.
//!
//! Anyone can name a B-TID, and the NAF must ask the BSF before it can tell whether it is real. So
//! the NAF counts *misses*: questions that the BSF refuses, or whose B-TID it does not know. A
//! question that yields a key costs its requester nothing.
//!
//! 1. A miss is remembered for a moment, and the same question gets the same answer meanwhile.
//! 2. Each address has an allowance of misses, and so have all addresses together.
//! 3. Beyond those, a connection with no miss of its own waits in a queue at its address. So a
//!    handset gets through while a neighbour behind the same NAT floods. Any other is refused.
//! 4. Only so many questions are in flight at once.
//!
//! An allowance or a queue is kept as a single time, which [`Rate`] explains.

use std::{
    net::IpAddr,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use simgate_common::{clock, rate::Rate, table::Table};
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::source::keys::{KeyAnswer, KeyError, KeyRequest, KeySource};

const MISSES_PER_ADDRESS: Rate = Rate {
    burst: 100,
    interval: Duration::from_millis(50),
};

const MISSES_IN_ALL: Rate = Rate {
    burst: 2000,
    interval: Duration::from_millis(2),
};

/// The burst is the length of the queue, which takes two seconds to pass.
const QUEUE_PER_ADDRESS: Rate = Rate {
    burst: 40,
    interval: Duration::from_millis(50),
};

/// All queues together have an allowance as large as that for misses.
const QUEUES_IN_ALL: Rate = MISSES_IN_ALL;

/// How long a miss is held against its address and its connection.
const SUSPICION_PERIOD: Duration = Duration::from_secs(10);

const MAX_IN_FLIGHT: usize = 128;

/// How long a question waits to become one of those in flight.
const PERMIT_TIMEOUT: Duration = Duration::from_secs(2);

/// How long a miss is answered from memory. It is short, because someone who listens on Ub can name
/// a B-TID a moment before it exists.
const MISS_LIFETIME: Duration = Duration::from_secs(2);

const MAX_REMEMBERED_MISSES: usize = 65_536;

/// The client on whose behalf the NAF asks for a key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(in crate::naf) struct Requester {
    pub address: Option<IpAddr>,
    /// Tells its connection from others, if that is to one of our own listeners.
    pub connection: Option<u64>,
}

impl Requester {
    /// For looking up again a key that its client has already proved to hold.
    pub(in crate::naf) const UNSPECIFIED: Self = Self {
        address: None,
        connection: None,
    };

    fn network(self) -> Option<IpAddr> {
        self.address.map(simgate_net::network)
    }
}

/// Whether the key that is asked for is known to have existed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum KeyHistory {
    /// The question is no guess, so no allowance holds it back.
    GivenBefore,
    NeverSeen,
}

/// Decides which questions reach a remote BSF, and when.
pub(super) struct BsfThrottle {
    recent_misses: Table<KeyRequest, KeyError>,
    /// When each address's allowance of misses will be whole again.
    address_allowances: Table<Option<IpAddr>, Instant>,
    /// When [`MISSES_IN_ALL`] will be whole again.
    total_allowance: Mutex<Instant>,
    /// Connections that have missed lately, or are in a queue. The address is part of the key,
    /// since a forwarder's connection carries many clients.
    suspects: Table<Requester, ()>,
    /// When each address's queue will be empty.
    address_queues: Table<Option<IpAddr>, Instant>,
    /// When [`QUEUES_IN_ALL`] will be whole again.
    all_queues: Mutex<Instant>,
    in_flight: Semaphore,
}

impl BsfThrottle {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            recent_misses: Table::new(capacity.min(MAX_REMEMBERED_MISSES)),
            address_allowances: Table::new(capacity),
            total_allowance: Mutex::new(Instant::now()),
            suspects: Table::new(capacity),
            address_queues: Table::new(capacity),
            all_queues: Mutex::new(Instant::now()),
            in_flight: Semaphore::new(MAX_IN_FLIGHT),
        }
    }

    /// Asks `source` for a key, if and when the limits allow it.
    pub(super) async fn ask(
        &self,
        source: &dyn KeySource,
        request: &KeyRequest,
        requester: Requester,
        history: KeyHistory,
    ) -> Result<KeyAnswer, KeyError> {
        if let Some(miss) = self.recall_miss(request) {
            return Err(miss);
        }
        let mut permit = self.acquire_permit().await?;
        let must_queue =
            history == KeyHistory::NeverSeen && !self.has_allowance(requester, Instant::now());
        if must_queue {
            drop(permit);
            self.wait_in_queue(requester).await?;
            permit = self.acquire_permit().await?;
        }

        let outcome = match source.key(request).await {
            Ok(answer) if answer.expires <= clock::now() => Err(KeyError::Unknown),
            outcome => outcome,
        };
        if let Err(miss @ (KeyError::Unknown | KeyError::Refused(_))) = &outcome {
            let now = Instant::now();
            // A place in the queue has been paid for already.
            if !must_queue {
                self.charge_miss(requester, now);
            }
            self.remember_miss(request, miss, now);
        } else if must_queue {
            self.refund_place_in_queue(requester, Instant::now());
        }
        drop(permit);
        outcome
    }

    pub(super) fn sweep(&self, now: Instant) {
        self.recent_misses.sweep(now);
        self.address_allowances.sweep(now);
        self.suspects.sweep(now);
        self.address_queues.sweep(now);
    }

    fn recall_miss(&self, request: &KeyRequest) -> Option<KeyError> {
        let mut misses = self.recent_misses.lock(request);
        misses.get(request, Instant::now()).cloned()
    }

    fn remember_miss(&self, request: &KeyRequest, miss: &KeyError, now: Instant) {
        let mut misses = self.recent_misses.lock(request);
        misses.force(request.clone(), miss.clone(), now + MISS_LIFETIME, now);
    }

    async fn acquire_permit(&self) -> Result<SemaphorePermit<'_>, KeyError> {
        match tokio::time::timeout(PERMIT_TIMEOUT, self.in_flight.acquire()).await {
            Ok(Ok(permit)) => Ok(permit),
            _ => Err(KeyError::Unavailable(
                "too many questions are waiting for it".into(),
            )),
        }
    }

    /// Whether the requester could afford one more miss. It takes nothing from the allowances.
    fn has_allowance(&self, requester: Requester, now: Instant) -> bool {
        let network = requester.network();
        let whole_at = self
            .address_allowances
            .lock(&network)
            .get(&network, now)
            .copied();
        // An address with no recent miss is not held back by the misses of others.
        if whole_at.is_none() {
            return true;
        }
        if MISSES_PER_ADDRESS.take(whole_at, now).is_err() {
            return false;
        }
        let total_whole_at = *self.total_allowance.lock();
        MISSES_IN_ALL.take(Some(total_whole_at), now).is_ok()
    }

    fn charge_miss(&self, requester: Requester, now: Instant) {
        self.suspects
            .lock(&requester)
            .force(requester, (), now + SUSPICION_PERIOD, now);

        let network = requester.network();
        let mut allowances = self.address_allowances.lock(&network);
        let mut total = self.total_allowance.lock();
        // The miss has happened, so the address pays for it even if that overdraws its allowance.
        let before = allowances.get(&network, now).map_or(now, |at| now.max(*at));
        let whole_at = before + MISSES_PER_ADDRESS.interval;
        allowances.force(network, whole_at, whole_at + SUSPICION_PERIOD, now);
        if let Ok(whole_at) = MISSES_IN_ALL.take(Some(*total), now) {
            *total = whole_at;
        }
    }

    async fn wait_in_queue(&self, requester: Requester) -> Result<(), KeyError> {
        let Some(wait) = self.take_place_in_queue(requester, Instant::now()) else {
            return Err(KeyError::Unavailable(
                "not asked, after too many unknown B-TIDs".into(),
            ));
        };
        tokio::time::sleep(wait).await;
        Ok(())
    }

    /// Says how long to wait. `None` if the requester may not queue, or the queue is full.
    fn take_place_in_queue(&self, requester: Requester, now: Instant) -> Option<Duration> {
        let mut suspects = self.suspects.lock(&requester);
        if requester.connection.is_none() || suspects.get(&requester, now).is_some() {
            return None;
        }
        let network = requester.network();
        let mut queues = self.address_queues.lock(&network);
        let mut all_queues = self.all_queues.lock();
        let before = queues.get(&network, now).copied();
        let empty_at = QUEUE_PER_ADDRESS.take(before, now).ok()?;
        *all_queues = QUEUES_IN_ALL.take(Some(*all_queues), now).ok()?;
        queues.force(network, empty_at, empty_at, now);
        suspects.force(requester, (), now + SUSPICION_PERIOD, now);
        Some(empty_at - now - QUEUE_PER_ADDRESS.interval)
    }

    /// A question that queued and was no miss costs its requester and their neighbours nothing.
    fn refund_place_in_queue(&self, requester: Requester, now: Instant) {
        self.suspects.lock(&requester).remove(&requester);
        let network = requester.network();
        if let Some(empty_at) = self.address_queues.lock(&network).get(&network, now) {
            give_back(&QUEUE_PER_ADDRESS, empty_at);
        }
        give_back(&QUEUES_IN_ALL, &mut self.all_queues.lock());
    }
}

/// Undoes one [`Rate::take`].
fn give_back(rate: &Rate, whole_at: &mut Instant) {
    if let Some(earlier) = whole_at.checked_sub(rate.interval) {
        *whole_at = earlier;
    }
}
