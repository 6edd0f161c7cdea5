//! Matches a whole trace, and joins its steps into parts.

use smallvec::SmallVec;

use super::{Fix, Matcher, Move, Step, Trellis, stops};
use crate::location::{Position, RoadPoint};
use crate::map::Map;
use crate::map::geometry::Leg;
use crate::map::lengths::Stretch;

/// A part that is no longer than so many times the error of its fixes is a car that stands.
const STANDING_ERRORS: f32 = 4.0;
/// The mean cost of a step at which the confidence is a half.
const DOUBTFUL_COST: f32 = 6.0;

/// The most roads on all the drives that are weighed, and the most nodes on the one that wins. They bound the memory.
const MAX_WEIGHED_ROADS: usize = 8_000_000;
pub const MAX_NODES: usize = 1_000_000;

/// A drive without a break.
#[derive(Clone, Debug, PartialEq)]
pub struct Part {
    pub origin: Position,
    pub legs: Vec<Leg>,
    /// From 0 to 1: how well the fixes fit it.
    pub confidence: f64,
}

impl Part {
    /// The source ids on its way, from the node nearest to its start to that nearest to its end.
    pub fn nodes(&self, map: &Map) -> Vec<i64> {
        let round = |at: &mut RoadPoint| *at = RoadPoint::at(at.waypoint + u32::from(at.fraction.get() > 0.5));
        let mut legs = self.legs.clone();
        legs.first_mut().into_iter().for_each(|leg| round(&mut leg.from));
        legs.last_mut().into_iter().for_each(|leg| round(&mut leg.to));
        map.nodes_along(legs.first().map_or(self.origin, |leg| Position::Road(leg.from, None)), &legs)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct MatchedTrace {
    pub parts: Vec<Part>,
    /// For each fix, its place. `None` for a wild one.
    pub places: Vec<Option<Position>>,
    /// For each fix that has a place: its part, and the metres driven in that.
    pub progress: Vec<(usize, f64)>,
}

/// The steps of one part.
#[derive(Default)]
struct PartBuilder {
    /// The number of each fix that is not wild, with its place and the metres up to there.
    places: Vec<(usize, Position, f64)>,
    stretches: SmallVec<[Stretch; 4]>,
    squared_gaps: f32,
    cost: f32,
}

impl PartBuilder {
    fn add(&mut self, map: &Map, number: usize, step: Step<'_>) {
        self.cost += step.cost;
        if step.kind == Move::Wild {
            return;
        }
        let (side, offset) = step.place;
        let mut metres = self.places.last().map_or(0.0, |last| last.2);
        for stretch in step.stretches(map) {
            metres += f64::from(stretch.metres());
            stretch.append_to(&mut self.stretches);
        }
        self.places.push((number, Position::Road(map.road_point(side, offset), Some(side.side())), metres));
        self.squared_gaps += step.gap * step.gap;
    }

    fn finish(mut self, map: &Map, matched: &mut MatchedTrace) {
        let count = self.places.len();
        let Some(&(_, mut origin, _)) = self.places.first() else { return };
        let metres: f32 = self.stretches.iter().map(|stretch| stretch.metres()).sum();
        if count > 2 && metres <= STANDING_ERRORS * (self.squared_gaps / count as f32).sqrt() {
            origin = self.places[count / 2].1;
            self.places.iter_mut().for_each(|(_, place, metres)| (*place, *metres) = (origin, 0.0));
            self.stretches.clear();
        }
        for (number, place, metres) in self.places {
            (matched.places[number], matched.progress[number]) = (Some(place), (matched.parts.len(), metres));
        }
        // A lone fix fits any road, and so says nothing.
        let fit = 1.0 / (1.0 + (self.cost.max(0.0) / count as f32 / DOUBTFUL_COST).powi(2));
        let confidence = f64::from(fit * (1.0 - 0.5_f32.powi(count as i32)));
        let legs = self.stretches.into_iter().map(|stretch| map.leg_of(stretch)).collect();
        matched.parts.push(Part { origin, legs, confidence });
    }
}

impl Matcher {
    /// Matches fixes in the order given. It gives up, with `None`, if the drive is too long or `is_wanted` is false.
    pub fn match_trace(&mut self, map: &Map, fixes: &[Fix], is_wanted: impl Fn() -> bool) -> Option<MatchedTrace> {
        let (mut trellis, mut numbers) = (Trellis::new(true), Vec::with_capacity(fixes.len()));
        let (stops, mut next, mut weighed) = (stops::find(fixes), 0, 0);
        let mut ahead = stops.iter().peekable();
        while let Some(&fix) = fixes.get(next) {
            weighed += trellis.newest().map_or(0, |layer| layer.paths.len());
            (weighed <= MAX_WEIGHED_ROADS && is_wanted()).then_some(())?;
            // A stop is two fixes at its centre: that of the arrival, and that of the departure.
            let stop = ahead.peek().filter(|stop| stop.fixes.contains(&next));
            let fix = stop.map_or(fix, |stop| Fix { point: stop.centre, heading: None, ..fix });
            numbers.extend(self.push(map, &mut trellis, fix).then_some(next));
            next = stop.map_or(0, |stop| stop.fixes.end - 1).max(next + 1);
            ahead.next_if(|stop| stop.fixes.end == next);
        }
        let (places, progress) = (vec![None; fixes.len()], vec![(0, 0.0); fixes.len()]);
        let mut matched = MatchedTrace { parts: Vec::new(), places, progress };
        let (mut part, mut numbers) = (PartBuilder::default(), numbers.into_iter());
        trellis.decide(0, |step| {
            if step.kind == Move::Begins {
                std::mem::take(&mut part).finish(map, &mut matched);
            }
            numbers.next().into_iter().for_each(|number| part.add(map, number, step));
        });
        part.finish(map, &mut matched);
        for stop in stops {
            let known = if matched.places[stop.fixes.start].is_some() { stop.fixes.start } else { stop.fixes.end - 1 };
            let (place, progress) = (matched.places[known], matched.progress[known]);
            matched.progress[stop.fixes.clone()].fill(progress);
            stop.fixes.clone().for_each(|at| matched.places[at] = place.filter(|_| !stop.is_wild(&fixes[at])));
        }
        let legs = matched.parts.iter().flat_map(|part| &part.legs);
        let nodes: usize = legs.map(|leg| leg.from.waypoint.abs_diff(leg.to.waypoint) as usize).sum();
        (nodes <= MAX_NODES).then_some(matched)
    }
}
