//! The states of a vehicle's recent fixes, each with the state before it that explains it best.

use std::cmp::Ordering;
use std::collections::VecDeque;

use super::emission::Candidate;
use super::transition::{Arrival, RouteSearch, Vertex, side_of, successors};
use super::{BREAK, Fix};
use crate::geo::Point;
use crate::map::Map;
use crate::map::lengths::Stretch;
use crate::map::rows::RoadSide;
use crate::prefetch::prefetch;
use crate::units::Timestamp;

/// No more fixes than this are taken for wild at the start of a trace.
const MAX_LEADING_WILD: u16 = 4;

/// How a state follows from the one before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Move {
    /// It is the first, or no route leads to it.
    Begins,
    Drives,
    Stands,
    /// The fix is passed over, and the state is that of the fix before.
    Wild,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct State {
    pub kind: Move,
    /// Its number in the layer before. `None` if all earlier fixes are wild.
    pub parent: Option<u8>,
    /// Whether the turns that follow are those of a trip that starts here, which may also leave a private zone.
    pub is_private: bool,
    pub side: RoadSide,
    pub vertex: Vertex,
    /// In metres from the start of the side.
    pub offset: f32,
    /// The segment and the share of it that are nearest to the fix. That is another place if the car stands.
    pub seen_at: (u32, f32),
    pub point: Point,
    pub cost: f32,
    /// The last fix that was not wild, its distance from `point`, and the time since.
    pub last_fix: Point,
    pub gap: f32,
    pub unseen_seconds: f32,
    /// Where its drive lies in the layer's paths. Until that is recorded, the drive's last label and vertex.
    pub path: (u32, u32),
}

impl State {
    pub fn at(
        map: &Map,
        &Candidate { side, offset, seen_at, point, gap, is_private, .. }: &Candidate,
        last_fix: Point,
    ) -> Self {
        let (vertex, kind, (parent, cost, unseen_seconds, path)) =
            (map.side_lengths()[side.index()].first_vertex, Move::Begins, Default::default());
        Self {
            kind,
            parent,
            is_private,
            side,
            vertex,
            offset,
            seen_at,
            point,
            cost,
            last_fix,
            gap,
            unseen_seconds,
            path,
        }
    }

    pub fn reached(self, arrival: Arrival, emission: f32) -> Self {
        let (vertex, path) =
            (if self.is_private { self.vertex } else { arrival.vertex }, (arrival.previous, arrival.vertex));
        Self { kind: Move::Drives, parent: Some(arrival.source), vertex, cost: arrival.cost + emission, path, ..self }
    }

    pub fn standing(self, last_fix: Point) -> Self {
        Self { kind: Move::Stands, last_fix, unseen_seconds: 0.0, path: (0, 0), ..self }
    }

    pub fn passing_over(self, seconds: f32) -> Self {
        Self { kind: Move::Wild, unseen_seconds: self.unseen_seconds + seconds, path: (0, 0), ..self }
    }

    pub fn by_cost(&self, other: &Self) -> Ordering {
        self.cost.total_cmp(&other.cost)
    }
}

/// The states of one fix, the cheapest first.
#[derive(Debug, Default)]
pub(super) struct Layer {
    pub point: Point,
    pub fix_time: Option<Timestamp>,
    pub states: Vec<State>,
    pub paths: Vec<Vertex>,
    /// What was taken off all costs, so that the least is zero.
    least_cost: f32,
}

impl Layer {
    pub fn reset(&mut self, fix: Fix) -> &mut Self {
        (self.point, self.fix_time) = (fix.point, fix.time);
        self.states.clear();
        self.paths.clear();
        self
    }

    pub fn record_paths(&mut self, search: &RouteSearch) {
        for state in self.states.iter_mut().filter(|state| state.kind == Move::Drives) {
            let start = self.paths.len() as u32;
            search.append_path(state.path, &mut self.paths);
            state.path = (start, self.paths.len() as u32);
        }
    }
}

/// What a vehicle did up to one fix, on the likeliest way.
#[derive(Clone, Copy, Debug)]
pub struct Step<'a> {
    pub kind: Move,
    pub time: Option<Timestamp>,
    /// The side that it is on, and the metres from that side's start.
    pub place: (RoadSide, f32),
    pub point: Point,
    /// In metres from the fix.
    pub gap: f32,
    /// What this step has added to the cost.
    pub cost: f32,
    from: (RoadSide, f32),
    path: &'a [Vertex],
}

