//! Many simulated handsets against a BSF and a NAF.
//!
//! What a handset says and how it checks the answers is not decided here. Ub and Ua come from the
//! socket-free part of `simgate_ue`, which `simgate ue` runs too, and Zn from `source::zn`, which
//! the NAF uses too. This folder adds numbers, timing and counting.
//!
//! | File | Job |
//! |---|---|
//! | `plan`, `target`, `template`, `sims` | What to do, against whom, and with which SIMs |
//! | `phases` | The course of a run: prepare, connect, run to the schedule, hold |
//! | `schedule` | When each operation is due |
//! | `worker` | One operation at a time, for a share of the handsets |
//! | `handset` | What one handset remembers |
//! | `ub` | A bootstrap |
//! | `ua`, `ua_connection`, `signer` | A request to the NAF, its connection and its digest |
//! | `zn` | A NAF's question for a handset's key |
//! | `transport` | HTTP and Diameter connections, and why they are not those of `simgate_net` |
//! | `tally`, `report` | What happened, and how it is shown |

mod handset;
mod phases;
mod plan;
mod report;
mod schedule;
mod signer;
mod sims;
mod tally;
mod target;
mod template;
mod transport;
mod ua;
mod ua_connection;
mod ub;
mod worker;
mod zn;

pub(crate) use phases::{PhaseProgress, run};
pub(crate) use plan::{
    ALL_BOOTSTRAPS, HeaderTemplate, LoadAuth, LoadPlan, RequestTemplate, Workload, ZnPlan,
};
pub(crate) use sims::{HandsetSim, SimScheme, SimSeries, SimSet};
pub(crate) use target::HttpTarget;
pub(crate) use template::TextTemplate;
pub(crate) use transport::dial::Dialer;
