//! The algorithms and wire formats of the 3GPP Generic Bootstrapping Architecture (TS 33.220).
//!
//! Nothing here opens a socket or a file, reads a clock or draws a random number: callers pass
//! those in.
//!
//! In a bootstrap, the handset (UE) and the bootstrapping server (BSF) run [`aka`] inside HTTP
//! [`digest`], on the interface [`ub`]. Both then hold the key Ks, from which [`kdf`] derives a key
//! for each application server (NAF). [`gsm`] and [`sip_digest`] reach a Ks from a 2G SIM and from
//! a SIP password. Between the servers, [`diameter`] carries keys and the subscriber's settings,
//! the [`guss`]. All of these name their parties with the types in [`identity`].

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
