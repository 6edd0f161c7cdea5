//! Times a few objects that are named by id, each by the V-Tree paper's shortest-path distance. It needs no tables, and
//! its cost does not depend on the rest of the fleet.

use nearway_map::{Direction, Name};
use nearway_protocol::{Crossing, Object, SearchStart};

use super::{TopK, UpwardSearch};
use crate::index::Index;
use crate::slab::{Slab, Slot};

/// The slots of those that are in this shard.
pub fn slots(objects: &Slab<Object>, ids: &[Name]) -> impl Iterator<Item = Slot> {
    ids.iter().filter_map(|id| objects.slot_of(id))
}

pub fn search(
    index: &Index,
    (direction, start): (Direction, &SearchStart),
    slots: impl Iterator<Item = Slot>,
    best: &mut TopK<'_>,
) -> Vec<Crossing> {
    let from_query = UpwardSearch::from_start(index, direction, start);
    for slot in slots {
        let object = best.object(slot);
        best.offer(slot, from_query.time_to(index, object.position) + object.delay());
    }
    from_query.crossings(index, best.bound())
}
