//! Another HSS's SQLite database, which is only ever read.
//!
//! | File | Job |
//! |---|---|
//! | `open` | Opens the database without leaving a trace, and tells whose it is |
//! | `osmo_hlr`, `pyhss` | The query for each schema |
//! | `queries` | Runs a query, and makes named rows of its result |

mod open;
mod osmo_hlr;
mod pyhss;
mod queries;

pub(crate) use open::{read_bytes, read_file};
