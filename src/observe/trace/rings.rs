//! Keeps the latest traces, in rings of a fixed size.
//!
//! A subscriber's traces go to one ring of many, so a busy subscriber pushes out few others. Plain
//! requests have rings of their own, so they never push out a failure or a bootstrap.

use std::{
    collections::VecDeque,
    net::IpAddr,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::{Duration, Instant},
};

use http::StatusCode;
use parking_lot::Mutex;
use simgate_proto::identity::{Btid, Impi};

use super::transcript::Transcript;
use crate::observe::interface::Interface;

const SHARDS: usize = 64;
const KEPT_NOTABLE: usize = 128;
/// Each plain request costs a walk through memory that has left the cache, unless these are few.
const KEPT_PLAIN: usize = 16;
/// An IMPI's IMSI and a B-TID's RAND both lie within this many octets.
const HASHED_OCTETS: usize = 24;

/// An exchange that is over.
#[derive(Clone)]
pub(in crate::observe) struct Trace {
    pub interface: Interface,
    pub impi: Option<Impi>,
    pub btid: Option<Btid>,
    pub client: IpAddr,
    pub connection: u64,
    pub started: Instant,
    pub took: Duration,
    pub status: StatusCode,
    /// The label of its refusal.
    pub failure: Option<&'static str>,
    pub transcript: Transcript,
}

impl Trace {
    fn subscriber_name(&self) -> Option<&str> {
        let impi = self.impi.as_ref().map(Impi::as_str);
        impi.or(self.btid.as_ref().map(Btid::as_str))
    }

    /// Whether it was diagnosed, or is a known subscriber's bootstrap or failure.
    fn is_notable(&self) -> bool {
        let is_plain = self.interface != Interface::Ub && self.failure.is_none();
        self.transcript.diagnosis.is_some() || (self.subscriber_name().is_some() && !is_plain)
    }

    /// The hash is a cheap one, since a collision only shortens a trace's stay.
    fn shard(&self) -> usize {
        let Some(name) = self.subscriber_name() else {
            return self.connection as usize % SHARDS;
        };
        let mut hash = 0usize;
        for octet in name.bytes().take(HASHED_OCTETS) {
            hash = hash.wrapping_mul(31).wrapping_add(octet.into());
        }
        hash % SHARDS
    }
}

/// A trace with its place among all of the node's, which begin at 1.
#[derive(Clone)]
pub(super) struct NumberedTrace {
    pub number: u64,
    pub trace: Trace,
}

/// The oldest first.
type Ring = Mutex<VecDeque<NumberedTrace>>;

pub(super) struct Rings {
    notable: [Ring; SHARDS],
    plain: [Ring; SHARDS],
    next_number: AtomicU64,
}

impl Rings {
    pub(super) fn new() -> Self {
        Self {
            notable: std::array::from_fn(|_| Ring::default()),
            plain: std::array::from_fn(|_| Ring::default()),
            next_number: AtomicU64::new(1),
        }
    }

    pub(super) fn push(&self, mut trace: Trace) {
        trace.transcript.shrink();
        let (rings, capacity) = if trace.is_notable() {
            (&self.notable, KEPT_NOTABLE)
        } else {
            (&self.plain, KEPT_PLAIN)
        };
        let number = self.next_number.fetch_add(1, Relaxed);
        let mut ring = rings[trace.shard()].lock();
        if ring.len() == capacity {
            ring.pop_front();
        }
        ring.push_back(NumberedTrace { number, trace });
    }

    /// The newest `limit` of those that are wanted, the oldest first.
    pub(super) fn newest(
        &self,
        limit: usize,
        is_wanted: impl Fn(&Trace) -> bool,
    ) -> Vec<NumberedTrace> {
        let mut found: Vec<NumberedTrace> = Vec::new();
        for ring in self.plain.iter().chain(&self.notable) {
            // Once there are enough, nothing older than all of them is worth a copy.
            let oldest = match found.first() {
                Some(first) if found.len() == limit => first.number,
                _ => 0,
            };
            for kept in ring.lock().iter() {
                if kept.number > oldest && is_wanted(&kept.trace) {
                    found.push(kept.clone());
                }
            }
            found.sort_by_key(|kept| kept.number);
            found.drain(..found.len().saturating_sub(limit));
        }
        found
    }
}
