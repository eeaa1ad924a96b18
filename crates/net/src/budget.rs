//! The memory that bodies may take while they are held whole, in all and for one owner.
//!
//! A body is held whole when a handler must see all of it before it acts. The limit for each owner
//! keeps one client from taking the room of all others.

use std::{
    collections::BTreeMap,
    hash::{BuildHasher, Hash, RandomState},
    num::NonZeroU64,
    sync::LazyLock,
};

use parking_lot::Mutex;

const MIB: usize = 1 << 20;

/// What all bodies share. It is a static because the memory that it guards is the process's.
pub(crate) static BUDGET: Budget = Budget::new(2048 * MIB, 256 * MIB);

/// A hash of whoever a body is held for.
pub(crate) type Owner = NonZeroU64;

/// Names an owner. The rare hash of zero names nobody, and so counts only in the total.
pub(crate) fn owner(name: impl Hash) -> Option<Owner> {
    // One for the process, as the budget is, so that an owner has the same hash everywhere.
    static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);

    Owner::new(HASHER.hash_one(name))
}

/// An amount of memory, and who has taken how much of it.
pub(crate) struct Budget {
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
pub(crate) struct Reservation {
    budget: &'static Budget,
    owner: Option<Owner>,
    bytes: usize,
}

impl Budget {
    const fn new(in_all: usize, each_owner: usize) -> Self {
        let taken = Taken {
            in_all: 0,
            by_owner: BTreeMap::new(),
        };
        Self {
            in_all,
            each_owner,
            taken: Mutex::new(taken),
        }
    }

    /// A reservation of nothing, which can grow.
    pub(crate) fn reserve(&'static self, owner: Option<Owner>) -> Reservation {
        Reservation {
            budget: self,
            owner,
            bytes: 0,
        }
    }
}

impl Reservation {
    /// Returns false if there is no room. An owner's only body may pass their share, so that any
    /// `body_limit` can be reached.
    pub(crate) fn grow_to(&mut self, bytes: usize) -> bool {
        let more = bytes.saturating_sub(self.bytes);
        if more == 0 {
            return true;
        }
        let mut taken = self.budget.taken.lock();
        if taken.in_all + more > self.budget.in_all {
            return false;
        }
        if let Some(owner) = self.owner {
            let held = taken.by_owner.get(&owner).copied().unwrap_or(0);
            let has_other_bodies = held > self.bytes;
            if has_other_bodies && held + more > self.budget.each_owner {
                return false;
            }
            taken.by_owner.insert(owner, held + more);
        }
        taken.in_all += more;
        self.bytes = bytes;
        true
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        if self.bytes == 0 {
            return;
        }
        let mut taken = self.budget.taken.lock();
        taken.in_all -= self.bytes;
        if let Some(owner) = self.owner
            && let Some(held) = taken.by_owner.remove(&owner)
            && held > self.bytes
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
        let reserve = |owner, bytes| {
            let mut reservation = SMALL.reserve(Owner::new(owner));
            reservation.grow_to(bytes).then_some(reservation)
        };
        let greedy: Vec<Reservation> = (0..10).filter_map(|_| reserve(1, 10)).collect();
        assert_eq!(greedy.len(), 3);

        let large = reserve(2, 60);
        assert!(large.is_some());
        assert!(
            reserve(2, 1).is_none(),
            "only a lone body may pass the share"
        );
        assert!(reserve(3, 10).is_some());
        assert!(reserve(3, 11).is_none());

        drop(greedy);
        drop(large);
        assert!(reserve(1, 100).is_some());
        assert!(SMALL.taken.lock().by_owner.is_empty());
    }
}
