//! `simgate subscriber`, which provisions the built-in HSS.
//!
//! `command` has the subcommands and carries out the small ones, and `add` is `subscriber add`.
//! Import, export and the listings have files of their own beside this folder.

mod add;
mod command;

pub(super) use command::{Command, run};
