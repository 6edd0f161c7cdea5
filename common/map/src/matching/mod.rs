//! Map matching by a hidden Markov model, after Newson and Krumm. One matcher serves whole traces, the tracking of
//! vehicles, and learning.
//!
//! A state is a place on one side of a road. Costs are negative logarithms of probabilities, so the cheapest sequence
//! of states is the likeliest. Beside driving on, a car may stand, a fix may be wild, and the way may break.

mod emission;
mod pace;
mod stops;
mod trace;
mod track;
mod transition;
mod trellis;

use self::emission::{Emission, sigma};
use self::pace::Pace;
pub use self::trace::{MAX_NODES, MatchedTrace, Part};
use self::transition::{Arrival, RouteSearch, cost_per_metre, range};
use self::trellis::{Layer, State};
pub use self::trellis::{Move, Step, Trellis};
use crate::geo::Point;
use crate::map::Map;
use crate::prefetch::prefetch;
use crate::units::{EdgeId, Timestamp};

/// The cost of passing over a fix. It grows with the seconds since the last, in which a car may have gone anywhere.
const WILD: f32 = 10.0;
const WILD_PER_SECOND: f32 = 0.3;
const MAX_WILD: f32 = 35.0;
/// The cost of beginning anew, with no route from the fix before.
const BREAK: f32 = 50.0;
/// A state that costs this much more than the best is dropped.
const BEAM: f32 = 8.0;
const MAX_STATES: usize = 6;
const MAX_WILD_STATES: usize = 2;

/// A position that a receiver has reported.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fix {
    pub point: Point,
    pub time: Option<Timestamp>,
    pub heading: Option<f32>,
    /// In metres.
    pub accuracy: Option<f32>,
}

impl Fix {
    pub fn at(point: Point, time: Timestamp) -> Self {
        Self { point, time: Some(time), heading: None, accuracy: None }
    }

    /// Whether a car could have come here from an earlier fix, in a straight line.
    pub fn may_follow(self, earlier: Self) -> bool {
        let seconds = self.time.zip(earlier.time).map(|(new, old)| new.0.saturating_sub(old.0) as f32 / 1000.0);
        earlier.point.metres_to(self.point) as f32 <= range(seconds, sigma(self))
    }
}

/// The scratch space of matching. Its size does not depend on the map.
#[derive(Debug)]
pub struct Matcher {
    search: RouteSearch,
    emission: Emission,
    arrivals: Vec<Option<Arrival>>,
    /// The layer that the next fix fills, so that a step allocates nothing.
    spare: Layer,
}

impl Matcher {
    /// For whole traces, which may have gaps of many kilometres.
    pub fn for_traces() -> Self {
        Self::new(1 << 15, 5.0)
    }

    /// For live fixes, where no step may take more than a fraction of a millisecond. Far roads seldom win before later
    /// fixes have come, so it weighs fewer.
    pub fn for_tracking() -> Self {
        Self::new(1 << 11, 3.0)
    }

    fn new(max_vertices: usize, margin: f32) -> Self {
        let (emission, (arrivals, spare)) = (Emission::with_margin(margin), Default::default());
        Self { search: RouteSearch::new(max_vertices), emission, arrivals, spare }
    }

    /// One step of the Viterbi algorithm. A fix with no road near it changes nothing, and gives `false`.
    pub fn push(&mut self, map: &Map, trellis: &mut Trellis, fix: Fix) -> bool {
        let before = trellis.newest();
        if let Some(layer) = before.filter(|_| map.is_edge_based()) {
            layer.states.iter().for_each(|state| prefetch::<1, _>(map.turns(EdgeId(state.vertex))));
        }
        let straight = before.map_or(0.0, |layer| layer.point.metres_to(fix.point) as f32);
        let seconds = before.map(|layer| {
            let timed = layer.fix_time.zip(fix.time).map(|(old, new)| new.0.saturating_sub(old.0) as f32 / 1000.0);
            timed.ok_or(straight / Pace::on(map).usual_metres_per_second)
        });
        let (is_timed, seconds) = (matches!(seconds, Some(Ok(_))), seconds.map(|it| it.unwrap_or_else(|guess| guess)));
        self.emission.find_candidates(map, fix, seconds);
        if self.emission.candidates.is_empty() {
            return false;
        }
        let (old, seconds) = (before.map_or(&[][..], |layer| &layer.states), seconds.unwrap_or(0.0).max(0.0));
        let wild = (WILD * self.emission.weight + WILD_PER_SECOND * seconds).min(MAX_WILD);
        let (anew, before_break) = trellis.beginning(wild);
        let per_metre = cost_per_metre(straight, seconds);
        let layer = self.spare.reset(fix);
        self.search.run(map, old, is_timed.then_some(seconds), (&self.emission, per_metre, anew), &mut self.arrivals);
        for (candidate, arrival) in self.emission.candidates.iter().zip(&self.arrivals) {
            let here = State::at(map, candidate, fix.point);
            layer.states.push(match arrival.filter(|arrival| arrival.cost <= anew) {
                Some(arrival) => here.reached(arrival, candidate.cost),
                None => State { cost: anew + candidate.cost, parent: before_break, ..here },
            });
            let standing =
                old.iter().zip(0..).filter(|(state, _)| state.side == candidate.side).map(|(state, parent)| {
                    let gap = self.emission.metres_to_fix(state.point);
                    let detour = (gap - state.gap - self.emission.metres_to_fix(state.last_fix)) * per_metre;
                    let cost = state.cost + detour + self.emission.cost_at(gap) + candidate.penalty;
                    State { cost, gap, parent: Some(parent), seen_at: candidate.seen_at, ..state.standing(fix.point) }
                });
            layer.states.extend(standing.min_by(State::by_cost).filter(|state| state.gap <= self.emission.radius));
        }
        layer.states.sort_by(State::by_cost);
        let least = layer.states[0].cost;
        layer.states.truncate(layer.states.partition_point(|state| state.cost <= least + BEAM).min(MAX_STATES));
        for (state, parent) in old.iter().zip(0..).take(MAX_WILD_STATES) {
            // Such a state may yet bridge a burst of wild fixes, which would cost the others a second break.
            if state.cost + wild <= least + BREAK {
                layer.states.push(State {
                    cost: state.cost + wild,
                    parent: Some(parent),
                    ..state.passing_over(seconds)
                });
            }
        }
        layer.states.sort_by(State::by_cost);
        if trellis.keeps_paths {
            layer.record_paths(&self.search);
        }
        self.spare = trellis.push(std::mem::take(&mut self.spare));
        true
    }
}
