//! The planner's cost model. Each table has a balance, to which queries add what the table saves them, and from which
//! moves take what it costs to update. Both count whether or not the table is in use, so `auto` drops it and takes it
//! up again as the load changes. Costs are fixed estimates, since shards have no clock.

use std::sync::atomic::{AtomicI32, Ordering::Relaxed};

use crate::index::Index;

/// Work, in units of the time that `expand` takes to settle one vertex: about 80 ns.
pub type Cost = i32;

/// Repairing LNAV above one leaf.
const LNAV_PER_LEAF: Cost = 25;
/// Moving one object in the lists; and what each border group of the shard adds to that.
const LISTS_PER_MOVE: Cost = 60;
const LISTS_PER_MOVE_AND_GROUP: usize = 4;
/// What lists save a search in one shard, at most.
pub const LISTS_SAVE: Cost = 60;

/// What a query that names `square` may spend on filling lists in one shard, whatever the balance.
pub const FORCED_FILL_BUDGET: Cost = 100_000;

pub fn cost(count: usize) -> Cost {
    count.min(1 << 20) as Cost
}

/// The charge for filling a list. It is twice the cost, so that little is wasted on lists that traffic keeps dropping.
pub fn fill_cost(depth: usize) -> Cost {
    200 + 8 * cost(depth)
}

/// Savings less costs, clamped to `±MAX`, which is about what it costs to build the table in one shard. Of two
/// concurrent searches one may go uncounted, which an estimate can bear.
#[derive(Debug, Default)]
pub struct Balance<const MAX: Cost>(AtomicI32);

impl<const MAX: Cost> Clone for Balance<MAX> {
    fn clone(&self) -> Self {
        Self(self.0.load(Relaxed).into())
    }
}

impl<const MAX: Cost> Balance<MAX> {
    pub fn add(&self, amount: Cost) {
        let old = self.0.load(Relaxed);
        let new = old.saturating_add(amount).clamp(-MAX, MAX);
        // A full balance is only read, so its cache line stays shared.
        if new != old {
            self.0.store(new, Relaxed);
        }
    }

    pub fn is_positive(&self) -> bool {
        self.0.load(Relaxed) > 0
    }

    /// Takes the amount if the balance covers it, and returns whether it did.
    pub fn spend(&self, amount: Cost) -> bool {
        let is_there = self.0.load(Relaxed) > amount;
        self.add(if is_there { -amount } else { 0 });
        is_there
    }
}

/// The balances of one collection's tables.
#[derive(Clone, Debug)]
pub struct Balances {
    pub lnav: Balance<25_000>,
    pub lists: Balance<600_000>,
}

impl Balances {
    /// LNAV starts with a full balance. Lists start with none, so queries must show their worth before they are filled.
    pub fn new() -> Self {
        let balances = Self { lnav: Balance::default(), lists: Balance::default() };
        balances.lnav.add(Cost::MAX);
        balances
    }

    /// Pays for the lists of the hot regions in advance, trusting that queries will come there as the log has shown.
    pub fn prepay_hot_regions(&self, index: &Index) {
        let hot = &index.groups.all()[index.groups.of_shard().end..];
        self.lists.add(cost(hot.iter().map(|group| group.columns.len()).sum()) * fill_cost(32));
    }

    /// Charges both tables for the moves of `objects` objects in `leaves` leaves.
    pub fn charge_moves(&self, index: &Index, objects: usize, leaves: usize) {
        self.lnav.add(-cost(leaves) * LNAV_PER_LEAF);
        let price = LISTS_PER_MOVE + cost(LISTS_PER_MOVE_AND_GROUP * index.groups.all().len());
        self.lists.add(cost(objects).saturating_mul(-price));
    }
}
