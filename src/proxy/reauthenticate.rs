//! An application's demand for a fresh proof of the card (TS 33.222 5.3.0).
//!
//! The application answers with [`HEADER`]. The proxy then retires the subscriber's keys for that
//! application, and refuses them in a way that sends the handset to bootstrap again. Each bootstrap
//! costs a vector, so an application that is never satisfied is cut short.

use std::{
    hash::{BuildHasher, RandomState},
    sync::atomic::{AtomicBool, Ordering},
    time::{Duration, Instant},
};

use http::HeaderName;
use simgate_common::{clock, table::Table};
use simgate_proto::{
    UnixTime,
    identity::{Btid, Impi},
};

use crate::naf::{Subscriber, UaRefusal};

pub(super) const HEADER: HeaderName = HeaderName::from_static("x-gba-reauthenticate");

/// How many demands one subscriber is sent in a [`WINDOW`].
const MAX_DEMANDS: u32 = 2;
/// The same where the IMPI is not known. Several cards may then count as one, if their USSs name
/// the same identities.
const MAX_DEMANDS_WITHOUT_IMPI: u32 = 10;
const WINDOW: Duration = Duration::from_secs(60);

/// The demands that one application has made, and so the keys that it no longer takes.
pub(super) struct Demands {
    /// Spares the look-up for the many applications that never ask.
    has_demands: AtomicBool,
    /// The keys that were in use when a demand was made.
    retired: Table<Btid, ()>,
    /// A subscriber's other keys from before this time are no fresh proof either.
    cutoffs: Table<Impi, UnixTime>,
    /// By a hash of the subscriber. One who cannot be known again under a new B-TID never reaches
    /// the limit, and the BSF's own allowance slows the loop.
    recent: Table<u64, RecentDemands>,
    hasher: RandomState,
}

/// How many demands one subscriber has been sent in the current window.
#[derive(Clone, Copy)]
struct RecentDemands {
    count: u32,
    window_end: Instant,
}

impl Demands {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            has_demands: AtomicBool::new(false),
            retired: Table::new(capacity),
            cutoffs: Table::new(capacity),
            recent: Table::new(capacity),
            hasher: RandomState::new(),
        }
    }

    /// Refuses a key that an earlier demand has retired.
    pub(super) fn check(&self, subscriber: &Subscriber) -> Result<(), UaRefusal> {
        if !self.has_demands.load(Ordering::Acquire) {
            return Ok(());
        }
        let now = Instant::now();
        if self.is_before_cutoff(subscriber, now) || self.is_retired(subscriber.btid(), now) {
            return Err(UaRefusal::Reauthenticate);
        }
        Ok(())
    }

    /// Retires the subscriber's keys for this application, and gives the refusal that says so.
    pub(super) fn raise(&self, subscriber: &Subscriber) -> UaRefusal {
        // Requests that were under way together with one key count as one demand.
        if let Err(refusal) = self.check(subscriber) {
            return refusal;
        }
        let now = Instant::now();
        let subject = self.hasher.hash_one(subscriber.subject());
        let mut shard = self.recent.lock(&subject);
        let mut recent = match shard.get(&subject, now) {
            Some(recent) => *recent,
            None => RecentDemands {
                count: 0,
                window_end: now + WINDOW,
            },
        };
        if subscriber.impi().is_some() && recent.count >= MAX_DEMANDS {
            return UaRefusal::Forbidden("the application keeps asking for a new bootstrap");
        }
        if recent.count >= MAX_DEMANDS_WITHOUT_IMPI {
            // This may not be the card that was asked before, and some handsets never come back
            // after a 403.
            return UaRefusal::TooManyDemands;
        }
        recent.count += 1;
        shard.force(subject, recent, recent.window_end, now);
        self.retire_keys(subscriber, now);
        UaRefusal::Reauthenticate
    }

    /// Each entry lasts until the keys that it stands against have expired anyway.
    fn retire_keys(&self, subscriber: &Subscriber, now: Instant) {
        let btid = subscriber.btid();
        let key_expiry = clock::instant(subscriber.expires());
        self.retired
            .lock(btid)
            .force(btid.clone(), (), key_expiry, now);

        if let Some(impi) = subscriber.impi().map(Impi::normalised)
            && let Some(bootstrapped) = subscriber.bootstrapped()
        {
            let key_lifetime = subscriber.expires().since(bootstrapped);
            self.cutoffs
                .lock(&impi)
                .force(impi, clock::now(), now + key_lifetime, now);
        }
        self.has_demands.store(true, Ordering::Release);
    }

    fn is_retired(&self, btid: &Btid, now: Instant) -> bool {
        self.retired.lock(btid).get(btid, now).is_some()
    }

    fn is_before_cutoff(&self, subscriber: &Subscriber, now: Instant) -> bool {
        let Some(impi) = subscriber.impi().map(Impi::normalised) else {
            return false;
        };
        let cutoff = self.cutoffs.lock(&impi).get(&impi, now).copied();
        match (subscriber.bootstrapped(), cutoff) {
            (Some(bootstrapped), Some(cutoff)) => bootstrapped < cutoff,
            _ => false,
        }
    }
}
