//! `method=expand` for a departure time: Dijkstra from the query by the time at which each road is entered, or towards it
//! by lower bounds.

use nearway_map::dijkstra::Dijkstra;
use nearway_map::{Direction, Leg, Millis, Position};
use nearway_protocol::{Crossing, SearchStart};

use super::TimedRoads;
use super::arcs::TimedArc;
use crate::graph::{Link, TripEnd};
use crate::index::ActiveObjects;
use crate::search::{SearchInput, TopK, seed_columns};
use crate::slab::Slot;
use crate::times::Window;

impl TimedRoads<'_> {
    /// The vertices at which a search from the query begins, if it leaves its origin after a delay.
    pub(super) fn sources(self, start: &SearchStart, delay: Millis, mut each: impl FnMut(u32, Millis, Option<Leg>)) {
        if let Some(origin) = start.origin {
            self.index
                .links(origin, TripEnd::Origin, |vertex, link| each(vertex, self.after_link(link, delay), link.leg));
        }
        seed_columns(self.index, start).for_each(|(vertex, time)| each(vertex, time, None));
    }

    /// The objects that the query reaches without passing a vertex.
    pub(super) fn direct_arrivals(
        self,
        active: &ActiveObjects,
        start: &SearchStart,
        best: &TopK<'_>,
    ) -> Vec<(Millis, Slot)> {
        let arrivals = |origin: Position| {
            let slots = active.direct_candidates(self.index, origin).into_iter();
            slots.map(move |slot| (self.after_direct(origin, best.object(slot).position, Millis::ZERO).0, slot))
        };
        start.origin.into_iter().flat_map(arrivals).collect()
    }

    pub fn expand(self, dijkstra: &mut Dijkstra, input: SearchInput<'_>, best: &mut TopK<'_>) -> Vec<Crossing> {
        let SearchInput { active, start, .. } = input;
        dijkstra.reset();
        self.sources(start, Millis::ZERO, |vertex, time, _| dijkstra.offer(vertex, time));
        self.direct_arrivals(active, start, best).into_iter().for_each(|(time, slot)| best.offer(slot, time));
        while let Some((vertex, time)) = dijkstra.pop(best.bound()) {
            for anchor in active.at_vertex(&self.index.flat, vertex) {
                best.offer(anchor.slot, self.after_entry(vertex, best.object(anchor.slot).position, time));
            }
            self.relax(dijkstra, (vertex, time), |_| Millis::ZERO, |_| {});
        }
        self.index.tree.crossings_by(|border| dijkstra.label(border), best.bound())
    }

    /// Offers each object at a lower bound of its drive to the query.
    pub fn expand_by_bounds(
        self,
        dijkstra: &mut Dijkstra,
        SearchInput { active, start, .. }: SearchInput<'_>,
        horizon: Millis,
        best: &mut TopK<'_>,
    ) -> Vec<Crossing> {
        let window = &self.window(horizon);
        let least = |leg| self.least_for_leg(leg, window);
        if let Some(query) = start.origin {
            for slot in active.direct_candidates(self.index, query) {
                let object = best.object(slot);
                let legs = self.index.graph.direct_legs(object.position, query);
                legs.for_each(|leg| best.offer(slot, least(leg) + object.delay()));
            }
        }
        self.begin_backwards(dijkstra, start, window);
        while let Some((vertex, time)) = self.settle_backwards(dijkstra, best.bound(), window) {
            for anchor in active.at_vertex(&self.index.flat, vertex) {
                let object = best.object(anchor.slot);
                self.index.links(object.position, TripEnd::Origin, |exit, link| {
                    if exit == vertex {
                        best.offer(anchor.slot, time + least(link.leg) + link.turn + object.delay());
                    }
                });
            }
        }
        self.index.tree.crossings_by(|border| dijkstra.label(border), best.bound())
    }

    /// Starts a search towards the query, by the lower bounds of a window.
    pub(super) fn begin_backwards(self, dijkstra: &mut Dijkstra, start: &SearchStart, window: &Window) {
        dijkstra.reset();
        if let Some(query) = start.origin {
            let least = |link: Link| self.least_for_leg(link.leg, window);
            self.index.links(query, TripEnd::Destination, |vertex, link| dijkstra.offer(vertex, least(link)));
        }
        seed_columns(self.index, start).for_each(|(vertex, time)| dijkstra.offer(vertex, time));
    }

    #[inline]
    pub fn settle_backwards(self, dijkstra: &mut Dijkstra, bound: Millis, window: &Window) -> Option<(u32, Millis)> {
        let (vertex, time) = dijkstra.pop(bound)?;
        let least = |arc: &TimedArc| arc.segments().fold(time + arc.turn, |sum, of| sum + self.least(of, window));
        let arcs = self.arcs.of(Direction::To).row(vertex);
        dijkstra.relax_with(arcs, |dijkstra, arc| (dijkstra.label(arc.head) > time).then(|| (arc.head, least(arc))));
        Some((vertex, time))
    }
}
