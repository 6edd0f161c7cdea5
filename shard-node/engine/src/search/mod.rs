//! The search methods of one shard. Each offers objects to a [`TopK`], and returns the borders that it reached.

mod cost;
mod criteria;
mod direct;
mod downward;
mod expand;
pub mod matrix;
pub mod planner;
mod road;
pub mod route;
pub mod shortlist;
mod top_k;
mod upward;
mod vtree;

use nearway_map::dijkstra::{Cursor, Dijkstra};
use nearway_map::minplus::PendingLabels;
use nearway_map::{Direction, Millis, Position};
use nearway_protocol::SearchStart;

pub use self::cost::{Balances, FORCED_FILL_BUDGET, fill_cost};
pub use self::criteria::{Criteria, countdown_step};
pub use self::direct::direct;
pub use self::downward::{DownwardSearch, LeafQueue};
pub use self::expand::Expansion;
pub use self::planner::SearchStats;
pub use self::road::RoadSearch;
pub use self::top_k::{TopK, TopKScratch};
pub use self::upward::UpwardSearch;
pub use self::vtree::VtreeSearch;
use crate::graph::TripEnd;
use crate::index::{ActiveObjects, Index, ROOT};

/// What a search reads, and where it starts.
#[derive(Clone, Copy)]
pub struct SearchInput<'a> {
    pub index: &'a Index,
    pub active: &'a ActiveObjects,
    pub start: &'a SearchStart,
    /// For a search from a whole route: the ends of its legs. Only `expand` and `vtree` read them.
    pub more_origins: &'a [Position],
    /// See [`nearway_protocol::Search::at_borders`]. With these, a method may leave out the borders that it reaches.
    pub at_borders: &'a [Millis],
}

impl<'a> SearchInput<'a> {
    pub fn new(index: &'a Index, active: &'a ActiveObjects, start: &'a SearchStart) -> Self {
        Self { index, active, start, more_origins: &[], at_borders: &[] }
    }

    /// Adds the columns of the root by which the search comes in from other shards.
    #[inline]
    pub fn add_seeds(self, pending: &mut PendingLabels) {
        let at_borders = self.at_borders.iter().take(self.index.tree.border_count() as usize).enumerate();
        pending.extend_within(at_borders.map(|(column, &time)| (column as u32, time)), self.start.bound);
        pending.extend(seed_columns(self.index, self.start));
    }

    /// The vertices of the flat graph at which the search begins.
    pub fn sources(self, mut each: impl FnMut(u32, Millis)) {
        let Self { index, active, start, more_origins, at_borders } = self;
        sources(index, active.direction(), start, &mut each);
        more_origins.iter().for_each(|&at| index.link_times(at, TripEnd::of_query(active.direction()), &mut each));
        (0..index.tree.border_count()).zip(at_borders).for_each(|(column, &time)| each(column, time));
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
