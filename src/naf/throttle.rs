//! Shields a remote BSF from made-up B-TIDs. A question that yields a key costs its asker nothing.

use std::{
    net::IpAddr,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::source::keys::{KeyAnswer, KeyError, KeyRequest, KeySource};
use simgate_common::{
    clock,
    table::{Rate, Table},
};

const EACH_ADDRESS: Rate = Rate {
    burst: 100,
    interval: Duration::from_millis(50),
};
const IN_ALL: Rate = Rate {
    burst: 2000,
    interval: Duration::from_millis(2),
};

/// Beyond those, a connection with no miss of its own waits in line at its address. So a handset gets through
/// while a neighbour behind the same NAT floods. The burst is the length of the line: two seconds.
const LINE: Rate = Rate {
    burst: 40,
    interval: Duration::from_millis(50),
};

/// How long a miss is held against its address and its connection.
const SUSPICION: Duration = Duration::from_secs(10);

const IN_FLIGHT: usize = 128;
const LONGEST_WAIT: Duration = Duration::from_secs(2);

/// Short, because a listener on Ub can name a B-TID a moment before it exists.
const REMEMBERED: Duration = Duration::from_secs(2);

/// Who makes the NAF ask for a key.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Asker {
    pub address: Option<IpAddr>,
    /// Tells its connection from others, if that is to one of our own listeners.
    pub connection: Option<u64>,
}

pub(super) struct Throttle {
    refusals: Table<KeyRequest, KeyError>,
    /// When each allowance will be whole again.
    addresses: Table<Option<IpAddr>, Instant>,
    all: Mutex<Instant>,
    /// Connections that have missed lately, or are in line. With the address, since a forwarder's carries many.
    suspects: Table<Asker, ()>,
    /// When each address's line will be empty.
    lines: Table<Option<IpAddr>, Instant>,
    /// All lines together have an allowance like [`IN_ALL`].
    all_lines: Mutex<Instant>,
    turns: Semaphore,
}

impl Throttle {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            refusals: Table::new(capacity.min(65_536)),
            addresses: Table::new(capacity),
            suspects: Table::new(capacity),
            lines: Table::new(capacity),
            all_lines: Instant::now().into(),
            all: Instant::now().into(),
            turns: Semaphore::new(IN_FLIGHT),
        }
    }

    /// An address with no recent miss is not held back by the misses of others.
    fn allows(&self, asker: Asker, now: Instant) -> bool {
        let network = asker.address.map(simgate_net::network);
        let Some(whole) = self.addresses.lock(&network).get(&network, now).copied() else {
            return true;
        };
        EACH_ADDRESS.take(Some(whole), now).is_ok()
            && IN_ALL.take(Some(*self.all.lock()), now).is_ok()
    }

    fn charge(&self, asker: Asker, now: Instant) {
        self.suspects
            .lock(&asker)
            .force(asker, (), now + SUSPICION, now);
        let network = asker.address.map(simgate_net::network);
        let (mut shard, mut all) = (self.addresses.lock(&network), self.all.lock());
        let whole = shard
            .get(&network, now)
            .map_or(now, |whole| now.max(*whole))
            + EACH_ADDRESS.interval;
        shard.force(network, whole, whole + SUSPICION, now);
        *all = IN_ALL.take(Some(*all), now).unwrap_or(*all);
    }

    /// Takes a place in the line, and says how long to wait. `None` if the asker may not, or the line is full.
    fn join_line(&self, asker: Asker, now: Instant) -> Option<Duration> {
        let mut suspects = self.suspects.lock(&asker);
        if asker.connection.is_none() || suspects.get(&asker, now).is_some() {
            return None;
        }
        let network = asker.address.map(simgate_net::network);
        let mut lines = self.lines.lock(&network);
        let mut all_lines = self.all_lines.lock();
        let empty = LINE.take(lines.get(&network, now).copied(), now).ok()?;
        *all_lines = IN_ALL.take(Some(*all_lines), now).ok()?;
        lines.force(network, empty, empty, now);
        suspects.force(asker, (), now + SUSPICION, now);
        Some(empty - now - LINE.interval)
    }

    /// For one who waited in line and got a key, which costs them and their neighbours nothing.
    fn leave_line(&self, asker: Asker, now: Instant) {
        self.suspects.lock(&asker).remove(&asker);
        let network = asker.address.map(simgate_net::network);
        if let Some(empty) = self.lines.lock(&network).get(&network, now) {
            *empty = empty.checked_sub(LINE.interval).unwrap_or(*empty);
        }
        let mut all_lines = self.all_lines.lock();
        *all_lines = all_lines.checked_sub(IN_ALL.interval).unwrap_or(*all_lines);
    }

    async fn turn(&self) -> Result<SemaphorePermit<'_>, KeyError> {
        let turn = tokio::time::timeout(LONGEST_WAIT, self.turns.acquire()).await;
        turn.ok()
            .and_then(Result::ok)
            .ok_or_else(|| KeyError::Unavailable("too many questions are waiting for it".into()))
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
        let mut turn = self.turn().await?;
        let must_wait = !is_known && !self.allows(asker, Instant::now());
        if must_wait {
            drop(turn);
            let wait = self.join_line(asker, Instant::now());
            let wait = wait.ok_or_else(|| {
                KeyError::Unavailable("not asked, after too many unknown B-TIDs".into())
            })?;
            tokio::time::sleep(wait).await;
            turn = self.turn().await?;
        }
        let outcome = source.key(request).await;
        let outcome = outcome.and_then(|answer| {
            if answer.expires > clock::now() {
                Ok(answer)
            } else {
                Err(KeyError::Unknown)
            }
        });
        if let Err(refusal @ (KeyError::Unknown | KeyError::Refused(_))) = &outcome {
            let now = Instant::now();
            // A place in the line has been paid for already.
            if !must_wait {
                self.charge(asker, now);
            }
            self.refusals.lock(request).force(
                request.clone(),
                refusal.clone(),
                now + REMEMBERED,
                now,
            );
        } else if must_wait {
            self.leave_line(asker, Instant::now());
        }
        drop(turn);
        outcome
    }

    pub(super) fn sweep(&self, now: Instant) {
        self.refusals.sweep(now);
        self.addresses.sweep(now);
        self.suspects.sweep(now);
        self.lines.sweep(now);
    }
}
