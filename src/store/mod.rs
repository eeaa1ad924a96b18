//! Everything that outlasts a request or is shared between nodes, with each secret sealed.
//!
//! Lasting records are in two SQLite files under `data_dir`, or in one PostgreSQL database with the
//! same tables. Commands write `subscribers.db` and the server writes `state.db`, so a long import
//! never holds up a challenge. Nodes that work together keep their short-lived state in Redis.
//!
//! | Place | Job |
//! |---|---|
//! | `open` | [`Store`], which opens the store and hands out connections. Start here |
//! | `location` | The choice between SQLite and PostgreSQL |
//! | `subscribers` | [`SubscriberDb`]: the queries on `subscribers.db` |
//! | `state` | [`StateDb`]: the queries on `state.db` |
//! | `valid_certificates` | The certificates that a change to a subscriber must deal with |
//! | `worker` | [`Worker`]: threads that run those queries for async code, and the group commit |
//! | `sessions`, `endings` | [`Sessions`]: bootstraps, in Redis or in the database |
//! | `counters` | [`Counters`]: rate limits and tallies, in Redis or in memory |
//! | `redis` | [`Redis`]: the shared state, and the epoch that makes its loss safe |
//! | `sql` | One way to run a query on either engine |
//! | `schema` | The tables and their migrations |
//! | `sealing`, `pseudonym_secret` | Encryption under the master key, and the proof of that key |
//! | `rotation` | Replacing the master key |
//! | `transfer`, `serve_lock` | Backup, restore, and the move to PostgreSQL |
//! | `outage` | Telling a store that is down from a bad request |
//!
//! Every stored format is promised: rows, sealed records, backups, and the keys and values in
//! Redis. `tests/fixtures` has a store of each version, which every release must open.
//!
//! # Adding an engine
//!
//! Another SQL engine needs a file beside `sql/postgres.rs`, a case in `sql`'s `Engine` and `Row`,
//! a case in `Location`, and a translation of the migrations in `schema`. The few queries that
//! differ between engines match on `Engine` or ask `Database::is_shared`. Another store for
//! short-lived state would stand beside `redis`, and must give what that module's epoch gives.

mod counters;
mod endings;
mod guss_xml;
mod location;
mod open;
mod outage;
mod pseudonym_secret;
mod redis;
mod rotation;
mod schema;
mod sealing;
mod serve_lock;
mod sessions;
mod sql;
mod state;
mod subscribers;
mod transfer;
mod valid_certificates;
mod worker;

pub(crate) use self::{
    counters::{Counters, RateVerdict, Subject},
    open::Store,
    outage::is_outage,
    redis::{NonceUse, NonceVerdict, Redis},
    rotation::Rotation,
    serve_lock::lock_for_serving,
    sessions::Sessions,
    state::{
        Authority, AuthorityOrigin, Grant, GussChange, Issuance, IssuanceCursor, RemoteProfile,
        Selection, StateDb, StoredBootstrap, Usage,
    },
    subscribers::{
        Bulk, EntryMention, IdentitySource, Loss, Mention, Review, StoredGuss, StoredSubscriber,
        SubscriberDb,
    },
    transfer::{IfInUse, RowCounts},
    valid_certificates::{Amendment, ValidCertificates},
    worker::Worker,
};
