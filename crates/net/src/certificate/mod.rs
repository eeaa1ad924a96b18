//! The certificates that TLS is run with. X.509 in general is in [`pki`](crate::pki).
//!
//! | File | Job |
//! |---|---|
//! | `load` | Loads certificates and keys from PEM files |
//! | `names` | Says which hosts a certificate is for |
//! | `lab` | Makes a throwaway CA and a server certificate |

mod lab;
mod load;
mod names;

pub(crate) use load::store;
pub use load::{CertifiedKey, LoadError, read};
pub use names::CertifiedNames;
