//! The learned factors of one shard's roads.

use std::ops::Range;

use nearway_map::learning::{HOURS, HourFactors, PERIODS, RoadFactors, period_of};
use nearway_map::{Map, RoadSide, ShardId, Side};
use nearway_protocol::LearnedUpdate;

#[derive(Clone, Debug)]
pub struct Learned {
    /// The indices of the shard's sides.
    sides: Range<usize>,
    /// Empty if nothing has been learned.
    roads: Vec<RoadFactors>,
    pub hours: HourFactors,
    /// For each period, the hour with the least factor and that with the greatest.
    pub extreme_hours: [[usize; 2]; PERIODS],
}

impl Learned {
    pub fn new(map: &Map, shard: ShardId) -> Self {
        let roads = map.region(map.root(shard)).roads();
        let first = roads.clone().next().map_or(0, |road| RoadSide::new(road, Side::Forward).index());
        Self {
            sides: first..first + 2 * roads.count(),
            roads: Vec::new(),
            hours: HourFactors::ONE,
            extreme_hours: [[0; 2]; PERIODS],
        }
    }

    /// The update's roads must lie in this shard.
    pub fn with(&self, LearnedUpdate { begins_full_set, hours, roads: changes, .. }: LearnedUpdate) -> Self {
        let mut roads = if begins_full_set { Vec::new() } else { self.roads.clone() };
        roads.resize(self.sides.len(), RoadFactors::default());
        changes.into_iter().for_each(|(side, factors)| roads[side.index() - self.sides.start] = factors);
        if *hours == HourFactors::ONE && roads.iter().all(|&factors| factors == RoadFactors::default()) {
            roads = Vec::new();
        }
        let extremes = |period| {
            let own = || (0..HOURS).filter(|&hour| period_of(hour) == period);
            [own().min_by_key(|&hour| hours.of(hour)), own().max_by_key(|&hour| hours.of(hour))]
                .map(Option::unwrap_or_default)
        };
        Self { sides: self.sides.clone(), roads, extreme_hours: std::array::from_fn(extremes), hours: *hours }
    }

    pub fn is_empty(&self) -> bool {
        self.roads.is_empty()
    }

    /// Whether it differs from another only in the last minutes, which departures know nothing of.
    pub fn has_typical_times_of(&self, other: &Self) -> bool {
        self.hours == other.hours && self.roads.iter().map(|it| it.periods).eq(other.roads.iter().map(|it| it.periods))
    }

    /// It must not be empty.
    #[inline]
    pub fn of(&self, side: RoadSide) -> RoadFactors {
        self.roads[side.index() - self.sides.start]
    }
}
