//! The Diameter wire format (RFC 6733 3 and 4).
//!
//! A [`Message`] holds a list of [`Avp`]s, in which [`Avps`] finds those of a [`Kind`]. There is no
//! dictionary here: the caller says what type a value has, and gets a [`Fault`] to report if it has
//! not. Groups are opened only on request, so nesting costs nothing.

mod avp;
mod lookup;
mod message;
mod word;

pub use avp::{Avp, Fault, Kind};
pub use lookup::Avps;
pub use message::Message;
