//! The cheapest legal drive from any state to each candidate of the next fix.
//!
//! A drive costs its detour over the straight line, in proportion. So one A* from all states at once finds them all,
//! where a search from each would find the same winners. It goes by the map alone, and never by traffic.

use rustc_hash::FxHashMap;

use super::BEAM;
use super::emission::Emission;
use super::pace::Pace;
use super::trellis::State;
use crate::dijkstra::Dijkstra;
use crate::map::Map;
use crate::map::rows::RoadSide;
use crate::units::{EdgeId, Millis};

/// The metres of detour that cost 1: some, and more for each metre and each second between the fixes, up to a limit.
const DETOUR_METRES: f32 = 8.0;
const DETOUR_SHARE: f32 = 0.06;
const DETOUR_METRES_PER_SECOND: f32 = 0.5;
const MAX_DETOUR_SECONDS: f32 = 120.0;
/// No car is faster.
const MAX_METRES_PER_SECOND: f32 = 60.0;
/// The cost of turning round on a two-way road.
const U_TURN: f32 = 7.0;
/// Labels are whole numbers, so costs are counted in thousandths.
const LABELS_PER_COST: f32 = 1000.0;
const NO_LABEL: u32 = u32::MAX;

/// An edge on an edge-based map, and else the index of a side.
pub type Vertex = u32;

/// The cost of a metre of detour between fixes that are so many metres and seconds apart.
pub fn cost_per_metre(metres: f32, seconds: f32) -> f32 {
    let of_time = DETOUR_METRES_PER_SECOND * seconds.min(MAX_DETOUR_SECONDS);
    1.0 / (DETOUR_METRES + DETOUR_SHARE * metres + of_time)
}

/// How many metres a car can seem to come in that time, given the error of its fixes.
pub fn range(seconds: Option<f32>, sigma: f32) -> f32 {
    seconds.map_or(f32::INFINITY, |seconds| MAX_METRES_PER_SECOND * seconds + 8.0 * sigma)
}

pub fn side_of(map: &Map, vertex: Vertex) -> RoadSide {
    if map.is_edge_based() { map.side_of(EdgeId(vertex)) } else { RoadSide::at(vertex as usize) }
}

/// Visits the vertices that may follow, each with its side and the seconds of the turn.
#[inline]
pub fn successors(map: &Map, vertex: Vertex, mut each: impl FnMut(Vertex, RoadSide, f32)) {
    if map.is_edge_based() {
        let turns = map.turns(EdgeId(vertex)).iter();
        return turns.for_each(|turn| each(turn.to.0, map.side_of(turn.to), turn.cost.0 as f32 / 1000.0));
    }
    let side = RoadSide::at(vertex as usize);
    let leaving = map.arrivals(map.road(side.road()).head(side.side())).iter().map(|arrival| arrival.opposite());
    leaving.filter(|next| map.road(next.road()).is_driven(next.side())).for_each(|it| each(it.index() as u32, it, 0.0));
}

/// A drive from a state to the end of a vertex, or to a candidate on it.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    pub cost: f32,
    pub vertex: Vertex,
    /// The number of the state at which it began.
    pub source: u8,
    /// The label of the vertex before.
    pub previous: u32,
    /// How much further the car could have come in the time.
    metres_left: f32,
}

#[derive(Debug)]
pub struct RouteSearch {
    /// Over the numbers of the labels, so that its size does not depend on the map.
    queue: Dijkstra,
    numbers: FxHashMap<Vertex, u32>,
    labels: Vec<Arrival>,
    max_labels: usize,
}

/// One run of the search.
struct Run<'a> {
    search: &'a mut RouteSearch,
    map: &'a Map,
    emission: &'a Emission,
    arrivals: &'a mut [Option<Arrival>],
    cost_per_metre: f32,
    pace: Pace,
    /// No drive that costs more is of use.
    bound: f32,
}

impl RouteSearch {
    pub fn new(max_labels: usize) -> Self {
        Self { queue: Dijkstra::new(max_labels), numbers: FxHashMap::default(), labels: Vec::new(), max_labels }
    }

