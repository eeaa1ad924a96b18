//! Replay protection for HTTP Digest on Ua: each right digest passes once.
//!
//! A digest covers our nonce and the client's count of requests under that nonce (RFC 2617 3.2.2).
//! So it is enough to admit each count of each nonce only once.
//!
//! **The nonce** holds a time, randomness and a MAC. Nothing is stored when one is issued, so a
//! challenge costs no memory, and a stranger can fill no table.
//!
//! **The record** of a nonce begins when it is first used with a right digest, and is kept for each
//! B-TID apart. It usually lasts as long as the key, up to a day, because each new challenge makes
//! some handsets bootstrap again, which costs a vector.
//!
//! **The window.** Requests may overtake each other, so counts need not arrive in order. A record
//! holds the highest count so far, and which of the 128 below it have been used. Any lower count is
//! refused as if it had been used.
//!
//! **A lost record never allows a replay.** Without its record, a used nonce looks like an unused
//! one. So a record may begin only while its nonce is *fresh*, which is for five minutes, and no
//! record ends or is evicted in that time. Later, a nonce without a record is *stale*, and the
//! client gets a new challenge. If the table is full of records that must stay, new nonces are
//! refused.
//!
//! **The epoch** covers the loss of all records at once. The MAC's key lives exactly as long as the
//! records do, so when they go, every nonce becomes stale.
//!
//! - On a single node, the records are in memory, and each process makes a new key.
//! - Nodes that share Redis keep the records there, and take the key from an epoch that is tied to
//!   the primary's replication id. A restart, a flush or a failover may lose records or roll them
//!   back, and each begins a new epoch. The script that uses up a count first checks the nonce's
//!   epoch, so a node that has not yet heard of the change admits nothing either.
//!
//! | File | Job |
//! |---|---|
//! | `guard` | Issues nonces and admits counts, here or in Redis. Also counts wrong digests |
//! | `nonce` | The form of a nonce |
//! | `records` | The records of a single node. `store` has a script that does the same in Redis |
//! | `window` | The counts that one record has seen |
//! | `shares` | Keeps one subscriber from filling the table of records |

mod guard;
mod nonce;
mod records;
mod shares;
mod window;

pub(super) use guard::{ReplayGuard, UsedNonce};
