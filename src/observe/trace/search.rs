//! Answers the console's two questions: what has failed lately, and what has this subscriber done.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use http::StatusCode;
use simgate_proto::identity::Impi;

use super::{
    rings::{NumberedTrace, Rings, Trace},
    view::TraceView,
};
use crate::observe::{diagnosis::Diagnosis, interface::Interface, mask::Masker};

/// A challenge on Ub that has had no answer for this long is taken to get none.
const ANSWER_TIME: Duration = Duration::from_secs(10);

/// A node's recent exchanges. None are kept until tracing is enabled.
pub(crate) struct Traces {
    is_enabled: AtomicBool,
    rings: Rings,
    masker: Arc<Masker>,
}

impl Traces {
    pub(in crate::observe) fn new(masker: Arc<Masker>) -> Self {
        Self {
            is_enabled: AtomicBool::new(false),
            rings: Rings::new(),
            masker,
        }
    }

    pub(crate) fn set_enabled(&self, is_enabled: bool) {
        self.is_enabled.store(is_enabled, Relaxed);
    }

    pub(in crate::observe) fn is_enabled(&self) -> bool {
        self.is_enabled.load(Relaxed)
    }

    pub(in crate::observe) fn keep(&self, trace: Trace) {
        self.rings.push(trace);
    }

    /// The latest exchanges that were refused or diagnosed, the oldest first.
    pub(crate) fn failures(&self, limit: usize) -> Vec<TraceView> {
        let is_failure =
            |trace: &Trace| trace.transcript.has_fault || trace.transcript.diagnosis.is_some();
        self.views(self.rings.newest(limit, is_failure))
    }

    /// One subscriber's latest exchanges, the oldest first.
    ///
    /// `name` may be an IMPI, the part before its `@`, a B-TID, or the mask of an IMPI or a B-TID.
    /// `impis` are those that the store has under that name.
    pub(crate) fn of_subscriber(&self, name: &str, impis: &[Impi], limit: usize) -> Vec<TraceView> {
        let named = self
            .rings
            .newest(limit, |trace| self.is_named(trace, name, impis));
        let mut found = self.rings.newest(limit, |trace| {
            named
                .iter()
                .any(|known| is_same_subscriber(trace, &known.trace))
        });
        mark_unanswered_challenge(&mut found);
        self.views(found)
    }

    fn is_named(&self, trace: &Trace, name: &str, impis: &[Impi]) -> bool {
        let is_name = |identity: &str| identity == name || self.masker.stands_for(name, identity);
        if trace
            .btid
            .as_ref()
            .is_some_and(|btid| is_name(btid.as_str()))
        {
            return true;
        }
        trace.impi.as_ref().is_some_and(|impi| {
            let user = impi.as_str().split('@').next();
            impis.contains(impi) || is_name(impi.as_str()) || user == Some(name)
        })
    }

    fn views(&self, traces: Vec<NumberedTrace>) -> Vec<TraceView> {
        traces
            .into_iter()
            .map(|kept| TraceView::new(kept, &self.masker))
            .collect()
    }
}

/// Judges by the best that `trace` says of its subscriber.
fn is_same_subscriber(trace: &Trace, known: &Trace) -> bool {
    if trace.impi.is_some() {
        trace.impi == known.impi
    } else if trace.btid.is_some() {
        trace.btid == known.btid
    } else {
        // The request that draws the first challenge names nobody.
        trace.connection == known.connection
    }
}

/// A challenge that the card refused shows itself only by what does not follow it.
fn mark_unanswered_challenge(traces: &mut [NumberedTrace]) {
    let last_on_ub = traces
        .iter_mut()
        .map(|kept| &mut kept.trace)
        .rfind(|trace| trace.interface == Interface::Ub);
    if let Some(trace) = last_on_ub
        && trace.status == StatusCode::UNAUTHORIZED
        && trace.started.elapsed() > ANSWER_TIME
    {
        trace
            .transcript
            .diagnosis
            .get_or_insert_with(Diagnosis::unanswered);
    }
}
