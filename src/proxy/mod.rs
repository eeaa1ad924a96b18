//! The Authentication Proxy (TS 33.222 clause 6).
//!
//! It is a reverse proxy that acts as the NAF for the application servers behind it. It relies on
//! [`crate::naf`] to find out who the client is. Start at [`Proxy::serve`], which takes a request
//! through every phase in order.
//!
//! | TS 33.222 | Rule | Decided in |
//! |---|---|---|
//! | 6.2, 6.5 | Each application has its own settings | `routes::choose` |
//! | 6.4.1 | Digest ends at the proxy | `headers::clean_request`, `phases::relay_response` |
//! | 6.4.2 | HTTP to the application, over TLS if wanted | `Upstream::send` |
//! | 6.5.1.1, 6.5.2.1 | Only a participant of GBA gets through | `naf::UaRequest::sign_in` |
//! | 6.5.1.2 | The USS says who may use an application | `naf::Policy::authorise` |
//! | 6.5.2.2 | The user stays anonymous | `assertion::withhold_identity` |
//! | 6.5.2.3 | What a client asserts of itself is removed | `headers::clean_request` |
//! | 6.5.2.3 | An identity or a pseudonym is asserted | `Assertion::asserted_identity` |
//! | 6.5.2.3 | Authorisation flags are transferred | `Assertion::transferred_flags` |
//! | 6.5.2.4 | Identities where `check` looks must be the user's | `inserted::check_identities` |
//! | 5.3.0 | An application may demand a new bootstrap | `Demands::raise` |
//!
//! | File | Job |
//! |---|---|
//! | `phases` | The proxy itself, and the phases of a request |
//! | `routes`, `path` | Choose the application, by host and by every reading of the path |
//! | `inserted` | Finds and checks the identities that a client has put into its request |
//! | `assertion` | Tells the application who the user is, or hides it |
//! | `headers`, `forwarded` | Which headers cross the proxy, and what it says of the client's hop |
//! | `upstream` | Gets a request to one of the application's servers |
//! | `reauthenticate` | An application's demand for a fresh proof of the card |
//! | `tunnel`, `recheck` | WebSockets, and closing them when their user loses access |

mod assertion;
mod forwarded;
#[cfg(fuzzing)]
mod fuzzing;
mod headers;
mod inserted;
mod path;
mod phases;
mod reauthenticate;
mod recheck;
mod routes;
mod tunnel;
mod upstream;

#[cfg(fuzzing)]
pub(crate) use fuzzing::fuzz;
pub(crate) use phases::Proxy;
pub(crate) use upstream::Upstream;
