//! The name of the mistake behind a failed sign-in. A diagnosis is only ever shown to the operator.
//!
//! The BSF and the NAF each search for their own kinds of mistake. A search costs many hashes, and
//! a stranger can set one off, so searches are rationed here.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use simgate_common::{rate::Rate, table::Table, text::printable};

const RATE_FOR_EACH: Rate = Rate {
    burst: 20,
    interval: Duration::from_secs(3),
};
const RATE_IN_ALL: Rate = Rate {
    burst: 50,
    interval: Duration::from_millis(100),
};
const MOST_SUBJECTS: usize = 4096;

/// A mistake that a client, or the operator, has most likely made.
#[derive(Debug, Clone, serde::Serialize)]
pub(crate) struct Diagnosis {
    /// Its name in `docs/troubleshooting.md`.
    pub name: &'static str,
    /// What happened, and the cure.
    pub text: String,
}

impl Diagnosis {
    pub(crate) fn new(name: &'static str, text: impl Into<String>) -> Self {
        Self {
            name,
            text: printable(&text.into()),
        }
    }

    pub(crate) fn unanswered() -> Self {
        Self::new(
            "unanswered-challenge",
            "the handset does not answer its challenge, so its card most likely refused AUTN; \
             check that K and OPc (not OP) are the card's, and that the subscriber is set to \
             GBA_U only if the card does it",
        )
    }
}

/// The turns for searches. Each subject has their own too, so one cannot use up the turns of all.
pub(super) struct DiagnosisAllowance {
    /// When each subject's allowance is whole again.
    subjects: Table<Box<str>, Instant>,
    /// When the shared one is.
    shared: Mutex<Option<Instant>>,
}

impl DiagnosisAllowance {
    pub(super) fn new() -> Self {
        Self {
            subjects: Table::new(MOST_SUBJECTS),
            shared: Mutex::new(None),
        }
    }

    /// Takes a turn from both allowances, or from neither.
    pub(super) fn take(&self, subject: &str) -> bool {
        let subject = subject.into();
        let now = Instant::now();
        let mut shard = self.subjects.lock(&subject);
        let mut shared = self.shared.lock();
        let Ok(own_whole_at) = RATE_FOR_EACH.take(shard.get(&subject, now).copied(), now) else {
            return false;
        };
        let Ok(shared_whole_at) = RATE_IN_ALL.take(*shared, now) else {
            return false;
        };
        *shared = Some(shared_whole_at);
        // The entry ends when it would say no more than its absence.
        shard.force(subject, own_whole_at, own_whole_at, now);
        true
    }
}
