//! The Lua scripts, each of which Redis runs as one atomic step.
//!
//! Each file opens with its arguments and its result. Two are no scripts by themselves, but are put
//! before others: `epoch.lua` checks the epoch, and `announce.lua` tells other nodes of ended keys.

use std::sync::LazyLock;

use redis::Script;

/// A script that consists of these files, one after another.
macro_rules! script {
    ($($file:literal),+) => {
        LazyLock::new(|| Script::new(concat!($(include_str!($file)),+)))
    };
}

pub(super) static POLL: LazyLock<Script> = script!("epoch.lua", "poll.lua");
pub(super) static COUNT: LazyLock<Script> = script!("epoch.lua", "count.lua");
pub(super) static PUT_ONCE: LazyLock<Script> = script!("epoch.lua", "put_once.lua");
pub(super) static TAKE_ONCE: LazyLock<Script> = script!("epoch.lua", "take_once.lua");

pub(super) static ADD_BOOTSTRAP: LazyLock<Script> = script!("announce.lua", "add_bootstrap.lua");
pub(super) static END: LazyLock<Script> = script!("announce.lua", "end.lua");
pub(super) static PUT_REMOTE: LazyLock<Script> = script!("announce.lua", "put_remote.lua");

pub(super) static RATE: LazyLock<Script> = script!("rate.lua");
pub(super) static TALLY: LazyLock<Script> = script!("tally.lua");
pub(super) static SWAP: LazyLock<Script> = script!("swap.lua");
