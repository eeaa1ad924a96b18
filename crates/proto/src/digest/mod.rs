//! HTTP Digest for both ends (RFC 7616), with the AKA variant (RFC 3310).
//!
//! A server sends a [`Challenge`], the client answers with [`Credentials`], and the server proves
//! itself in [`AuthenticationInfo`]. Each end computes the proofs from [`Ha1`], which stands for
//! the password, and an [`Exchange`]. The headers are read leniently, and are written in the one
//! form that the strictest handsets read.

// Each header has a file. `parameters` has the syntax that they share, and `compute` the hashes.
mod algorithm;
mod authentication_info;
mod challenge;
mod compute;
mod credentials;
mod parameters;

pub use algorithm::{Algorithm, Qop};
pub use authentication_info::AuthenticationInfo;
pub use challenge::Challenge;
pub use compute::{Exchange, Ha1, HexDigest};
pub use credentials::Credentials;
