//! [`Client`], which joins a card, the protocol logic and the transport.
//!
//! | File | Job |
//! |---|---|
//! | `builder` | The type, and the methods that set it up |
//! | `ub` | Bootstraps with the BSF |
//! | `ua` | Sends a request to a NAF, and signs in with Digest when it asks |
//! | `psk` | Connects to a NAF with the key as a TLS pre-shared key |
//! | `session` | What is kept of the last NAF between requests |

mod builder;
mod psk;
mod session;
mod ua;
mod ub;

pub use builder::Client;
