//! Counts how each subscriber's recent challenges have ended, for diagnosis alone.
//!
//! A handset that dislikes a challenge often just drops it, and a card with the wrong idea of SQN
//! asks to resynchronise again and again. No single request shows either fault.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Result;
use simgate_proto::identity::Impi;

use crate::{
    observe::{Diagnosis, Event, Recorder},
    source::vectors::Resynchronisation,
    store::{Counters, Redis, Subject},
};

/// How long a count runs, from the first thing that it counts.
const WINDOW: Duration = Duration::from_secs(10 * 60);

/// The most subscribers that are counted in memory.
const MAX_SUBSCRIBERS: usize = 65_536;

/// The recent counts of all subscribers.
pub(super) struct ChallengeHistory {
    /// Challenges since the subscriber's last answer.
    unanswered: Counters,
    resynchronisations: Counters,
}

/// One subscriber's counts, at the moment of a new challenge.
pub(super) struct RecentCounts {
    /// How many challenges in a row before this one have had no answer.
    pub unanswered: u32,
    /// How many AUTS have come lately, if this challenge follows one. Otherwise it is zero.
    pub resynchronisations: u32,
}

impl ChallengeHistory {
    pub(super) fn new(capacity: usize, redis: Option<&Arc<Redis>>) -> Self {
        let counters = |name| Counters::new(name, redis.cloned(), capacity.min(MAX_SUBSCRIBERS));
        // The names are part of the keys in Redis.
        Self {
            unanswered: counters("silences"),
            resynchronisations: counters("resynchronisations"),
        }
    }

    /// Counts a new challenge, and the resynchronisation that it follows, if any.
    pub(super) async fn count_challenge(
        &self,
        impi: &Impi,
        resync: Option<&Resynchronisation>,
    ) -> Result<RecentCounts> {
        let subscriber = Subject::impi(impi);
        let resynchronisations = match resync {
            Some(_) => self.resynchronisations.add(&subscriber, WINDOW).await?,
            None => 0,
        };
        let including_this = self.unanswered.add(&subscriber, WINDOW).await?;
        Ok(RecentCounts {
            unanswered: including_this - 1,
            resynchronisations,
        })
    }

    /// Notes that the subscriber has answered a challenge, rightly or not.
    pub(super) async fn count_answer(&self, impi: &Impi) -> Result<()> {
        self.unanswered.clear(&Subject::impi(impi)).await
    }

    /// Tells the operator that a challenge has expired, unless the subscriber answered a later one.
    pub(super) fn report_expired_challenge(&self, impi: &Impi, recorder: &Recorder) {
        let is_still_silent = self.unanswered.has_here(&Subject::impi(impi));
        if is_still_silent && recorder.may_diagnose(impi.as_str()) {
            recorder.record_about(Some(impi), Event::Diagnosed(&Diagnosis::unanswered()));
        }
    }

    pub(super) fn sweep(&self, now: Instant) {
        self.unanswered.sweep(now);
        self.resynchronisations.sweep(now);
    }
}
