//! The short-lived state that nodes share: challenges, bootstraps, nonce counts and rate limits.
//!
//! One connection carries every call, pipelined. Each step that must be atomic is one Lua script.
//!
//! # The epoch, and why a lost record never allows a replay
//!
//! Two things may happen only once: the use of a nonce count on Ua, and the answer to a challenge
//! on Ub. Redis holds the record of whether they have happened. But Redis can forget. It may be
//! restarted or flushed, or a replica that lags behind may be promoted. A count that was used would
//! then look unused, and a challenge that was answered might be back.
//!
//! So all such records belong to an epoch, a stretch of time in which Redis has lost nothing. Redis
//! holds the epoch's random name together with its own replication id. That id is new after a
//! restart or a promotion, and a flush deletes both. Each script that relies on those records
//! begins with `epoch.lua`, which compares the ids and starts a new epoch if they differ. As the
//! check is part of the same script, nothing can be lost between it and the use.
//!
//! What is from an earlier epoch is then worthless:
//!
//! - A nonce carries a MAC under a key that is derived from the epoch's name. A node that knows the
//!   new epoch finds the nonce stale. One that does not yet know sends the old name along with the
//!   count, and the script finds it stale.
//! - A challenge is filed under its epoch's name, so one that has come back is never found.
//!
//! Either costs the handset a round trip. Within an epoch, a nonce's record goes only when it
//! expires. For that, Redis must not evict, and a node refuses one that might. The record lasts at
//! least as long as the nonce is fresh, and only a fresh nonce can get a new one.
//!
//! Bootstraps and rate limits are outside the epoch. A lost key costs its handset a bootstrap, and
//! a key that was ended just before a failover may come back.
//!
//! # Files
//!
//! | File | Job |
//! |---|---|
//! | `client` | [`Redis`] itself, and how a call is made |
//! | `open`, `poll` | The start, and the regular look that also reconnects |
//! | `url`, `connector` | `store.sessions`, and the way to the primary |
//! | `epoch` | The epoch as a node holds it |
//! | `nonces`, `nonce_use` | Nonce counts on Ua |
//! | `once` | Challenges on Ub |
//! | `sessions`, `packed_bootstrap` | Bootstraps, TMPIs, and what an HSS on Zh said |
//! | `counters` | Rate limits and tallies |
//! | `maintenance` | Walks over all keys, for a restore and for a rotation of the master key |
//! | `keys` | The name and the content of every key in Redis |
//! | `scripts` | The Lua |

mod client;
mod connector;
mod counters;
mod epoch;
mod keys;
mod maintenance;
mod nonce_use;
mod nonces;
mod once;
mod open;
mod packed_bootstrap;
mod poll;
mod scripts;
mod sessions;
mod url;

pub(crate) use self::{
    client::Redis,
    nonce_use::{NonceUse, NonceVerdict},
};
