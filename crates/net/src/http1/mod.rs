//! The short path through HTTP/1.1, for messages that arrive whole and have a plain length.
//!
//! Most do, and for them hyper's tasks, channels and buffers cost more than all of simgate's own
//! work. So they are read and written here, on the caller's own task, and no buffer is held
//! between one message and the next.
//!
//! The short path never refuses a message. It takes only what can be read in one way, and leaves
//! anything else untouched, from a chunked body to a malformed head. The caller then wraps the
//! stream in a [`Rewind`], which gives hyper the same bytes again, and hyper keeps the connection
//! from there on. So hyper alone decides every hard question of framing.
//!
//! | File | Job |
//! |---|---|
//! | `read` | Parses a request or a response, or finds that it is one for hyper |
//! | `write` | Writes a request or a response |
//! | `rewind` | Hands a connection over to hyper |
//!
//! `server::short_path` serves clients with these, and the proxy asks applications with them.

pub(crate) mod read;
mod rewind;
pub(crate) mod write;

pub use read::{Parsed, more, response};
pub use rewind::Rewind;
pub use write::{let_others_catch_up, request};
