//! `load`: many simulated handsets. `docs/load.md` describes it, and `crate::load` does the work.
//!
//! | File | Job |
//! |---|---|
//! | `arguments` | The flags |
//! | `planning` | Checks them, and makes the plan of a run from them |
//! | `command` | Starts the run, and prints its progress and its report |

mod arguments;
mod command;
mod planning;

pub(super) use arguments::Arguments;
pub(super) use command::run;
