//! A node: the roles that one configuration file asks for, wired together and running.
//!
//! This is the only place that knows all the roles. Each of them is handed what it needs.
//!
//! | File | Job |
//! |---|---|
//! | `lifecycle` | Starts a node, and drains it |
//! | `server_tls`, `peers`, `listeners` | What a start loads and binds before it opens the store |
//! | `roles` | Builds the roles on the store, and picks their sources of vectors and keys |
//! | `ua_server`, `virtual_hosts` | Lead each request on Ua to the proxy or the portal |
//! | `periodic`, `review` | The work in the background |
//! | `reload`, `status`, `check` | SIGHUP, the admin listener's view, and `simgate check` |
//! | `embedded` | A node inside another program, for the tower layer |

mod check;
mod embedded;
mod lifecycle;
mod listeners;
mod peers;
mod periodic;
mod reload;
mod review;
mod roles;
mod server_tls;
mod status;
mod ua_server;
mod virtual_hosts;

pub(crate) use check::{check, connect, open_decisions};
pub(crate) use lifecycle::Node;
