//! Times a few objects that are named by id, each by the V-Tree paper's shortest-path distance. It needs no tables, and
//! its cost does not depend on the rest of the fleet.

use nearway_map::{Direction, Millis, Name};
use nearway_protocol::{Crossing, Object, SearchStart};

use super::{TopK, UpwardSearch, seed_columns};
use crate::index::Index;
use crate::slab::{Slab, Slot};

/// The slots of those that are in this shard.
pub fn slots(objects: &Slab<Object>, ids: &[Name]) -> impl Iterator<Item = Slot> {
    ids.iter().filter_map(|id| objects.slot_of(id))
}

pub fn search(
    index: &Index,
    (direction, start, at_borders): (Direction, &SearchStart, &[Millis]),
    slots: impl Iterator<Item = Slot>,
    best: &mut TopK<'_>,
) -> Vec<Crossing> {
    let given = (0..index.tree.border_count()).zip(at_borders.iter().copied()).filter(|seed| seed.1 <= start.bound);
    let seeds = given.chain(seed_columns(index, start)).collect();
    let from_query = UpwardSearch::from_seeds(index, direction, start.origin, seeds);
    for slot in slots {
        let object = best.object(slot);
        best.offer(slot, from_query.time_to(index, object.position) + object.delay());
    }
    from_query.crossings(index, best.bound())
}
