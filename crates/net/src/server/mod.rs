//! Serves HTTP on one connection that a listener has admitted.
//!
//! HTTP/1.1 starts on the short path, and moves to hyper for good at the first request that is not
//! plain; [`http1`](crate::http1) says why. HTTP/2 is hyper's from the start. Either way the
//! requests go to the same [`Handler`](crate::Handler), under the same time limits.
//!
//! | File | Job |
//! |---|---|
//! | `context` | What both paths are given, and the faults that they return |
//! | `short_path` | Serves plain HTTP/1.1 requests without hyper |
//! | `hyper_path` | Serves everything else |
//! | `head` | The rules for a request's head that hyper does not apply |
//! | `timer` | Tells either path that a deadline has passed |
//! | `watch` | Works out when a connection under hyper has waited too long |
//! | `watched_stream` | Tells the watch what the socket does, and closes it gently |
//! | `length_scanner` | Finds a `Content-Length` that hyper would hide |

mod context;
mod head;
pub(crate) mod hyper_path;
mod length_scanner;
pub(crate) mod short_path;
mod timer;
mod watch;
mod watched_stream;

pub(crate) use context::{ClientFault, HttpVersion, ServeContext};
