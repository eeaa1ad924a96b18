//! An application's demand for a fresh proof of the card (TS 33.222 5.3.0).

use std::{
    net::IpAddr,
    sync::atomic::{AtomicBool, Ordering},
    time::{Duration, Instant},
};

use http::HeaderName;
use simgate_proto::{
    UnixTime,
    identity::{Btid, Impi},
};

use crate::{
    clock,
    naf::{Refusal, Subscriber},
    table::Table,
};

pub(super) const HEADER: HeaderName = HeaderName::from_static("x-gba-reauthenticate");

/// Each demand costs a vector, so an application that is never satisfied gets this many in [`WINDOW`].
const DEMANDS: u32 = 2;
const WINDOW: Duration = Duration::from_secs(60);

type Sender = Result<Impi, Option<IpAddr>>;

pub(super) struct Demands {
    /// Spares the look-up for the many applications that never ask.
    ever: AtomicBool,
    retired: Table<Btid, ()>,
    /// A subscriber's other keys from before this time are no fresh proof either.
    cutoffs: Table<Impi, UnixTime>,
    /// By IMPI, or by address where the BSF keeps that from us.
    recent: Table<Sender, (u32, Instant)>,
}

impl Demands {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            ever: false.into(),
            retired: Table::new(capacity),
            cutoffs: Table::new(capacity),
            recent: Table::new(capacity),
        }
    }

    pub(super) fn check(&self, subscriber: &Subscriber) -> Result<(), Refusal> {
        if !self.ever.load(Ordering::Acquire) {
            return Ok(());
        }
        let (now, btid) = (Instant::now(), subscriber.btid());
        let cutoff = subscriber.impi().and_then(|impi| self.cutoffs.lock(impi).get(impi, now).copied());
        let is_old = cutoff.zip(subscriber.bootstrapped()).is_some_and(|(cutoff, then)| then < cutoff);
        if is_old || self.retired.lock(btid).get(btid, now).is_some() {
            Err(Refusal::Reauthenticate)
        } else {
            Ok(())
        }
    }

    /// Retires the subscriber's keys for this application, and gives the refusal that tells them so.
    pub(super) fn raise(&self, subscriber: &Subscriber, client: Option<IpAddr>) -> Refusal {
        if self.check(subscriber).is_err() {
            return Refusal::Reauthenticate;
        }
        let (now, btid) = (Instant::now(), subscriber.btid());
        let sender = subscriber.impi().cloned().ok_or(client.map(crate::net::network));
        let mut recent = self.recent.lock(&sender);
        let (count, until) = recent.get(&sender, now).map_or((0, now + WINDOW), |entry| *entry);
        if count >= DEMANDS {
            return Refusal::Forbidden("the application keeps asking for a new bootstrap");
        }
        recent.force(sender, (count + 1, until), until, now);
        self.retired.lock(btid).force(btid.clone(), (), clock::instant(subscriber.expires()), now);
        if let Some((impi, then)) = subscriber.impi().zip(subscriber.bootstrapped()) {
            let lifetime = subscriber.expires().since(then);
            self.cutoffs.lock(impi).force(impi.clone(), clock::now(), now + lifetime, now);
        }
        self.ever.store(true, Ordering::Release);
        Refusal::Reauthenticate
    }
}
