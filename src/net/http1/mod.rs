//! The short way through HTTP/1.1, for messages that arrive whole and have a plain length.
//!
//! Most do, and for them hyper's tasks, channels and buffers cost more than all of simgate's own work. Anything
//! else, from a chunked body to a malformed head, goes to hyper with its bytes unread, so hyper alone decides every
//! hard question of framing.

mod read;
mod rewind;
pub(super) mod server;
mod write;

pub(crate) use read::{Parsed, more, response};
pub(crate) use rewind::Rewind;
pub(crate) use write::request;
