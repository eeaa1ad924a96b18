//! The algorithms and wire formats of the 3GPP Generic Bootstrapping Architecture (TS 33.220).
//!
//! Nothing here opens a socket or a file, reads a clock or draws a random number: callers pass those in.

#[macro_use]
mod secret;

pub mod aka;
pub mod diameter;
pub mod digest;
mod error;
pub mod gsm;
pub mod guss;
pub mod identity;
pub mod kdf;
pub mod sip_digest;
mod time;
pub mod ub;
mod xml;

pub use error::ParseError;
pub use time::UnixTime;
