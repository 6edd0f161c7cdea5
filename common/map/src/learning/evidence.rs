//! All that is kept of the fleet's drives: weighted sums by road and by hour. Its size depends on the map alone.
//!
//! Old evidence fades as new evidence for the same road or hour arrives, and not by the clock, since a history may be
//! years old. Adding two batches in turn gives the same sums as adding their hops in turn.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::score::Score;
use super::times::{HOURS, PERIODS};
use crate::map::Map;
use crate::map::rows::RoadSide;
use crate::units::Timestamp;

/// The traversals that a road remembers of each period.
const ROAD_MEMORY: f32 = 100.0;
/// The seconds of driving, by the map's times, that an hour of the week remembers.
const HOUR_MEMORY: f32 = 1e6;
/// The evidence of the last minutes falls to 1/e in this time.
const RECENT_SECONDS: f32 = 900.0;

/// A sum of values, and that of their weights.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Sum(pub f32, pub f32);

impl Sum {
    pub fn weight(self) -> f32 {
        self.1
    }

    pub fn times(self, factor: f32) -> Self {
        Self(self.0 * factor, self.1 * factor)
    }

    /// The mean, drawn towards a prior that has the given weight.
    pub fn shrunk(self, prior: f32, weight: f32) -> f32 {
        (self.0 + prior * weight) / (self.1 + weight)
    }

    /// Adds a later sum. The weight approaches `memory`, and never passes it.
    fn absorb(&mut self, later: Self, memory: f32) {
        *self = self.times((1.0 - later.1 / memory).max(0.0)) + later;
    }

    fn is_valid(self) -> bool {
        self.0.abs() < 1e20 && (0.0..1e20).contains(&self.1)
    }
}

impl std::ops::Add for Sum {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0, self.1 + other.1)
    }
}

impl std::iter::Sum for Sum {
    fn sum<I: Iterator<Item = Self>>(sums: I) -> Self {
        sums.fold(Self::default(), |all, sum| all + sum)
    }
}

/// A sum that fades by the clock, as it was at some time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Recent(pub Sum, pub Timestamp);

impl Recent {
    /// Nothing is left after an hour.
    pub fn at(self, now: Timestamp) -> Sum {
        let age = now.0.saturating_sub(self.1.0).max(0) as f32 / 1000.0 / RECENT_SECONDS;
        if age > 4.0 || self.0.1 == 0.0 { Sum::default() } else { self.0.times((-age).exp()) }
    }

    fn absorb(&mut self, other: Self) {
        let time = self.1.max(other.1);
        *self = Self(self.at(time) + other.at(time), time);
    }
}

/// Paces in seconds a metre, weighted by traversals. They do not depend on the map's speeds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RoadEvidence {
    pub periods: [Sum; PERIODS],
    pub recent: Recent,
}

impl RoadEvidence {
    pub(super) fn add(&mut self, period: usize, sum: Sum, recent_at: Option<Timestamp>) {
        self.periods[period].absorb(sum, ROAD_MEMORY);
        recent_at.into_iter().for_each(|time| self.recent.absorb(Recent(sum, time)));
    }

    pub fn absorb(&mut self, later: &Self) {
        self.periods.iter_mut().zip(later.periods).for_each(|(sum, later)| sum.absorb(later, ROAD_MEMORY));
        self.recent.absorb(later.recent);
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Evidence {
    pub roads: FxHashMap<RoadSide, RoadEvidence>,
    /// For each hour of the week, the seconds taken and those of the map. Empty while there are none.
    pub hours: Vec<Sum>,
    /// The pairs of successive fixes.
    pub hops: u64,
    pub score: Score,
}

impl Evidence {
    pub(super) fn add_hour(&mut self, hour: usize, sum: Sum) {
        self.hours.resize(HOURS, Sum::default());
        self.hours[hour].absorb(sum, HOUR_MEMORY);
    }

    /// Adds what came later.
    pub fn absorb(&mut self, later: &Self) {
        later.roads.iter().for_each(|(&side, road)| self.roads.entry(side).or_default().absorb(road));
        later.hours.iter().take(HOURS).enumerate().for_each(|(hour, &sum)| self.add_hour(hour, sum));
        self.hops = self.hops.saturating_add(later.hops);
        self.score.absorb(&later.score);
    }

    /// Parts with at most so many roads each, which add up to the whole. There is at least one.
    pub fn into_parts(mut self, max_roads: usize) -> impl Iterator<Item = Self> {
        let (mut roads, mut totals) = (std::mem::take(&mut self.roads).into_iter(), Some(self));
        std::iter::from_fn(move || {
            let part = totals.take().or_else(|| (roads.len() > 0).then(Self::default))?;
            Some(Self { roads: roads.by_ref().take(max_roads).collect(), ..part })
        })
    }

    /// The same evidence, for the roads of another map.
    pub fn moved(self, from: &Map, to: &Map) -> Self {
        let mut moved = Self { roads: Default::default(), ..self };
        for (side, road) in self.roads {
            to.sides_along(&from.nodes_of(side))
                .into_iter()
                .for_each(|side| moved.roads.entry(side).or_default().absorb(&road));
        }
        moved
    }

    /// Whether evidence from another process is about this map, and has only numbers.
    pub fn fits(&self, map: &Map) -> bool {
        let sums = self.roads.values().flat_map(|road| road.periods.into_iter().chain([road.recent.0]));
        self.roads.keys().all(|&side| map.drives_side(side))
            && sums.chain(self.hours.iter().copied()).all(Sum::is_valid)
    }
}
