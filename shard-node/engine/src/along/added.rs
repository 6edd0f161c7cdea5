//! `rank=added`: the time to an object and the time on from it, less the route's. Each comes from its own search, so a
//! driver may turn round at an object, and the sum may then be less than the route's time.

use nearway_map::dijkstra::Dijkstra;
use nearway_map::{Direction, Millis};
use nearway_protocol::{RouteEnds, SearchStart};
use rustc_hash::FxHashMap;

use crate::index::{ActiveObjects, Anchor, Index};
use crate::search;
use crate::search::{DownwardSearch, LeafQueue, TopK};
use crate::slab::Slot;

/// The search from the near end, and the one from the far end.
const DIRECTIONS: [Direction; 2] = [Direction::From, Direction::To];
/// Slack for rounding: the two parts of a road may sum to a millisecond less than the whole.
const ROUNDING: u32 = 2;

/// One search for the objects that add the least time to a route.
pub struct AddedSearch<'a, 'b> {
    index: &'a Index,
    /// In the order of [`DIRECTIONS`], like the starts.
    actives: [&'a ActiveObjects; 2],
    starts: [&'a SearchStart; 2],
    route_time: Millis,
    times: FxHashMap<Slot, [Millis; 2]>,
    best: &'a mut TopK<'b>,
}

impl<'a, 'b> AddedSearch<'a, 'b> {
    /// `actives` are indexed by direction.
    pub fn new(index: &'a Index, actives: [&'a ActiveObjects; 2], ends: &'a RouteEnds, best: &'a mut TopK<'b>) -> Self {
        let (actives, starts) = (DIRECTIONS.map(|direction| actives[direction as usize]), [&ends.near, &ends.far]);
        let mut this = Self { index, actives, starts, route_time: ends.route_time, times: FxHashMap::default(), best };
        for (end, direction) in DIRECTIONS.into_iter().enumerate() {
            let Some(position) = starts[end].origin else { continue };
            for slot in actives[end].direct_candidates(index, position) {
                this.offer(end, slot, search::direct(index, direction, position, this.best.object(slot).position));
            }
        }
        this
    }

    /// No object whose two times sum to more can enter the answer.
    fn limit(&self) -> u32 {
        self.route_time.0 + self.best.bound().0
    }

    fn offer(&mut self, end: usize, slot: Slot, time: Millis) {
        let times = self.times.entry(slot).or_insert([Millis::NEVER; 2]);
        times[end] = times[end].min(time);
        if times.iter().all(|time| time.is_finite()) {
            let detour = Millis((times[0].0 + times[1].0).saturating_sub(self.route_time.0)).min(Millis::NEVER);
            self.best.offer(slot, detour + self.best.object(slot).delay());
        }
    }

    fn offer_anchor(&mut self, end: usize, anchor: &Anchor, at_vertex: Millis) {
        if anchor.time.is_finite() {
            self.offer(end, anchor.slot, at_vertex + Millis(anchor.time.0 - self.best.object(anchor.slot).delay().0));
        }
    }

    /// Two expansions that take turns, each as far as a detour can lie from its end.
    ///
    /// With `bounds`, which is BNE, one goes no further from a vertex where its time and the other's are too much
    /// together. A time that the other has not found yet is at least its radius. That holds only where turning round
    /// at an object can save nothing: on a node-based map, between ends without a heading.
    pub fn expand(mut self, dijkstras: &mut [Dijkstra; 2], bounds: bool) {
        let (index, mut radii) = (self.index, [Millis::NEVER; 2]);
        for (end, dijkstra) in dijkstras.iter_mut().enumerate() {
            search::begin(dijkstra, index, DIRECTIONS[end], self.starts[end]);
            radii[end] = dijkstra.radius();
        }
        loop {
            let end = usize::from(radii[1] < radii[0]);
            let Some((vertex, time)) = dijkstras[end].pop(Millis(self.limit())) else { return };
            self.actives[end].at_vertex(&index.flat, vertex).for_each(|anchor| self.offer_anchor(end, anchor, time));
            let rest = if bounds { dijkstras[1 - end].label(vertex).min(radii[1 - end]) } else { Millis::ZERO };
            if (time.0 + rest.0).saturating_sub(ROUNDING) <= self.limit() {
                dijkstras[end].relax(index.flat.arcs(DIRECTIONS[end]), vertex, time);
            }
            radii[end] = dijkstras[end].radius();
        }
    }

    /// Goes down the hierarchy with both ends' times to each region's borders, the region with the least sum first.
    pub fn descend(mut self) {
        let searches = [0, 1].map(|end| DownwardSearch::new(self.index, DIRECTIONS[end], self.starts[end]));
        let least = |id| {
            let [near, far] = searches.each_ref().map(|search| search.least(id));
            (near.is_finite() && far.is_finite()).then(|| near.0 + far.0)
        };
        let mut leaves = LeafQueue::new();
        while let Some(leaf) = leaves.next((self.index, self.actives[0]), self.limit(), least) {
            for (end, search) in searches.iter().enumerate() {
                for anchor in self.actives[end].by_vertex(leaf).flatten() {
                    self.offer_anchor(end, anchor, search.label_in(leaf, anchor.column));
                }
            }
        }
    }
}
