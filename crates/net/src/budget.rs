//! The memory that bodies may take while they are held whole, in all and for one owner.

use std::{collections::BTreeMap, num::NonZeroU64};

use parking_lot::Mutex;

/// What all the process's bodies share.
pub(super) static BUDGET: Budget = Budget::new(2 << 30, 256 << 20);

/// A hash of whoever a body is held for.
pub type Owner = NonZeroU64;

pub(super) struct Budget {
    in_all: usize,
    each_owner: usize,
    taken: Mutex<Taken>,
}

struct Taken {
    in_all: usize,
    /// Only those who hold something.
    by_owner: BTreeMap<Owner, usize>,
}

/// One body's part of a budget, given back when dropped.
pub(super) struct PskClaim {
    budget: &'static Budget,
    owner: Option<Owner>,
    bytes: usize,
}

impl Budget {
    const fn new(in_all: usize, each_owner: usize) -> Self {
        Self {
            in_all,
            each_owner,
            taken: Mutex::new(Taken {
                in_all: 0,
                by_owner: BTreeMap::new(),
            }),
        }
    }

    pub(super) fn claim(&'static self, owner: Option<Owner>) -> PskClaim {
        PskClaim {
            budget: self,
            owner,
            bytes: 0,
        }
    }
}

impl PskClaim {
    /// False if there is no room. An owner's only body may pass their share, so that any `body_limit` can be reached.
    pub(super) fn grow_to(&mut self, bytes: usize) -> bool {
        let more = bytes.saturating_sub(self.bytes);
        if more == 0 {
            return true;
        }
        let mut taken = self.budget.taken.lock();
        let held = self
            .owner
            .and_then(|owner| taken.by_owner.get(&owner).copied())
            .unwrap_or(0);
        let has_other_bodies = held > self.bytes;
        if taken.in_all + more > self.budget.in_all
            || has_other_bodies && held + more > self.budget.each_owner
        {
            return false;
        }
        taken.in_all += more;
        if let Some(owner) = self.owner {
            taken.by_owner.insert(owner, held + more);
        }
        self.bytes = bytes;
        true
    }
}

impl Drop for PskClaim {
    fn drop(&mut self) {
        if self.bytes == 0 {
            return;
        }
        let mut taken = self.budget.taken.lock();
        taken.in_all -= self.bytes;
        if let Some(owner) = self.owner
            && let Some(held) = taken
                .by_owner
                .remove(&owner)
                .filter(|held| *held > self.bytes)
        {
            taken.by_owner.insert(owner, held - self.bytes);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_owner_cannot_take_the_room_of_others_for_bodies() {
        static SMALL: Budget = Budget::new(100, 30);
        let claim = |owner, bytes| {
            let mut claim = SMALL.claim(Owner::new(owner));
            claim.grow_to(bytes).then_some(claim)
        };
        let greedy: Vec<PskClaim> = (0..10).filter_map(|_| claim(1, 10)).collect();
        assert_eq!(greedy.len(), 3);

        let large = claim(2, 60);
        assert!(
            large.is_some() && claim(2, 1).is_none(),
            "only a lone body may pass the share"
        );
        assert!(claim(3, 10).is_some() && claim(3, 11).is_none());

        drop((greedy, large));
        assert!(claim(1, 100).is_some() && SMALL.taken.lock().by_owner.is_empty());
    }
}
