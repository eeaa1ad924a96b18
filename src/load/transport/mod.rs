//! The generator's connections. They move bytes, and know nothing of keys or digests.
//!
//! TLS comes from `simgate_net`, and so do Diameter's dictionary and results. The HTTP and Diameter
//! connections are the generator's own, for these reasons:
//!
//! - To saturate a server, a request must cost the generator less than it costs the server.
//!   `simgate_net::http1` is the server's own code, which builds a header map for each message and
//!   leaves chunked replies to hyper. `http1` here keeps two headers, and allocates nothing.
//! - `simgate_net` has no HTTP/2 client.
//! - A Diameter `Stack` must be told its peer's name beforehand, which the flags do not give. It
//!   also redials, tries elsewhere when a server is busy, and limits the requests that are open. A
//!   node needs all that, but here it would hide the failures that a run is to count.
//!
//! | File | Job |
//! |---|---|
//! | `dial` | TCP and TLS |
//! | `message` | A request, and what is kept of its reply |
//! | `http1`, `http2` | Carry those |
//! | `diameter` | The one connection on Zn |

pub(super) mod dial;
pub(super) mod diameter;
pub(super) mod http1;
pub(super) mod http2;
pub(super) mod message;
