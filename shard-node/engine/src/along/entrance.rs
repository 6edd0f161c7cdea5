//! BNE's verification: the search from one object back to a route, which also finds its entrance.

use nearway_map::dijkstra::Dijkstra;
use nearway_map::{Direction, Leg, Millis, Position};
use nearway_protocol::{EntranceResult, EntranceSearch, RoutePoint};
use rustc_hash::FxHashMap;

use super::{direct_from_leg, end_of};
use crate::graph::TripEnd;
use crate::index::Index;
use crate::search;

/// The time of a detour, and the point where it leaves the route; `None` for the origin.
#[derive(Clone, Copy)]
pub struct Entrance(pub Millis, pub Option<RoutePoint>);

impl Entrance {
    pub const NONE: Self = Self(Millis::NEVER, None);

    /// Of two that are as fast, the one on the later leg stays open for longer.
    fn improve(&mut self, other: Self) {
        if other.0 < self.0 || (other.0 == self.0 && other.1 > self.1) {
            *self = other;
        }
    }
}

/// The best entrance for each vertex that a route reaches without passing another vertex.
#[derive(Default)]
pub struct Entrances(FxHashMap<u32, Entrance>);

impl Entrances {
    pub fn new(index: &Index, origin: Option<Position>, legs: impl Iterator<Item = (u32, Leg)>) -> Self {
        let (mut this, ends) = (Self::default(), legs.map(|(number, leg)| (end_of(leg), Some((number, leg.to)))));
        for (position, entrance) in origin.map(|origin| (origin, None)).into_iter().chain(ends) {
            index.link_times(position, TripEnd::Origin, |vertex, time| this.add(vertex, time, entrance));
        }
        this
    }

    pub fn add(&mut self, vertex: u32, time: Millis, entrance: Option<RoutePoint>) {
        self.0.entry(vertex).or_insert(Entrance::NONE).improve(Entrance(time, entrance));
    }

    /// Each vertex with its time from the route.
    pub fn times(&self) -> impl Iterator<Item = (u32, Millis)> {
        self.0.iter().map(|(&vertex, entrance)| (vertex, entrance.0)).filter(|it| it.1.is_finite())
    }

    /// Goes on backwards from the vertices that are queued, by A*. A label is the time from a vertex plus `least`, which
    /// is no more than the route's time to it.
    pub fn find(
        &self,
        index: &Index,
        dijkstra: &mut Dijkstra,
        (mut best, bound): (Entrance, Millis),
        least: impl Fn(u32) -> Millis,
    ) -> Entrance {
        while let Some((vertex, label)) = dijkstra.pop(best.0.min(bound)) {
            let time = Millis(label.0 - least(vertex).0);
            self.0.get(&vertex).into_iter().for_each(|&Entrance(before, at)| best.improve(Entrance(before + time, at)));
            let arcs = index.flat.arcs(Direction::To).row(vertex);
            dijkstra.relax_with(arcs, |_, arc| Some((arc.head, time + arc.time + least(arc.head))));
        }
        best
    }
}

/// Finds an object's entrance: the point of the route from which it is reached soonest.
pub fn entrance_search(index: &Index, dijkstra: &mut Dijkstra, search: &EntranceSearch) -> EntranceResult {
    let (EntranceSearch { start, origin, legs }, mut best) = (search, Entrance::NONE);
    if let Some(object) = start.origin {
        origin.iter().for_each(|&origin| best.improve(Entrance(index.graph.direct(origin, object).0, None)));
        for &(number, leg) in legs {
            let (time, passed) = direct_from_leg(index, leg, object);
            best.improve(Entrance(time, Some((number, passed.unwrap_or(leg).to))));
        }
    }
    search::begin(dijkstra, index, Direction::To, start);
    let entrances = Entrances::new(index, *origin, legs.iter().copied());
    let Entrance(time, entrance) = entrances.find(index, dijkstra, (best, start.bound), |_| Millis::ZERO);
    let crossings = index.tree.crossings_by(|border| dijkstra.label(border), time.min(start.bound));
    EntranceResult { time, entrance, crossings }
}
