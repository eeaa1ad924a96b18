//! The short way through HTTP/1.1, for messages that arrive whole and have a plain length.
//!
//! Most do, and for them hyper's tasks, channels and buffers cost more than all of simgate's own work. Anything
//! else, from a chunked body to a malformed head, goes to hyper with its bytes unread, so hyper alone decides every
//! hard question of framing.

mod read;
mod rewind;
pub(super) mod server;
mod write;

#[cfg(fuzzing)]
pub use read::request as fuzz;
pub use read::{Parsed, more, response};
pub use rewind::Rewind;
pub use write::request;

/// Before a write, lets the other ready connections get as far as theirs. Under load, requests then pass each
/// stage together: its code stays in the processor's caches, and a peer is woken once for many. That saves a fifth
/// of the CPU. With nothing else to do, it costs one `epoll_wait`.
pub async fn let_others_catch_up() {
    tokio::task::yield_now().await;
}
