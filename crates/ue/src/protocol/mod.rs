//! The UE's side of Ub and Ua, with no socket, file or clock.
//!
//! The caller carries the messages. It hands each reply in, and is told what to send next. So the
//! same code serves [`Client`](crate::Client), which has one card and speaks through hyper, and
//! the load generator, which has millions of handsets and a transport of its own.
//!
//! | Module | Job |
//! |---|---|
//! | [`reply`] | What the other modules need to know of an HTTP reply |
//! | [`digest`] | Signs a request with HTTP Digest and checks `rspauth`, on Ub and Ua alike |
//! | [`sim`] | A software SIM's answer to the BSF's challenge |
//! | [`ub`] | One bootstrap, as a state machine |
//! | [`ua`] | Which of a NAF's challenges asks for a GBA key, and for which one |
//! | [`psk`] | The key as a TLS pre-shared key |
//! | [`web`] | The key as a browser's token |

pub mod digest;
pub mod psk;
pub mod reply;
pub mod sim;
pub mod ua;
pub mod ub;
pub mod web;

/// How `User-Agent` begins. The product tokens of GBA follow it.
pub const USER_AGENT: &str = concat!("simgate/", env!("CARGO_PKG_VERSION"));
