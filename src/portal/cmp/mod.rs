//! An outside CA, reached by CMP over HTTP (RFC 4210, RFC 6712), with the portal as registration
//! authority.
//!
//! The subscriber's own request is never passed on, since a CA might copy its extensions.
//!
//! An error here speaks of the CA as "it", since the caller puts "the CA" in front.
//!
//! | File | Job |
//! |---|---|
//! | `client` | The two procedures: to have a certificate issued, and to have one revoked |
//! | `acceptance` | Checks that what the CA issued is what was asked for |
//! | `transaction` | Sends each message, and checks that the answer belongs to it |
//! | `message`, `content`, `status` | The coding of a message, its body, and the CA's verdict |
//! | `protection`, `algorithm` | How messages are authenticated |
//! | `transport` | Carries them over HTTP |

mod acceptance;
mod algorithm;
mod client;
mod content;
mod message;
mod protection;
mod status;
mod transaction;
mod transport;

pub(super) use client::CmpClient;
pub(super) use status::CaRejection;
