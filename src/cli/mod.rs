//! The command line. Results go to standard output; logs and progress go to standard error.
//!
//! `arguments` lists the commands, and `dispatch` runs the one that was typed. Each command has a
//! file of its name, with its flags; `upkeep` has `backup`, `restore`, `migrate` and `master-key`.
//! A command reads arguments and prints results, and leaves the work to the rest of the crate.

mod arguments;
mod certificate;
mod certificate_list;
mod demo;
mod descriptors;
mod dispatch;
#[cfg(test)]
mod documented;
mod enrol;
mod export;
mod import;
mod init;
mod input;
mod lab_files;
mod ladder;
mod listing;
mod load;
mod manual;
mod output;
mod serve;
mod signals;
mod subscriber;
mod ue;
mod upkeep;

pub use dispatch::main;
