//! `ue`: the client on the command line. `docs/client.md` describes it.
//!
//! | File | Job |
//! |---|---|
//! | `commands` | The subcommands, and the short ones among them |
//! | `request` | `ue request` |
//! | `options` | The flags that they all share, and the client that follows from them |
//! | `curl` | The flags that are taken from curl, which `load` has too |
//!
//! `ue enrol` is in `cli::enrol`.

mod commands;
pub(super) mod curl;
mod options;
mod request;

pub(super) use commands::{Arguments, run};
