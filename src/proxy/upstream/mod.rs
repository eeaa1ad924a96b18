//! The proxy's side of the AP-AS reference point: HTTP/1.1 to an application's servers, over TLS
//! where their URLs ask for it (TS 33.222 6.4.2).
//!
//! A request takes one of two paths. One that can be repeated and goes to a server without TLS is
//! written straight to a socket, on the client's own task. Any other goes through hyper's client,
//! which has a task for each connection.
//!
//! | File | Job |
//! |---|---|
//! | `group` | An application's servers and settings, and the order in which to try the servers |
//! | `send` | Picks the path and the connection for a request, and retries what is safe to retry |
//! | `direct`, `streamed` | One request and its response, on each of the two paths |
//! | `connector` | Opens connections |
//! | `server`, `pool` | Whether one server is up, and its idle connections |
//! | `health` | Probes the servers |

mod connector;
mod direct;
mod group;
mod health;
mod pool;
mod send;
mod server;
mod streamed;

pub(crate) use group::Upstream;
pub(super) use send::Upgrade;
