//! SIM sign-in for HTTP services: the 3GPP Generic Authentication Architecture.
//!
//! [`ue`] is the client. [`naf`] puts SIM sign-in in front of your own tower or axum service.

// docs/architecture.md says what each of these folders is for, and which may import which.
mod admin;
mod bsf;
mod cli;
mod config;
#[cfg(fuzzing)]
pub mod fuzzing;
mod hss;
mod load;
mod manage;
pub mod naf;
mod node;
mod observe;
mod portal;
mod proxy;
mod source;
mod store;
mod subscribers;

/// The client: a card that bootstraps with a BSF and signs in to HTTP services.
///
/// These are the items of the crate `simgate-ue`. A program that needs only the client should
/// depend on that.
pub mod ue {
    pub use simgate_ue::{Bootstrap, Card, Client, Error, ErrorKind, UiccOptions};
}

/// The binary's entry point; not part of the library's interface.
#[doc(hidden)]
pub use cli::main as command_line;
pub use simgate_proto as proto;
