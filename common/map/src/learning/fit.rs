//! From evidence to factors. Each level is drawn towards the one above it, as far as it lacks evidence of its own:
//! the whole map, a class of road, a district, an area, a road, its part of the week, and its last minutes.

use rustc_hash::FxHashMap;

use super::evidence::{Evidence, RoadEvidence, Sum};
use super::times::{Factor, HOURS, HourFactors, LearnedTimes, PERIODS, RoadFactors, period_of};
use crate::class::RoadClass;
use crate::map::Map;
use crate::map::lengths::SideLength;
use crate::map::rows::RoadSide;
use crate::profile::{HOUR, time_in_week};
use crate::units::Timestamp;

/// The weights of the priors: in seconds of driving by the map's times for groups, and in traversals for one road.
const MAP_PRIOR: f32 = 600.0;
const CLASS_PRIOR: f32 = 300.0;
const DISTRICT_PRIOR: f32 = 200.0;
const AREA_PRIOR: f32 = 1000.0;
const HOUR_PRIOR: f32 = 6000.0;
const DAY_PRIOR: f32 = 20_000.0;
const RECENT_MAP_PRIOR: f32 = 3000.0;
const ROAD_PRIOR: f32 = 3.0;
const PERIOD_PRIOR: f32 = 6.0;
const RECENT_PRIOR: f32 = 6.0;
/// A road counts in its groups with at most so many traversals, since they serve the roads that are seldom driven.
const MAX_GROUP_TRAVERSALS: f32 = 10.0;
/// An area spans this many ten-millionths of a degree, about half a kilometre. A district is nine areas.
const AREA_E7: i32 = 50_000;
/// A road's factors move in steps of 4.4%.
const ROAD_STEPS: u8 = 2;
/// No road gets faster than this share of the map's time.
const MIN_FACTOR: f32 = 0.25;

/// A class, and a band of speed. The bands alone serve maps without classes.
type Group = (RoadClass, u8);

fn group_of(map: &Map, side: RoadSide, length: SideLength) -> Group {
    let kmh = 3.6 * length.metres / length.seconds;
    (map.road(side.road()).class, (kmh.max(1.0).log2() * 2.0) as u8)
}

fn area_of(length: SideLength) -> (i32, i32) {
    (length.end.lat_e7.div_euclid(AREA_E7), length.end.lon_e7.div_euclid(AREA_E7))
}

/// Each hour's factor against all hours, drawn towards that of the same hour on like days. Also each period's mean.
fn hour_factors(hours: &[Sum]) -> (Vec<f32>, [f32; PERIODS]) {
    let mean = hours.iter().copied().sum::<Sum>().shrunk(1.0, 1.0).max(MIN_FACTOR);
    let of = |hour: usize| hours.get(hour).map_or(Sum::default(), |sum| Sum(sum.0 / mean, sum.1));
    let is_weekend = |day: usize| day.is_multiple_of(6);
    let factor = |hour: usize| {
        let on_days = |wanted: &dyn Fn(usize) -> bool| {
            (0..7).filter(|&day| wanted(day)).map(|day| of(24 * day + hour % 24)).sum::<Sum>()
        };
        let any_day = on_days(&|_| true).shrunk(1.0, HOUR_PRIOR);
        let like_days = on_days(&|day| is_weekend(day) == is_weekend(hour / 24)).shrunk(any_day, HOUR_PRIOR);
        of(hour).shrunk(like_days, DAY_PRIOR).max(MIN_FACTOR)
    };
    let factors: Vec<f32> = (0..HOURS).map(factor).collect();
    let of_period = |period| {
        let own = (0..HOURS).filter(|&hour| period_of(hour) == period);
        own.map(|hour| Sum(factors[hour], 1.0).times(of(hour).weight())).sum::<Sum>().shrunk(1.0, 1.0)
    };
    let periods = std::array::from_fn(of_period);
    (factors, periods)
}

/// A road's evidence as ratios to the map's time, in an average hour.
struct Road {
    side: RoadSide,
    length: SideLength,
    periods: [Sum; PERIODS],
    recent: Sum,
}

impl Road {
    fn all(&self) -> Sum {
        self.periods.into_iter().sum()
    }

    /// Its part in a group's sum, against what is expected of it.
    fn against(&self, expected: f32) -> Sum {
        let all = self.all();
        Sum(all.0, all.1 * expected).times(self.length.seconds * (MAX_GROUP_TRAVERSALS / all.weight()).min(1.0))
    }
}

