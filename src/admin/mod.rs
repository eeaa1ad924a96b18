//! The admin listener: health checks, metrics, the JSON API and the console.
//!
//! | File | Job |
//! |---|---|
//! | `server` | Sorts each request by its path, and says which checks it must pass |
//! | `guard` | Those checks: the token, the host and the origin |
//! | `api` | The routes under `/api/v1`, which `openapi.json` describes |
//! | `overview`, `traces`, `subscribers`, `keys`, `certificates` | Their answers |
//! | `prometheus` | `/metrics` |
//! | `assets`, `console/` | The console's page, which calls the API |
//! | `state`, `status`, `request`, `problem` | What all of these share |

mod api;
mod assets;
mod certificates;
mod guard;
mod keys;
mod overview;
mod problem;
mod prometheus;
mod request;
mod server;
mod state;
mod status;
mod subscribers;
mod traces;

pub(crate) use guard::Guard;
pub(crate) use state::Admin;
pub(crate) use status::{Expiry, Part, Status};
