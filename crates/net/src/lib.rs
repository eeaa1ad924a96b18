//! The HTTP, TLS and Diameter transports of simgate, for servers and for clients.
//!
//! **This crate is internal to simgate.** Its interface may change in any release. Only [`Body`]
//! and [`BodyError`] are promised to anyone, and only under the path `simgate::naf`.
//!
//! Nothing here knows of a configuration file, a store or a role. A transport is given plain
//! [`settings`], returns typed errors, and tells an [`observer`] what happened.
//!
//! # The way of a request
//!
//! | Module | Job |
//! |---|---|
//! | `socket` | Binds an address, and accepts from it |
//! | `listener` | [`Listener`] takes each connection through the next three steps |
//! | `admission` | [`Admission`] counts connections and handshakes against their limits |
//! | `proxy_protocol` | Learns the client's address from a load balancer |
//! | [`tls`] | The handshake, by a certificate or a pre-shared key |
//! | `server` | Serves HTTP/1.1 or HTTP/2 on the connection, and ends it when it stalls |
//! | `handler` | [`Handler`] answers each request, knowing its [`ConnectionInfo`] |
//!
//! # The rest
//!
//! | Module | Job |
//! |---|---|
//! | [`client`], `origin` | Opens connections to an [`Origin`] |
//! | [`http1`] | Reads and writes plain HTTP/1.1 messages without hyper |
//! | `body`, `budget` | The one [`Body`] type, and the memory that bodies may take |
//! | [`message`], [`spelling`] | Headers, targets and small replies, and the case of header names |
//! | [`diameter`] | The Diameter base protocol |
//! | [`certificate`], [`pki`] | Certificates for TLS, and X.509 in general |

mod admission;
mod body;
mod budget;
pub mod certificate;
pub mod client;
pub mod diameter;
#[cfg(fuzzing)]
pub mod fuzz;
mod handler;
pub mod http1;
mod listener;
pub mod message;
pub mod observer;
mod origin;
pub mod pki;
mod proxy_protocol;
mod server;
pub mod settings;
mod socket;
pub mod spelling;
pub mod tls;

pub use admission::{Admission, network};
pub use body::{Body, BodyError, BodyWatcher};
pub use handler::{ConnectionInfo, Handler};
pub use listener::Listener;
pub use origin::{Origin, OriginError};
pub use socket::{ListenError, listen};
pub use tls::TlsInfo;
