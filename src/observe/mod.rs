//! What a node tells its operator.
//!
//! A role states each thing that happens once, as an [`Event`]. It says so to the [`Exchange`] that
//! it is serving, or to the node's [`Recorder`] where there is no request. The exchange's log
//! lines, its counts and both ladders are drawn from those events, and nothing is formatted for a
//! view that is switched off. News of the node itself, such as an upstream that is down, is a plain
//! `tracing` line.
//!
//! | File | Job |
//! |---|---|
//! | `event`, `hop`, `interface` | What can happen, between which roles, on which reference point |
//! | `exchange`, `recorder` | Take events, and hand them to each view |
//! | `event_log` | The log line for an event |
//! | `metrics` | The counts for an event |
//! | `trace` | The console's ladder of recent exchanges |
//! | `narration` | The demo's ladder |
//! | `log` | Writes every log line of the process to standard error |
//! | `mask`, `identifying` | Hide who a subscriber is, in the log and in traces |
//! | `diagnosis`, `attempt` | Name the mistake behind a wrong digest |

mod attempt;
mod diagnosis;
mod event;
mod event_log;
mod exchange;
mod hop;
mod identifying;
mod interface;
mod log;
mod mask;
mod metrics;
mod narration;
mod recorder;
mod trace;

pub(crate) use attempt::{Attempt, PasswordForm};
pub(crate) use diagnosis::Diagnosis;
pub(crate) use event::{Event, IssuedVector, RefusalReport};
pub(crate) use exchange::{Arrival, Exchange};
pub(crate) use hop::Role;
pub(crate) use interface::Interface;
pub(crate) use log::{Log, LogLayer};
pub(crate) use metrics::{BUCKET_BOUNDS, Latency, RefusalCount};
pub(crate) use narration::Narration;
pub(crate) use recorder::Recorder;
