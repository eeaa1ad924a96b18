//! When each operation is due. At a fixed rate that does not depend on how the server keeps up.

use std::{
    sync::{
        Arc, OnceLock,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use tokio::sync::Semaphore;

use super::Plan;

/// Operations that fall due closer together than this are released together.
const SHORTEST_PAUSE: Duration = Duration::from_micros(100);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

pub(super) struct Turn {
    pub due: Instant,
    pub is_bootstrap: bool,
}

pub(super) struct Schedule {
    start: Instant,
    ended: OnceLock<Duration>,
    rate: Option<u32>,
    /// How many operations there are to be.
    total: u64,
    bootstraps: u64,
    taken: AtomicU64,
    /// At a fixed rate, a permit for each operation that is due. Closing it ends any run.
    released: Semaphore,
}

impl Schedule {
    pub(super) fn begin(plan: &Plan) -> std::io::Result<Arc<Self>> {
        let this = Arc::new(Self {
            start: Instant::now(),
            ended: OnceLock::new(),
            rate: plan.rate,
            total: plan.count.unwrap_or(u64::MAX),
            bootstraps: plan.bootstraps,
            taken: AtomicU64::new(0),
            released: Semaphore::new(0),
        });
        if this.total == 0 {
            this.end();
        } else if let Some(rate) = plan.rate {
            // tokio's timers would add a millisecond or two to each latency.
            let pacer = this.clone();
            std::thread::Builder::new().spawn(move || pacer.pace(rate))?;
        }
        Ok(this)
    }

    fn due(&self, number: u64, rate: u32) -> Instant {
        self.start + Duration::from_secs(number) / rate
    }

    fn pace(&self, rate: u32) {
        let mut released = 0;
        while !self.released.is_closed() {
            let due = ((self.start.elapsed() * rate).as_secs() + 1).min(self.total);
            self.released.add_permits((due - released) as usize);
            released = due;
            let pause = self
                .due(released, rate)
                .saturating_duration_since(Instant::now());
            std::thread::sleep(pause.clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
        }
    }

    /// Waits for the next operation. `None` when the run is over.
    pub(super) async fn next(&self) -> Option<Turn> {
        match self.rate {
            Some(_) => self.released.acquire().await.ok()?.forget(),
            None if self.released.is_closed() => return None,
            None => {}
        }
        let number = self.taken.fetch_add(1, Ordering::Relaxed);
        if number + 1 >= self.total {
            self.end();
        }
        (number < self.total).then(|| Turn {
            due: self
                .rate
                .map_or_else(Instant::now, |rate| self.due(number, rate)),
            is_bootstrap: number % 100 * self.bootstraps % 100 < self.bootstraps,
        })
    }

    fn end(&self) {
        self.released.close();
    }

    /// Those of the unsent that had waited for over a second.
    pub(super) fn overdue(&self) -> u64 {
        let (Some(rate), taken) = (self.rate, self.taken.load(Ordering::Relaxed)) else {
            return 0;
        };
        let late = self.ended.get().map_or(Duration::ZERO, |ended| {
            ended.saturating_sub(Duration::from_secs(1))
        });
        (late * rate)
            .as_secs()
            .saturating_sub(taken)
            .min(self.unsent())
    }

    /// Ends the run before its count is reached.
    pub(super) fn cut(&self) {
        self.ended.get_or_init(|| self.start.elapsed());
        self.end();
    }

    /// Up to the cut, so that a last slow answer does not lower the rate.
    pub(super) fn length(&self) -> Duration {
        self.ended
            .get()
            .copied()
            .unwrap_or_else(|| self.start.elapsed())
    }

    /// Operations that fell due and found no free connection before the end.
    pub(super) fn unsent(&self) -> u64 {
        self.released.available_permits() as u64
    }
}
