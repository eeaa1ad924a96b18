//! Reading and writing the parts of HTTP messages that every role needs.
//!
//! | File | Job |
//! |---|---|
//! | `headers` | Reads, sets and removes headers |
//! | `replies` | Makes small responses |
//! | `target` | Finds the host and the target that a request names |

mod headers;
mod replies;
mod target;

pub use headers::{
    ASSERTED, AUTHENTICATION_INFO, Ambiguous, FLAGS, items, only, remove_where, resembles, set,
    starts_like,
};
pub use replies::{empty, json, plain, text, typed};
pub use target::{authority, host, target, uri_names, without_port};
