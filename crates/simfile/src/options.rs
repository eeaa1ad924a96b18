//! What the operator tells an import that the file cannot.

use anyhow::{Context, Result};
use simgate_proto::aka::{IndBits, Op};

use super::{SqnBase, cell, transport::TransportKeys};

#[derive(Default)]
pub struct Options {
    /// Lets the file change a known subscriber's keys, or lift their bar.
    pub replace: bool,
    /// Does everything but commit.
    pub dry_run: bool,
    /// Leaves the key columns unread.
    pub profiles_only: bool,
    /// For rows without OPc. Rows with one must agree with it.
    pub op: Option<Op>,
    pub transport_keys: TransportKeys,
    /// For IMSIs of other networks: 2 or 3.
    pub mnc_digits: Option<usize>,
    /// For SQNs whose base the file leaves open.
    pub sqn_base: Option<SqnBase>,
    /// `[hss] ind_bits`, to compare with a file that states its own.
    pub ind_bits: IndBits,
}

impl Options {
    /// Takes OP however a key may be written in a file.
    pub fn set_op(&mut self, text: &str) -> Result<()> {
        let op = cell::hex_digits(cell::clean(text))
            .parse()
            .context("the OP that was given is wrong")?;
        self.op = Some(op);
        Ok(())
    }
}
