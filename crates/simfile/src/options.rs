//! What the operator tells an import that the file cannot.

use anyhow::{Context, Result};
use simgate_proto::aka::{IndBits, Op};

use crate::{cell, column::SqnBase, transport_keys::TransportKeys};

/// The operator's choices for one import.
///
/// `replace`, `dry_run` and `mnc_digits` make no difference to the reading. They are for the caller
/// that stores the records.
#[derive(Default)]
pub struct Options {
    /// Lets the file change a known subscriber's keys, or lift their bar.
    pub replace: bool,
    /// Does everything but commit.
    pub dry_run: bool,
    /// Leaves the key columns unread.
    pub profiles_only: bool,
    /// The OP for rows without OPc. A row that has an OPc must agree with it.
    pub op: Option<Op>,
    /// The keys under which the file's key columns are encrypted.
    pub transport_keys: TransportKeys,
    /// The length of the MNC in IMSIs of other networks: 2 or 3.
    pub mnc_digits: Option<usize>,
    /// Whether SQNs are decimal or hex, where the file leaves that open.
    pub sqn_base: Option<SqnBase>,
    /// `[hss] ind_bits`, to compare with a file that states its own.
    pub ind_bits: IndBits,
}

impl Options {
    /// Sets OP from text, which may be written in any way that a key in a file may.
    pub fn set_op(&mut self, text: &str) -> Result<()> {
        let digits = cell::hex_digits(cell::clean(text));
        let op = digits.parse().context("the OP that was given is wrong")?;
        self.op = Some(op);
        Ok(())
    }
}
