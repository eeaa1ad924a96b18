//! One way to run SQL on SQLite and on PostgreSQL, so that each query is written once.
//!
//! There is no query builder. Queries keep to the SQL that both engines understand, and four things
//! are made alike here:
//!
//! - **Parameters** are written `?1`, `?2` and so on, as in SQLite. For PostgreSQL every `?` is
//!   replaced by `$`, so a query may have no other question mark.
//! - **Types** are three: a 64-bit integer, text and octets. A [`Value`] carries one in or out.
//! - **Calls block.** PostgreSQL's client is async, so its calls are awaited on the spot.
//! - **Locks** are asked for by name, with [`Database::lock`]. On PostgreSQL they keep nodes apart.
//!   On SQLite they do nothing, since a transaction that writes has the whole file to itself.
//!
//! Both engines keep each prepared statement under its text, so the texts must be few.
//!
//! | File | Job |
//! |---|---|
//! | `database` | A connection to either engine: queries, transactions and locks |
//! | `value`, `row` | Parameters, and the rows of a result |
//! | `postgres`, `postgres_server` | A connection to PostgreSQL, and the settings for one |
//! | `spellings` | Finding rows by an IMPI, however it is spelled |

mod database;
mod postgres;
mod postgres_server;
mod row;
mod spellings;
mod value;

pub(super) use self::{
    database::{Database, Engine},
    postgres::Caller,
    postgres_server::PostgresServer,
    row::{Row, parse_only_column},
    spellings::{FOLDED_IMPI, ImpiQuery, NotBefore},
    value::{InList, Value, placeholders, values},
};
