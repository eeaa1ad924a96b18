//! What the portal, the NAF and the client all need of X.509 (RFC 5280), on top of OpenSSL.
//!
//! | File | Job |
//! |---|---|
//! | `der` | DER values as a tree, where OpenSSL's binding has no accessor |
//! | `extensions` | Finds one extension of a certificate or a request |
//! | `fields` | A certificate's times, serial number and hashes |
//! | `key` | Makes keys, judges them, and checks signatures |
//! | [`name`] | Subjects and alternative names |
//! | `path` | Verifies a certificate up to a trust anchor |

mod der;
mod extensions;
mod fields;
mod key;
pub mod name;
mod path;

pub use der::{Der, DerError, tag};
pub use extensions::{ExtensionError, extension, is_authority, value_among};
pub use fields::{asn1_time, end_point, fingerprint, is_current, random_serial, serial, time};
pub use key::{digest_for, is_signed, key_hash, new_ec_key, weakness};
pub use path::{VerifyError, anchors, verify};
