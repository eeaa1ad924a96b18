//! A limit on how often something may happen: a token bucket whose whole state is one instant.

use std::time::{Duration, Instant};

/// An allowance of `burst` at once, and then of one more for each `interval`.
///
/// It holds no state itself. For each party that it limits, the caller keeps the time at which that
/// party's allowance will be full again. Each use puts that time one interval later, so a party
/// whose time has passed can be forgotten.
pub struct Rate {
    /// How many uses a full allowance holds.
    pub burst: u32,
    /// How long it takes to earn back one use.
    pub interval: Duration,
}

impl Rate {
    /// Takes one use from the allowance that is full again at `full_at`, or is full now if `None`.
    ///
    /// It returns the new time to keep. If nothing is left, it fails with how long to wait.
    pub fn take(&self, full_at: Option<Instant>, now: Instant) -> Result<Instant, Duration> {
        let full_at = full_at.unwrap_or(now).max(now) + self.interval;
        let time_to_fill_from_empty = self.interval * self.burst;
        let wait = (full_at - now).saturating_sub(time_to_fill_from_empty);
        if wait.is_zero() {
            Ok(full_at)
        } else {
            Err(wait)
        }
    }
}
