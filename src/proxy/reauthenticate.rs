//! An application's demand for a fresh proof of the card (TS 33.222 5.3.0).

use std::{
    hash::{BuildHasher, RandomState},
    sync::atomic::{AtomicBool, Ordering},
    time::{Duration, Instant},
};

use http::HeaderName;
use simgate_proto::{
    UnixTime,
    identity::{Btid, Impi},
};

use crate::naf::{Subscriber, UaRefusal};
use simgate_common::{clock, table::Table};

pub(super) const HEADER: HeaderName = HeaderName::from_static("x-gba-reauthenticate");

/// Each demand costs a vector, so an application that is never satisfied gets this many in [`WINDOW`].
const DEMANDS: u32 = 2;
/// The same where the IMPI is not known. Several cards may then count as one, if their USSs name the same identities.
const DEMANDS_WITHOUT_IMPI: u32 = 10;
const WINDOW: Duration = Duration::from_secs(60);

pub(super) struct Demands {
    /// Spares the look-up for the many applications that never ask.
    ever: AtomicBool,
    retired: Table<Btid, ()>,
    /// A subscriber's other keys from before this time are no fresh proof either.
    cutoffs: Table<Impi, UnixTime>,
    /// By a hash of the subscriber. One who cannot be known again under a new B-TID never reaches the limit, and
    /// the BSF's own allowance slows the loop.
    recent: Table<u64, (u32, Instant)>,
    hasher: RandomState,
}

impl Demands {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            ever: false.into(),
            retired: Table::new(capacity),
            cutoffs: Table::new(capacity),
            recent: Table::new(capacity),
            hasher: RandomState::new(),
        }
    }

    pub(super) fn check(&self, subscriber: &Subscriber) -> Result<(), UaRefusal> {
        if !self.ever.load(Ordering::Acquire) {
            return Ok(());
        }
        let (now, btid) = (Instant::now(), subscriber.btid());
        let impi = subscriber.impi().map(Impi::normalised);
        let cutoff = impi.and_then(|impi| self.cutoffs.lock(&impi).get(&impi, now).copied());
        let is_old = cutoff
            .zip(subscriber.bootstrapped())
            .is_some_and(|(cutoff, then)| then < cutoff);
        if is_old || self.retired.lock(btid).get(btid, now).is_some() {
            Err(UaRefusal::Reauthenticate)
        } else {
            Ok(())
        }
    }

    /// Retires the subscriber's keys for this application, and gives the refusal that tells them so.
    pub(super) fn raise(&self, subscriber: &Subscriber) -> UaRefusal {
        if self.check(subscriber).is_err() {
            return UaRefusal::Reauthenticate;
        }
        let (now, btid) = (Instant::now(), subscriber.btid());
        let sender = self.hasher.hash_one(subscriber.subject());
        let mut recent = self.recent.lock(&sender);
        let (count, until) = recent
            .get(&sender, now)
            .map_or((0, now + WINDOW), |entry| *entry);
        if subscriber.impi().is_some() && count >= DEMANDS {
            return UaRefusal::Forbidden("the application keeps asking for a new bootstrap");
        }
        if count >= DEMANDS_WITHOUT_IMPI {
            // This may not be the card that was asked before, and some handsets never come back after a 403.
            return UaRefusal::TooManyDemands;
        }
        recent.force(sender, (count + 1, until), until, now);
        self.retired
            .lock(btid)
            .force(btid.clone(), (), clock::instant(subscriber.expires()), now);
        if let Some((impi, then)) = subscriber
            .impi()
            .map(Impi::normalised)
            .zip(subscriber.bootstrapped())
        {
            let lifetime = subscriber.expires().since(then);
            self.cutoffs
                .lock(&impi)
                .force(impi, clock::now(), now + lifetime, now);
        }
        self.ever.store(true, Ordering::Release);
        UaRefusal::Reauthenticate
    }
}
