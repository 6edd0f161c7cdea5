//! The search methods of one shard. Each offers objects to a [`TopK`], and returns the borders that it reached.

mod cost;
mod criteria;
mod expand;
pub mod planner;
mod road;
pub mod route;
pub mod shortlist;
mod top_k;
mod vtree;

use nearway_map::dijkstra::{Cursor, Dijkstra};
use nearway_map::{Direction, Millis, Position};
use nearway_protocol::SearchStart;

pub use self::cost::{Balances, FORCED_FILL_BUDGET, fill_cost};
pub use self::criteria::Criteria;
pub use self::expand::Expansion;
pub use self::planner::SearchStats;
pub use self::road::RoadSearch;
pub use self::route::UpwardSearch;
pub use self::top_k::{TopK, TopKScratch};
pub use self::vtree::VtreeSearch;
use crate::graph::TripEnd;
use crate::index::{ActiveObjects, Anchor, Index, ROOT, road_order};
use crate::slab::Slot;

/// What a search reads, and where it starts.
#[derive(Clone, Copy)]
pub struct SearchInput<'a> {
    pub index: &'a Index,
    pub active: &'a ActiveObjects,
    pub start: &'a SearchStart,
    /// For a search from a whole route: the ends of its legs. Only `expand` and `vtree` read them.
    pub more_origins: &'a [Position],
}

impl<'a> SearchInput<'a> {
    pub fn new(index: &'a Index, active: &'a ActiveObjects, start: &'a SearchStart) -> Self {
        Self { index, active, start, more_origins: &[] }
    }

    /// Offers the objects that the query reaches, or that reach it, without passing a vertex.
    pub fn offer_direct(self, best: &mut TopK<'_>) {
        let Self { index, active, start: &SearchStart { origin: Some(query), .. }, .. } = self else { return };
        let (leaf, end) = (index.leaf_of(query), TripEnd::of_query(active.direction()));
        let direct = index.graph.direct_times(query, end);
        // Offers an object, and returns whether its place is beyond the bound whatever its heading and delay.
        let mut is_too_far = |slot| {
            let object = best.object(slot);
            let time = direct(object.position);
            best.offer(slot, time + object.delay());
            time > best.bound()
                && matches!(object.position, Position::Road(at, _) if direct(Position::Road(at, None)) > best.bound())
        };
        index.graph.direct_keys(query, end, |key| {
            if !matches!(query, Position::Road(..)) {
                return active.by_direct_key(leaf, key).for_each(|slot| _ = is_too_far(slot));
            }
            let order = road_order(index.graph.map(), query);
            let (behind, ahead) = active.around(leaf, key, order);
            walk_along_road(behind.take_while(|anchor| anchor.time != Millis::ZERO), order, &mut is_too_far);
            walk_along_road(ahead, order, &mut is_too_far);
            if end == TripEnd::Origin {
                let at_junctions = active.around(leaf, key, Millis::ZERO).1.take_while(|it| it.time == Millis::ZERO);
                at_junctions.for_each(|anchor| _ = is_too_far(anchor.slot));
            }
        });
    }
}

/// Visits the objects on one side of a query, up to the first that is too far. Those of equal order may lie in any order.
#[inline]
fn walk_along_road<'a>(
    anchors: impl Iterator<Item = &'a Anchor>,
    from: Millis,
    is_too_far: &mut impl FnMut(Slot) -> bool,
) {
    let mut last = None;
    for anchor in anchors {
        if last.is_some_and(|last| anchor.time != last) {
            return;
        }
        if is_too_far(anchor.slot) && anchor.time != from {
            last = Some(anchor.time);
        }
    }
}

/// The columns of its own leaf by which a search leaves the query's position.
pub fn origin_columns(index: &Index, origin: Position, direction: Direction, mut each: impl FnMut(u32, Millis)) {
    let node = index.tree.node(index.leaf_of(origin));
    index.graph.links(origin, TripEnd::of_query(direction), |link| each(node.column(link.vertex), link.time));
}

/// The columns of the root by which a search comes in from other shards.
pub fn seed_columns(index: &Index, start: &SearchStart) -> impl Iterator<Item = (u32, Millis)> {
    let (root, mut cursor) = (index.tree.node(ROOT), Cursor::default());
    let mut column = move |vertex| cursor.seek(&root.vertices[..root.borders], vertex, |&own| own).ok();
    start.seeds.iter().filter_map(move |&(vertex, time)| Some((column(vertex)? as u32, time)))
}

/// The vertices of the flat graph at which a search begins.
pub fn sources(index: &Index, direction: Direction, start: &SearchStart, mut each: impl FnMut(u32, Millis)) {
    start.origin.into_iter().for_each(|origin| index.link_times(origin, TripEnd::of_query(direction), &mut each));
    seed_columns(index, start).for_each(|(column, time)| each(column, time));
}

/// Resets a Dijkstra, and queues the [`sources`] of a search.
pub fn begin(dijkstra: &mut Dijkstra, index: &Index, direction: Direction, start: &SearchStart) {
    dijkstra.reset();
    sources(index, direction, start, |vertex, time| dijkstra.offer(vertex, time));
}

/// The time of the trip between a query and an object that passes no vertex.
pub fn direct(index: &Index, direction: Direction, query: Position, object: Position) -> Millis {
    match direction {
        Direction::To => index.graph.direct(object, query).0,
        Direction::From => index.graph.direct(query, object).0,
    }
}
