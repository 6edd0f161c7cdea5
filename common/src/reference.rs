//! The judge of every answer: a plain Dijkstra over the whole map.
//!
//! On purpose it shares no search code with the product, and knows nothing of regions, shards or matrices.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::location::{Mark, Position};
use crate::map::{Map, RoadSide};
use crate::network::Side;
use crate::traffic::{LiveTimes, SegmentSide};
use crate::units::{Direction, Fraction, LaneId, Millis, RoadId};

const UNREACHED: u64 = u64::MAX / 4;

/// A graph with a vertex for each junction or, on an edge-based map, for each end of each lane.
pub struct Reference<'a> {
    map: &'a Map,
    live: LiveTimes,
    forward: Vec<Vec<(usize, u64)>>,
    backward: Vec<Vec<(usize, u64)>>,
}

impl<'a> Reference<'a> {
    pub fn new(map: &'a Map) -> Self {
        Self::with_traffic(map, LiveTimes::default())
    }

    pub fn with_traffic(map: &'a Map, live: LiveTimes) -> Self {
        let vertices = if map.is_edge_based() { 2 * map.lane_count() } else { map.junctions().len() };
        let mut this = Self { map, live, forward: vec![Vec::new(); vertices], backward: vec![Vec::new(); vertices] };
        let mut arcs = Vec::new();
        for (index, road) in map.roads().iter().enumerate() {
            for side in road.sides(None) {
                let time = this.drive(road.start(side), road.end(side), side);
                let ends = this.ends(RoadSide::new(RoadId::at(index), side));
                arcs.extend(ends.into_iter().map(|(start, end)| (start, end, time)));
            }
        }
        for lane in 0..map.lane_count() {
            let turns = map.turns(LaneId::at(lane)).iter();
            arcs.extend(turns.map(|turn| (2 * lane + 1, 2 * turn.to.index(), u64::from(turn.cost.0))));
        }
        for (tail, head, time) in arcs {
            this.forward[tail].push((head, time));
            this.backward[head].push((tail, time));
        }
        this
    }

    /// The time between the query and each object; `None` where there is no way.
    pub fn times(&self, query: Position, direction: Direction, objects: &[Position]) -> Vec<Option<Millis>> {
        let forward = direction == Direction::From;
        let labels = self.sweep(self.links(query, forward), if forward { &self.forward } else { &self.backward });
        let time = |&object: &Position| {
            let direct = if forward { self.direct(query, object) } else { self.direct(object, query) };
            let round = self.links(object, !forward).into_iter().map(|(vertex, time)| labels[vertex] + time);
            let least = round.fold(direct, u64::min);
            (least < u64::from(Millis::NEVER.0)).then_some(Millis(least as u32))
        };
        objects.iter().map(time).collect()
    }

    /// The time of a drive along one road.
    pub fn drive(&self, from: Mark, to: Mark, side: Side) -> u64 {
        let (low, high) = (from.min(to), from.max(to));
        let part = |segment: u32| {
            let start = if segment == low.waypoint { low.fraction } else { Fraction::ZERO };
            let end = if segment == high.waypoint { high.fraction } else { Fraction::ONE };
            let base = self.map.waypoint(segment).times[side as usize];
            let time = self.live.get(&SegmentSide::new(segment, side)).copied().unwrap_or(base);
            if end == Fraction::ZERO { 0 } else { u64::from(time.share(end.apart_from(start)).0) }
        };
        (low.waypoint..=high.waypoint).map(part).sum()
    }

    /// The vertices at the start and the end of a side: once for each lane, or its junctions.
    fn ends(&self, of: RoadSide) -> Vec<(usize, usize)> {
        if self.map.is_edge_based() {
            return self.map.lanes(of).map(|lane| (2 * lane.index(), 2 * lane.index() + 1)).collect();
        }
        let road = self.map.road(of.road());
        vec![(road.tail(of.side()).index(), road.head(of.side()).index())]
    }

    /// The vertices by which a position is left, or else reached, with the time between.
    fn links(&self, position: Position, leaving: bool) -> Vec<(usize, u64)> {
        let mut links = Vec::new();
        match position {
            Position::Junction(junction) if !self.map.is_edge_based() => links.push((junction.index(), 0)),
            Position::Junction(junction) => {
                for &arrival in self.map.arrivals(junction) {
                    if leaving {
                        links.extend(self.ends(arrival.opposite()).first().map(|&(start, _)| (start, 0)));
                    } else {
                        links.extend(self.ends(arrival).into_iter().map(|(_, end)| (end, 0)));
                    }
                }
            }
            Position::Road(mark, only) => {
                let id = self.map.waypoint(mark.waypoint).road;
                let road = self.map.road(id);
                for side in road.sides(only) {
                    let ends = self.ends(RoadSide::new(id, side));
                    if leaving {
                        links.push((ends[0].1, self.drive(mark, road.end(side), side)));
                    } else {
                        links.extend(ends.iter().map(|&(start, _)| (start, self.drive(road.start(side), mark, side))));
                    }
                }
            }
        }
        links
    }

    /// The time of a trip that passes no vertex.
    fn direct(&self, origin: Position, destination: Position) -> u64 {
        let (Position::Road(from, only_from), Position::Road(to, only_to)) = (origin, destination) else {
            return if origin == destination { 0 } else { UNREACHED };
        };
        let id = self.map.waypoint(from.waypoint).road;
        let ahead = |side: &Side| if *side == Side::Forward { from <= to } else { from >= to };
        let shared =
            |side: &Side| id == self.map.waypoint(to.waypoint).road && only_to.is_none_or(|only| only == *side);
        let sides = self.map.road(id).sides(only_from).filter(shared).filter(ahead);
        sides.map(|side| self.drive(from, to, side)).fold(UNREACHED, u64::min)
    }

    fn sweep(&self, seeds: Vec<(usize, u64)>, arcs: &[Vec<(usize, u64)>]) -> Vec<u64> {
        let mut labels = vec![UNREACHED; arcs.len()];
        let mut heap: BinaryHeap<_> = seeds.into_iter().map(|(vertex, time)| Reverse((time, vertex))).collect();
        while let Some(Reverse((time, vertex))) = heap.pop() {
            if labels[vertex] == UNREACHED {
                labels[vertex] = time;
                let open = arcs[vertex].iter().filter(|&&(head, _)| labels[head] == UNREACHED);
                heap.extend(open.map(|&(head, weight)| Reverse((time + weight, head))));
            }
        }
        labels
    }
}