fn sum_by<Key: Eq + std::hash::Hash>(sums: impl Iterator<Item = (Key, Sum)>) -> FxHashMap<Key, Sum> {
    let mut all = FxHashMap::<Key, Sum>::default();
    sums.for_each(|(key, sum)| _ = all.entry(key).and_modify(|old| *old = *old + sum).or_insert(sum));
    all
}

impl Evidence {
    /// The times that follow from this evidence. `now` matters only for the evidence of the last minutes.
    pub fn fit(&self, map: &Map, now: Timestamp) -> LearnedTimes {
        if self.roads.is_empty() {
            return LearnedTimes::default();
        }
        let ((hours, periods), lengths) = (hour_factors(&self.hours), map.side_lengths());
        let hour = (time_in_week(map.zone(), now) / HOUR) as usize;
        let road = |(&side, evidence): (&RoadSide, &RoadEvidence)| {
            let length = lengths[side.index()];
            let ratio = |sum: Sum, factor: f32| Sum(sum.0 * length.metres / length.seconds.max(0.001) / factor, sum.1);
            let periods = std::array::from_fn(|period| ratio(evidence.periods[period], periods[period]));
            Road { side, length, periods, recent: ratio(evidence.recent.at(now), hours[hour]) }
        };
        // In order, so that the sums are rounded alike after a restart.
        let mut roads: Vec<Road> = self.roads.iter().map(road).collect();
        roads.sort_unstable_by_key(|road| road.side.index());

        let overall = roads.iter().map(|road| road.against(1.0)).sum::<Sum>().shrunk(1.0, MAP_PRIOR);
        let groups = sum_by(roads.iter().map(|road| (group_of(map, road.side, road.length), road.against(1.0))));
        let of_group = |side, length| {
            groups
                .get(&group_of(map, side, length))
                .map_or(overall, |sum| sum.shrunk(overall, CLASS_PRIOR))
                .max(MIN_FACTOR)
        };
        let areas = sum_by(roads.iter().map(|it| (area_of(it.length), it.against(of_group(it.side, it.length)))));
        let around = |&(row, column): &(i32, i32)| {
            (-1..=1).flat_map(move |north| (-1..=1).map(move |east| (row + north, column + east)))
        };
        let mut cells: Vec<_> = areas.iter().collect();
        cells.sort_unstable_by_key(|cell| cell.0);
        let districts = sum_by(cells.into_iter().flat_map(|(area, &sum)| around(area).map(move |near| (near, sum))));
        let prior = |side, length| {
            let of = |sums: &FxHashMap<_, Sum>, prior, weight| {
                sums.get(&area_of(length)).map_or(prior, |sum| sum.shrunk(prior, weight))
            };
            of_group(side, length) * of(&areas, of(&districts, 1.0, DISTRICT_PRIOR), AREA_PRIOR)
        };
        let typical = |road: &Road| {
            let mean = road.all().shrunk(prior(road.side, road.length), ROAD_PRIOR);
            road.periods.map(|sum| sum.shrunk(mean, PERIOD_PRIOR).max(MIN_FACTOR))
        };
        let recent = |road: &Road| Sum(road.recent.0, road.recent.1 * typical(road)[period_of(hour)]);
        let recently = roads.iter().filter(|road| road.recent.weight() > 0.0);
        let recently =
            recently.map(|road| recent(road).times(road.length.seconds)).sum::<Sum>().shrunk(1.0, RECENT_MAP_PRIOR);

        let factor = |ratio: f32| Factor::near(ratio.max(MIN_FACTOR), ROAD_STEPS);
        let unseen = |(index, &length): (usize, &SideLength)| match length.seconds.is_finite() {
            true => {
                RoadFactors { periods: [factor(prior(RoadSide::at(index), length)); PERIODS], recent: factor(recently) }
            }
            false => RoadFactors::default(),
        };
        let mut factors: Vec<RoadFactors> = lengths.iter().enumerate().map(unseen).collect();
        for road in &roads {
            let periods = typical(road);
            let recent = recent(road).shrunk(recently, RECENT_PRIOR * periods[period_of(hour)]);
            factors[road.side.index()] = RoadFactors { periods: periods.map(factor), recent: factor(recent) };
        }
        LearnedTimes { roads: factors, hours: HourFactors::from_fn(|hour| Factor::near(hours[hour], 1)) }
    }
}