    /// Finds the arrival at each candidate, unless it costs more than `bound` or is far worse than another's.
    pub fn run(
        &mut self,
        map: &Map,
        states: &[State],
        seconds: Option<f32>,
        (emission, cost_per_metre, bound): (&Emission, f32, f32),
        arrivals: &mut Vec<Option<Arrival>>,
    ) {
        self.queue.reset();
        self.numbers.clear();
        // Clearing takes time in proportion to the capacity.
        self.numbers.shrink_to(256);
        self.labels.clear();
        arrivals.clear();
        arrivals.resize(emission.candidates.len(), None);
        let pace = Pace::on(map);
        let mut run = Run { search: self, map, emission, arrivals, cost_per_metre, pace, bound };
        for (state, source) in states.iter().zip(0..) {
            run.leave(state, source, range(seconds.map(|seconds| state.unseen_seconds + seconds), emission.sigma));
        }
        while let Some((label, _)) = run.search.queue.pop(key(run.bound)) {
            let from = run.search.labels[label as usize];
            let back = side_of(map, from.vertex).opposite();
            successors(map, from.vertex, |vertex, side, seconds| {
                let turn = pace.metres_per_lost_second * seconds * cost_per_metre;
                let cost = from.cost + if side == back { turn.max(U_TURN) } else { turn };
                run.drive(Arrival { cost, vertex, previous: label, ..from }, side, 0.0);
            });
        }
    }

    /// Appends the vertices of a drive, from the first to the last.
    pub fn append_path(&self, (mut previous, last): (u32, Vertex), path: &mut Vec<Vertex>) {
        let start = path.len();
        path.push(last);
        while let Some(label) = self.labels.get(previous as usize) {
            path.push(label.vertex);
            previous = label.previous;
        }
        path[start..].reverse();
    }
}

/// Costs may be a little below zero, where a drive is shorter than the line between its fixes.
fn key(cost: f32) -> Millis {
    Millis((((cost + 100.0) * LABELS_PER_COST) as u32).min(Millis::MAX.0))
}

impl Run<'_> {
    /// Starts the drives from a state: straight on, and after turning round.
    fn leave(&mut self, state: &State, source: u8, metres_left: f32) {
        // No drive is shorter than the line between its fixes by more than twice the gap.
        let (straight, least) =
            (self.emission.metres_to_fix(state.last_fix), state.cost - 2.0 * state.gap * self.cost_per_metre);
        if straight > metres_left || least > self.bound {
            return;
        }
        // An arrival is charged its gap as if it drove on to the fix, so that no candidate wins by lying short of it.
        let cost = state.cost - (straight + state.gap) * self.cost_per_metre;
        let start = Arrival { cost, vertex: state.vertex, source, previous: NO_LABEL, metres_left };
        self.drive(start, state.side, state.offset);
        let (back, length) = (state.side.opposite(), self.map.side_lengths()[state.side.opposite().index()]);
        if length.seconds.is_finite() && least + U_TURN <= self.bound {
            let turned = Arrival { cost: cost + U_TURN, vertex: length.first_vertex, ..start };
            self.drive(turned, back, length.metres - state.offset);
        }
    }

    /// Drives a side from `offset` to the candidate on it, and to its end.
    #[inline]
    fn drive(&mut self, start: Arrival, side: RoadSide, offset: f32) {
        let length = self.map.side_lengths()[side.index()];
        let cost_per_metre = self.pace.metre_weight(length.seconds / length.metres.max(0.01)) * self.cost_per_metre;
        let after = |metres: f32| {
            let metres_left = Some(start.metres_left - metres).filter(|&left| metres >= 0.0 && left >= 0.0)?;
            Some(Arrival { cost: start.cost + metres * cost_per_metre, metres_left, ..start })
        };
        if let Some(number) = self.emission.candidates.iter().position(|candidate| candidate.side == side) {
            let candidate = &self.emission.candidates[number];
            if let Some(mut arrival) = after(candidate.offset - offset) {
                arrival.cost += candidate.gap * self.cost_per_metre;
                if self.arrivals[number].is_none_or(|old| arrival.cost < old.cost) {
                    self.arrivals[number] = Some(arrival);
                    self.bound = self.bound.min(arrival.cost + candidate.cost + BEAM);
                }
            }
        }
        let Some(end) = after((length.metres - offset).max(0.0)) else { return };
        let estimate = end.cost + self.emission.metres_to_fix(length.end) * self.cost_per_metre;
        let RouteSearch { queue, numbers, labels, max_labels } = self.search;
        if estimate <= self.bound && labels.len() < *max_labels {
            let label = *numbers.entry(end.vertex).or_insert(labels.len() as u32);
            if label as usize == labels.len() {
                labels.push(end);
            }
            // Rounding must not let a label follow one that it leads to.
            let floor = if end.previous == NO_LABEL { Millis::ZERO } else { queue.label(end.previous) };
            if queue.improve(label, key(estimate).max(floor)) {
                labels[label as usize] = end;
            }
        }
    }
}
