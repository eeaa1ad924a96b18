//! The keys in Redis. Their names and values are a stored format, since nodes of two releases share
//! them during an upgrade. Every key expires, and every name starts with `simgate:`.
//!
//! | After `simgate:` | Holds |
//! |---|---|
//! | `epoch` | A hash: the epoch's `name`, the id of its `primary`, and the count of keys `ended` |
//! | `ended` | A list of the B-TIDs that ended lately, with `*` where any may have |
//! | `sealed:check` | An empty secret, which shows whether all nodes have the same master key |
//! | `sealed:key:BTID` | A bootstrap, as `packed_bootstrap` has it |
//! | `keys:IMPI`, `keys:` | Lists of the newest B-TIDs: of one subscriber, and of all |
//! | `tmpi:TMPI`, `tmpi-of:IMPI` | The IMPI for a TMPI, and the reverse |
//! | `remote:IMPI` | A hash: the `generation` and the `guss` of another HSS's subscriber |
//! | `once:`, the epoch and a name | A sealed challenge |
//! | `once-of:IMPI` | A list of the names of a subscriber's challenges |
//! | `nonce:`, a nonce and a B-TID | The counts that have been used, as `count.lua` has them |
//! | `KIND:SUBJECT` | A rate limit or a tally, as `Counters::key` names it |
//!
//! This file builds the names that our own commands need. The scripts build most of theirs.

use simgate_proto::identity::Impi;

/// Matches the keys whose value is sealed and bound to the key's own name.
pub(super) const ALL_SEALED: &str = "simgate:sealed:*";

pub(super) const ALL_BOOTSTRAPS: &str = "simgate:sealed:key:*";

pub(super) const MASTER_KEY_CHECK: &str = "simgate:sealed:check";

pub(super) fn bootstrap(btid: &str) -> String {
    format!("simgate:sealed:key:{btid}")
}

/// The list of one subscriber's newest B-TIDs, or of anyone's.
pub(super) fn newest_btids(impi: Option<&Impi>) -> String {
    format!("simgate:keys:{}", impi.map_or("", Impi::as_str))
}

pub(super) fn tmpi(tmpi: &Impi) -> String {
    format!("simgate:tmpi:{tmpi}")
}

pub(super) fn remote_profile(impi: &Impi) -> String {
    format!("simgate:remote:{impi}")
}
