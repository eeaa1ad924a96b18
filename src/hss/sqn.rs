//! Chooses the sequence number, SQN, of each AKA vector (TS 33.102 6.3.5 and Annex C).
//!
//! A card tells a fresh challenge from a replayed one by its SQN. The number has two parts: a
//! counter, SEQ, and below it a short index, IND. The card has one slot for each IND, which holds
//! the highest SEQ that it has accepted there. It accepts a challenge whose SEQ is above the one
//! in that slot, and not implausibly far ahead.
//!
//! We store the last SQN that we gave out for each card, and each vector takes the next SEQ.
//!
//! The two can drift apart, as when another HSS serves the same card. The card then refuses the
//! challenge and answers with AUTS, which holds its own highest SQN under a MAC. We go on from
//! there if we have to, and the BSF challenges again.

use anyhow::{Context, Result};
use simgate_proto::aka::{IndBits, Sqn};

use crate::config;

/// How far ahead of its own a card accepts a SEQ (TS 33.102 C.3.2).
const CARD_WINDOW: u64 = 1 << 28;

/// The rule by which one SQN follows another.
#[derive(Clone, Copy)]
pub(super) struct SqnRule {
    ind_bits: IndBits,
    /// The one slot to use, where the card's other slots are left to another HSS.
    fixed_ind: Option<u16>,
}

impl SqnRule {
    pub(super) fn new(config: &config::Hss) -> Self {
        Self {
            ind_bits: config.ind_bits,
            fixed_ind: config.ind,
        }
    }

    /// The SQN to follow our `last`. `card` is the card's own, if it has just sent that in AUTS.
    pub(super) fn next(self, last: Sqn, card: Option<Sqn>) -> Result<Sqn> {
        let last = match card {
            Some(card) => resynchronised(last, card, self.ind_bits),
            None => last,
        };
        // Moving through the slots lets a card accept concurrent challenges in any order.
        let next_slot = last.ind(self.ind_bits) + 1;
        last.next(self.ind_bits, self.fixed_ind.unwrap_or(next_slot))
            .context("the subscriber's sequence numbers are used up")
    }
}

/// The SQN to go on from, once a card has told us its own.
///
/// We take the card's number only if it would refuse our next one (TS 33.102 6.3.5). Going back
/// without need would give out the same numbers a second time.
fn resynchronised(ours: Sqn, card: Sqn, ind_bits: IndBits) -> Sqn {
    if card > ours {
        return card;
    }
    let our_lead = ours.seq(ind_bits) - card.seq(ind_bits);
    if our_lead >= CARD_WINDOW { card } else { ours }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_counter_goes_back_only_when_the_card_could_never_accept_it() {
        let sqn = |seq: u64| Sqn::new(seq << 5).unwrap();
        let after = |ours, card| resynchronised(sqn(ours), sqn(card), IndBits::default());
        assert_eq!(after(5, 9), sqn(9));
        assert_eq!(after(9, 5), sqn(9));
        assert_eq!(after(CARD_WINDOW + 5, 5), sqn(5));
    }
}
