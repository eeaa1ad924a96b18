//! The names of subscribers, bootstraps and servers. Each is checked once, when parsed.
//!
//! A subscriber is known to their network by an [`Imsi`] and an [`Impi`], and to others by an
//! [`Msisdn`] and by [`PublicId`]s. A [`Btid`] names one bootstrap, and a [`NafId`] the server and
//! protocol that a key is for. A [`Plmn`] is a network, from which the standard names follow.

/// Gives a checked string its accessor and its printed form, from the field that holds the text.
macro_rules! text_type {
    ($name:ident) => {
        text_type!($name, 0);
    };
    ($name:ident, $field:tt) => {
        impl $name {
            /// The text.
            pub fn as_str(&self) -> &str {
                &self.$field
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(&self.$field)
            }
        }
    };
}

mod btid;
mod fqdn;
mod naf;
mod plmn;
mod public;
mod subscriber;

pub use btid::Btid;
pub use fqdn::Fqdn;
pub use naf::{NafId, UaProtocol};
pub use plmn::Plmn;
pub use public::PublicId;
pub use subscriber::{Impi, Imsi, Msisdn};
