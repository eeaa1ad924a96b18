//! The Diameter base protocol (RFC 6733), over TCP and TLS.
//!
//! A node has one [`Stack`]. Roles ask through [`Stack::request`], and answer by implementing
//! [`Application`]. The stack talks only to the peers that it was given, over one connection each,
//! and relays nothing. `peer` explains the life of such a connection.
//!
//! | File | Job |
//! |---|---|
//! | `settings`, `stack` | What the node is told, and what it keeps |
//! | `peer` | One peer and its state machine |
//! | `initiator`, `responder` | Open a connection, by dialling or by accepting |
//! | `capabilities` | The CER and CEA of that opening, and who is admitted by them |
//! | `task` | Runs an open connection: reading, writing, the watchdog and the goodbye |
//! | `connection` | The handle by which other tasks ask over it |
//! | `framing` | Cuts a stream into messages |
//! | `routing`, `redirects` | Get a request of ours to a peer that can answer |
//! | `dispatch` | Checks a peer's request, and hands it to its application |
//! | `messages`, `result_code`, [`dictionary`] | Build messages, and name their codes |

mod capabilities;
mod connection;
pub mod dictionary;
mod dispatch;
mod framing;
mod initiator;
mod messages;
mod peer;
mod redirects;
mod responder;
mod result_code;
mod routing;
mod settings;
mod stack;
mod task;

pub use dispatch::{Application, Applications, Command};
pub use result_code::{Rejection, ResultCode};
pub use routing::RequestError;
pub use settings::{Endpoint, EndpointError, Peer, Route, Settings};
pub use stack::{NoOpenPeer, Stack};