impl<'a> Step<'a> {
    /// What was driven since the fix before, in order.
    pub fn stretches(&self, map: &'a Map) -> impl Iterator<Item = Stretch> + use<'a> {
        let Self { from: (first_side, start), place: (_, end), path, .. } = *self;
        path.iter().zip(1..).map(move |(&vertex, count)| {
            let side = side_of(map, vertex);
            let metres = map.side_lengths()[side.index()].metres;
            let from = match count {
                1 if side == first_side => start,
                1 => metres - start,
                _ => 0.0,
            };
            Stretch { side, from, to: if count == path.len() { end } else { metres } }
        })
    }

    /// The map's time for the turns between those stretches.
    pub fn turn_seconds(&self, map: &Map) -> f32 {
        let mut sum = 0.0;
        for pair in self.path.windows(2) {
            successors(map, pair[0], |next, _, seconds| sum += if next == pair[1] { seconds } else { 0.0 });
        }
        sum
    }
}

/// The layers of the fixes whose states are not decided yet, after that of the last one that is.
#[derive(Debug, Default)]
pub struct Trellis {
    layers: VecDeque<Layer>,
    /// Whether the oldest layer has been decided.
    has_decided: bool,
    /// Without paths it keeps only the newest layer, which is all that tracking needs.
    pub(super) keeps_paths: bool,
    /// The number of fixes so far, and the cost of the best way through them.
    fixes: u16,
    total_cost: f32,
}

impl Trellis {
    pub fn new(keeps_paths: bool) -> Self {
        Self { layers: VecDeque::with_capacity(1), keeps_paths, ..Self::default() }
    }

    /// Starts loading what the next fix will read.
    pub fn prefetch(&self) {
        self.newest().into_iter().for_each(|layer| prefetch::<3, _>(&layer.states));
    }

    pub(super) fn newest(&self) -> Option<&Layer> {
        self.layers.back()
    }

    /// The cost and the parent of a state that no route leads to: it follows a break, or wild fixes alone.
    pub(super) fn beginning(&self, wild: f32) -> (f32, Option<u8>) {
        let all_wild = f32::from(self.fixes) * wild - self.total_cost;
        if self.fixes <= MAX_LEADING_WILD && all_wild < BREAK { (all_wild, None) } else { (BREAK, Some(0)) }
    }

    /// Returns a layer that can be used again.
    pub(super) fn push(&mut self, mut layer: Layer) -> Layer {
        layer.least_cost = layer.states[0].cost;
        layer.states.iter_mut().for_each(|state| state.cost -= layer.least_cost);
        (self.fixes, self.total_cost) = (self.fixes.saturating_add(1), self.total_cost + layer.least_cost);
        let mut own = (!self.keeps_paths).then(|| self.layers.pop_front()).flatten().unwrap_or_default();
        // A copy, since the scratch layer has room for all candidates, and a fleet's layers add up.
        (own.point, own.fix_time, own.least_cost) = (layer.point, layer.fix_time, layer.least_cost);
        own.states.clear();
        own.states.reserve_exact(layer.states.len());
        own.states.extend_from_slice(&layer.states);
        own.paths.clone_from(&layer.paths);
        self.layers.push_back(own);
        layer
    }

    /// The number of fixes that [`Trellis::decide`] has yet to give.
    pub fn undecided(&self) -> usize {
        if self.keeps_paths { self.layers.len() - usize::from(self.has_decided) } else { 0 }
    }

    /// Gives the steps of all undecided fixes but the last `lag`, on the way that is the likeliest now.
    pub fn decide(&mut self, lag: usize, mut each: impl FnMut(Step<'_>)) {
        let (first, count) = (usize::from(self.has_decided), self.undecided().saturating_sub(lag));
        if count == 0 {
            return;
        }
        for layer in &self.layers {
            prefetch::<3, _>(&layer.states);
            prefetch::<2, _>(&layer.paths);
        }
        let (mut chosen, mut number) = (smallvec::SmallVec::<[Option<u8>; 16]>::new(), Some(0));
        for layer in self.layers.iter().rev() {
            chosen.push(number);
            number = number.map(|number| &layer.states[number as usize]).and_then(|state| state.parent);
        }
        for (index, number) in chosen.into_iter().rev().enumerate().skip(first).take(count) {
            let layer = &self.layers[index];
            let state = number.map_or(layer.states[0].passing_over(0.0), |number| layer.states[number as usize]);
            let parent = number.and(state.parent).filter(|_| state.kind != Move::Begins);
            let parent = parent.map(|parent| &self.layers[index - 1].states[parent as usize]);
            each(Step {
                kind: state.kind,
                time: layer.fix_time,
                place: (state.side, state.offset),
                point: state.point,
                gap: state.gap,
                cost: parent.map_or(0.0, |parent| state.cost + layer.least_cost - parent.cost),
                from: parent.map_or((state.side, state.offset), |parent| (parent.side, parent.offset)),
                path: &layer.paths[state.path.0 as usize..state.path.1 as usize],
            });
        }
        self.layers.drain(..first + count - 1);
        self.has_decided = true;
    }
}
