//! The NAF's keys: what the BSF gave for each B-TID (TS 33.222 5.3.0 step 6), kept so that most
//! requests never ask the BSF.
//!
//! Every request on Ua that rests on a bootstrap looks its key up here, even on a connection that
//! has signed in before. That is how a key which has expired, or whose subscriber has been barred,
//! stops working on open connections.
//!
//! | File | Job |
//! |---|---|
//! | `info` | A bootstrap's keys, with all that the NAF knows of their subscriber |
//! | `cache` | Decides when a cached key may be used, and fetches the others |
//! | `packed` | The small form in which a key waits in the cache |
//! | `throttle` | Shields a remote BSF from made-up B-TIDs |

mod cache;
mod info;
mod packed;
mod throttle;

pub(super) use cache::KeyCache;
pub(super) use info::BootstrapInfo;
pub(super) use throttle::Requester;
