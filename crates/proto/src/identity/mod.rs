//! The names of subscribers, bootstraps and servers. Each is checked once, when parsed.

/// Gives a checked string its accessor and its printed form.
macro_rules! text_type {
    ($name:ident) => {
        impl $name {
            /// The text.
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(&self.0)
            }
        }
    };
}

mod naf;
mod public;
mod subscriber;

pub use naf::{Btid, Fqdn, NafId, UaProtocol};
pub use public::PublicId;
pub use subscriber::{Impi, Imsi, Msisdn, Plmn};
