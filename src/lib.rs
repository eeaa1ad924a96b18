//! SIM sign-in for HTTP services: the 3GPP Generic Authentication Architecture.
//!
//! [`ue`] is the client. [`naf`] puts SIM sign-in in front of your own tower or axum service.

#[macro_use]
mod log;

mod admin;
mod bsf;
mod cli;
mod clock;
mod config;
mod files;
#[cfg(fuzzing)]
pub mod fuzzing;
mod hss;
mod load;
mod manage;
pub mod naf;
mod net;
mod node;
mod observe;
mod pki;
mod portal;
mod proxy;
mod seam;
mod sim;
mod store;
mod subscribers;
mod table;
pub mod ue;

/// The binary's entry point; not part of the library's interface.
#[doc(hidden)]
pub use cli::main as command_line;
pub use simgate_proto as proto;
