//! How a software SIM tells a fresh sequence number from a used one (TS 33.102 Annex C).
//!
//! An SQN is a counter, SEQ, followed by an index, IND. The card keeps one slot for each index, so
//! that challenges which were issued in one order may be used in another.

use simgate_proto::aka::{IndBits, Sqn};

use crate::protocol::sim::SqnHistory;

/// How far ahead of the card's own a SEQ may be (TS 33.102 C.3.2).
const MAX_SEQ_STEP: u64 = 1 << 28;

/// The highest SQN accepted in each slot (TS 33.102 C.2.2).
#[derive(Debug)]
pub(crate) struct SqnArray {
    ind_bits: IndBits,
    pub slots: Vec<Sqn>,
}

impl SqnArray {
    /// An array in which every slot has seen `initial`.
    pub(crate) fn new(initial: Sqn, ind_bits: IndBits) -> Self {
        Self {
            ind_bits,
            slots: vec![initial; ind_bits.slots().into()],
        }
    }
}

impl SqnHistory for SqnArray {
    fn accept_if_fresh(&mut self, sqn: Sqn) -> bool {
        let seq = sqn.seq(self.ind_bits);
        let limit = self.highest().seq(self.ind_bits) + MAX_SEQ_STEP;
        let slot = &mut self.slots[usize::from(sqn.ind(self.ind_bits))];
        if seq <= slot.seq(self.ind_bits) || seq > limit {
            return false;
        }
        *slot = sqn;
        true
    }

    fn highest(&self) -> Sqn {
        self.slots.iter().max().copied().unwrap_or_default()
    }
}
