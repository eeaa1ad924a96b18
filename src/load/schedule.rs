//! When each operation is due.
//!
//! Flat out, an operation is due as soon as a worker is free. At a fixed rate, operation number `n`
//! is due `n / rate` seconds after the start, however the server keeps up. Latency counts from that
//! time, so a server that stalls is charged for every operation that it kept waiting, and not only
//! for those that were under way.

use std::{
    io,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicU64, Ordering},
    },
    thread,
    time::{Duration, Instant},
};

use tokio::sync::Semaphore;

use super::{plan::LoadPlan, tally::OperationKind};

/// Operations that fall due closer together than this are released together.
const SHORTEST_PAUSE: Duration = Duration::from_micros(100);

/// The pacing thread looks at least this often whether the run is over.
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

/// An operation that is still unsent this long after it fell due counts as failed.
const OVERDUE_AFTER: Duration = Duration::from_secs(1);

/// An operation that a worker is to carry out now.
#[derive(Clone, Copy)]
pub(super) struct DueOperation {
    pub kind: OperationKind,
    pub due: Instant,
}

/// Hands the operations of one run out to its workers.
pub(super) struct Schedule {
    start: Instant,
    /// How long after the start the run was cut short, if it was.
    cut_after: OnceLock<Duration>,
    rate: Option<u32>,
    /// How many operations there are to be.
    total: u64,
    bootstrap_percent: u64,
    /// How many operations workers have asked for.
    taken: AtomicU64,
    /// At a fixed rate, a permit for each operation that is due. Closing it ends any run.
    released: Semaphore,
}

impl Schedule {
    /// Starts the clock.
    pub(super) fn begin(plan: &LoadPlan) -> io::Result<Arc<Self>> {
        let schedule = Arc::new(Self {
            start: Instant::now(),
            cut_after: OnceLock::new(),
            rate: plan.rate,
            total: plan.count.unwrap_or(u64::MAX),
            bootstrap_percent: plan.bootstrap_percent,
            taken: AtomicU64::new(0),
            released: Semaphore::new(0),
        });
        if schedule.total == 0 {
            schedule.end();
        } else if let Some(rate) = plan.rate {
            // It has a thread, since tokio's timers would add a millisecond or two to each latency.
            let pacer = schedule.clone();
            thread::Builder::new().spawn(move || pacer.pace(rate))?;
        }
        Ok(schedule)
    }

    /// Waits for the next operation. `None` when the run is over.
    pub(super) async fn next(&self) -> Option<DueOperation> {
        if self.rate.is_some() {
            let permit = self.released.acquire().await.ok()?;
            permit.forget();
        } else if self.released.is_closed() {
            return None;
        }

        let number = self.taken.fetch_add(1, Ordering::Relaxed);
        if number + 1 >= self.total {
            self.end();
        }
        if number >= self.total {
            return None;
        }
        let due = match self.rate {
            Some(rate) => self.due_time(number, rate),
            None => Instant::now(),
        };
        Some(DueOperation {
            kind: self.kind_of(number),
            due,
        })
    }

    /// Ends the run before its count is reached.
    pub(super) fn cut_short(&self) {
        self.cut_after.get_or_init(|| self.start.elapsed());
        self.end();
    }

    /// How long the run took. It counts up to the cut, so that a last slow answer does not lower
    /// the rate.
    pub(super) fn length(&self) -> Duration {
        match self.cut_after.get() {
            Some(length) => *length,
            None => self.start.elapsed(),
        }
    }

    /// How many operations fell due and found no free connection before the end.
    pub(super) fn unsent(&self) -> u64 {
        self.released.available_permits() as u64
    }

    /// How many of the unsent had waited for longer than [`OVERDUE_AFTER`].
    pub(super) fn overdue(&self) -> u64 {
        let (Some(rate), Some(length)) = (self.rate, self.cut_after.get()) else {
            return 0;
        };
        let due_long_ago = operations_in(length.saturating_sub(OVERDUE_AFTER), rate);
        let taken = self.taken.load(Ordering::Relaxed);
        due_long_ago.saturating_sub(taken).min(self.unsent())
    }

    /// Releases each operation when it falls due, until the run is over.
    fn pace(&self, rate: u32) {
        let mut released = 0;
        while !self.released.is_closed() {
            // The first operation is due at the very start.
            let due_by_now = operations_in(self.start.elapsed(), rate) + 1;
            let due_by_now = due_by_now.min(self.total);
            self.released.add_permits((due_by_now - released) as usize);
            released = due_by_now;

            let next = self.due_time(released, rate);
            let pause = next.saturating_duration_since(Instant::now());
            thread::sleep(pause.clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
        }
    }

    fn due_time(&self, number: u64, rate: u32) -> Instant {
        self.start + Duration::from_secs(number) / rate
    }

    /// Spreads the bootstraps evenly. Each operation adds the percentage to a running sum, and is a
    /// bootstrap if that takes the sum to or past a multiple of 100.
    fn kind_of(&self, number: u64) -> OperationKind {
        let sum = (number % 100) * self.bootstrap_percent;
        if sum % 100 < self.bootstrap_percent {
            OperationKind::Bootstrap
        } else {
            OperationKind::Request
        }
    }

    fn end(&self) {
        self.released.close();
    }
}

/// How many whole intervals between operations fit into a span of time.
fn operations_in(span: Duration, rate: u32) -> u64 {
    (span * rate).as_secs()
}
