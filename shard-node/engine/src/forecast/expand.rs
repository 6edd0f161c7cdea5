//! `method=expand` for a departure time: Dijkstra from the query by the time at which each road is entered, or towards it
//! by lower bounds.

use nearway_map::dijkstra::Dijkstra;
use nearway_map::{Direction, Leg, Millis, Position, WEEK};
use nearway_protocol::{Crossing, ForecastTimes, SearchStart};

use super::TimedRoads;
use super::arcs::TimedArc;
use super::resume::Expansions;
use crate::graph::{Link, TripEnd};
use crate::index::ActiveObjects;
use crate::search::{SearchInput, TopK, seed_columns};
use crate::slab::Slot;
use crate::times::{ProfileTime, Window};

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

    pub fn expand(self, expansions: &mut Expansions, input: SearchInput<'_>, best: &mut TopK<'_>) -> Vec<Crossing> {
        let SearchInput { active, start, .. } = input;
        let dijkstra = &mut self.resume(expansions, ForecastTimes::Exact, None, start).dijkstra;
        let offer_at = |best: &mut TopK<'_>, vertex: u32, time: Millis| {
            for anchor in active.at_vertex(&self.index.flat, vertex) {
                best.offer(anchor.slot, self.after_entry(vertex, best.object(anchor.slot).position, time));
            }
        };
        offer_reached(dijkstra, input, best, offer_at);
        self.sources(start, Millis::ZERO, |vertex, time, _| dijkstra.offer(vertex, time));
        self.direct_arrivals(active, start, best).into_iter().for_each(|(time, slot)| best.offer(slot, time));
        while let Some((vertex, time)) = dijkstra.pop(best.bound()) {
            offer_at(best, vertex, time);
            self.relax(dijkstra, (vertex, time), |_| Millis::ZERO, |_| {});
        }
        self.index.tree.crossings_by(|border| dijkstra.label(border), best.bound())
    }

    /// Offers each object at a lower bound of its drive to the query.
    pub fn expand_by_bounds(
        self,
        expansions: &mut Expansions,
        input @ SearchInput { active, start, .. }: SearchInput<'_>,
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
        let offer_at = |best: &mut TopK<'_>, vertex: u32, time: Millis| {
            for anchor in active.at_vertex(&self.index.flat, vertex) {
                let object = best.object(anchor.slot);
                self.index.links(object.position, TripEnd::Origin, |exit, link| {
                    if exit == vertex {
                        best.offer(anchor.slot, time + least(link.leg) + link.turn + object.delay());
                    }
                });
            }
        };
        let dijkstra = self.begin_backwards(expansions, start, (horizon, window));
        offer_reached(dijkstra, input, best, offer_at);
        self.settle_backwards(dijkstra, (best.bound(), window), |vertex, time| {
            offer_at(best, vertex, time);
            best.bound()
        });
        self.index.tree.crossings_by(|border| dijkstra.label(border), best.bound())
    }

    /// Starts or resumes a search towards the query, by the lower bounds of the window up to a horizon.
    pub(super) fn begin_backwards<'e>(
        self,
        expansions: &'e mut Expansions,
        start: &SearchStart,
        (horizon, window): (Millis, &Window),
    ) -> &'e mut Dijkstra {
        let dijkstra = &mut self.resume(expansions, ForecastTimes::Until(horizon), None, start).dijkstra;
        if let Some(query) = start.origin {
            let least = |link: Link| self.least_for_leg(link.leg, window);
            self.index.links(query, TripEnd::Destination, |vertex, link| dijkstra.offer(vertex, least(link)));
        }
        seed_columns(self.index, start).for_each(|(vertex, time)| dijkstra.offer(vertex, time));
        dijkstra
    }

    /// Goes on with that search, for as long as `on_settled` returns a bound that the next vertex is within.
    pub(super) fn settle_backwards(
        self,
        dijkstra: &mut Dijkstra,
        (mut bound, window): (Millis, &Window),
        mut on_settled: impl FnMut(u32, Millis) -> Millis,
    ) {
        let at = |&moment: &ProfileTime| self.knots.at(self.curves, self.arcs, moment);
        let moments: Option<Vec<_>> = window.moments().and_then(|moments| moments.iter().map(at).collect());
        while let Some((vertex, time)) = dijkstra.pop(bound) {
            let least = |arc: &TimedArc| match &moments {
                Some(moments) => arc.numbers().fold(time + arc.turn, |sum, number| {
                    let least = moments.iter().map(|times| times.of(number, times.moment)).fold(u64::MAX, u64::min);
                    sum + Millis((least / u64::from(WEEK)) as u32).max(self.floor(number))
                }),
                None => self.arcs.segments(arc).fold(time + arc.turn, |sum, of| sum + self.least(of, window)),
            };
            let arcs = self.arcs.row(&self.index.flat, Direction::To, vertex);
            dijkstra
                .relax_with(arcs, |dijkstra, arc| (dijkstra.label(arc.head) > time).then(|| (arc.head, least(&arc))));
            bound = on_settled(vertex, time);
        }
    }
}

/// Offers the objects at the vertices that a resumed search has labelled before.
fn offer_reached(
    dijkstra: &Dijkstra,
    SearchInput { active, .. }: SearchInput<'_>,
    best: &mut TopK<'_>,
    offer_at: impl Fn(&mut TopK<'_>, u32, Millis),
) {
    for &vertex in dijkstra.reached().iter().filter(|&&vertex| active.is_active(vertex)) {
        if dijkstra.label(vertex) <= best.bound() {
            offer_at(best, vertex, dijkstra.label(vertex));
        }
    }
}
