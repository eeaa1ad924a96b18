//! The sliding window of counts that have been used with one nonce.

/// The highest count so far, and which of the 128 below it have been used.
///
/// It is packed, since aligning `used_below` would add a third to each record.
#[repr(Rust, packed(4))]
pub(super) struct CountWindow {
    highest: u32,
    /// Bit `n` is set once the count `n + 1` below the highest has been used.
    used_below: u128,
}

impl CountWindow {
    /// A window in which only `count` has been used.
    pub(super) fn new(count: u32) -> Self {
        Self {
            highest: count,
            used_below: 0,
        }
    }

    /// Uses up `count`. It is refused if it has been used, or lies too far back to tell.
    pub(super) fn admit(&mut self, count: u32) -> bool {
        if count > self.highest {
            self.slide_to(count);
            return true;
        }
        let Some(bit) = bit_at(self.highest - count) else {
            return false;
        };
        let is_unused = self.used_below & bit == 0;
        self.used_below |= bit;
        is_unused
    }

    fn slide_to(&mut self, count: u32) {
        let rise = count - self.highest;
        let old_highest = bit_at(rise).unwrap_or(0);
        self.used_below = self.used_below.unbounded_shl(rise) | old_highest;
        self.highest = count;
    }
}

/// The bit for the count that is `depth` below the highest. There is none for the highest itself,
/// or beyond the window.
fn bit_at(depth: u32) -> Option<u128> {
    1u128.checked_shl(depth.checked_sub(1)?)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
        })]

        #[test]
        fn a_count_passes_once_and_only_within_128_of_the_highest(
            counts in prop::collection::vec(0..400u32, 200),
        ) {
            let mut window = CountWindow::new(1);
            let mut seen = BTreeSet::from([1]);
            for count in counts {
                let is_in_window = count + 128 >= *seen.last().unwrap();
                let expected = is_in_window && seen.insert(count);
                prop_assert_eq!(window.admit(count), expected);
            }
        }
    }
}
