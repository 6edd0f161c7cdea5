//! The reference for a departure time: Dijkstra by the moment at which each segment is entered.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use nearway_map::learning::{Factor, HOURS, LearnedTimes};
use nearway_map::{
    DAY, Departure, DirectedSegment, Fraction, HOUR, Leg, LiveTimes, Map, Millis, Period, Position, Profile,
    ProfileSchema, ShardId, Side, Unit, WEEK,
};
use nearway_protocol::{ProfileUpdate, UpdateSeq};

use super::dijkstra::{Reference, Step, UNREACHED, finite, parts};

/// All that gives a segment its time at a departure.
#[derive(Clone, Debug)]
pub struct Typical {
    pub scheme: ProfileSchema,
    /// The profiles, in thousandths of the unit.
    pub values: BTreeMap<DirectedSegment, Vec<u32>>,
    /// They count for the segments without a profile.
    pub learned: LearnedTimes,
    /// The least that a segment costs, by the rows of traffic that count.
    pub floors: LiveTimes,
}

impl Default for Typical {
    fn default() -> Self {
        let (values, learned, floors) = Default::default();
        Self { scheme: ProfileSchema::BLANK, values, learned, floors }
    }
}

/// So many times, spread evenly over a period from `first` on, with straight lines between them.
struct Curve<'a> {
    period: i128,
    count: u32,
    first: u32,
    millis: &'a dyn Fn(usize) -> i128,
}

impl Curve<'_> {
    /// The milliseconds into the period, times the number of values.
    fn phase(&self, departure: &Departure, time: u64) -> i128 {
        let shift: i128 = departure.changes.iter().filter(|change| change.0 <= time).map(|it| i128::from(it.1)).sum();
        (i128::from(departure.in_week) - i128::from(self.first) + i128::from(time) + shift).rem_euclid(self.period)
            * i128::from(self.count)
    }

    fn arrival(&self, share: Fraction, departure: &Departure, entry: u64) -> u64 {
        let (period, billionths) = (self.period, (share.get() * 1e9).round() as i128);
        let millis = |index: i128| (self.millis)(index as usize % self.count as usize);
        let without_waiting = |time: u64| {
            let (index, past) = (self.phase(departure, time) / period, self.phase(departure, time) % period);
            let (cost, unit) = (millis(index) * (period - past) + millis(index + 1) * past, period * 1_000_000_000);
            time + ((2 * cost * billionths + unit) / (2 * unit)) as u64
        };
        // Waiting can pay only until just before or after a breakpoint or a change of the clocks.
        let (mut time, mut best) = (entry, without_waiting(entry));
        while time < best {
            let to_breakpoint = (period - self.phase(departure, time) % period) as u64;
            let changes = departure.changes.iter().map(|change| change.0).filter(|&at| at > time);
            time = changes.fold(time + to_breakpoint.div_ceil(self.count.into()), u64::min);
            best = best.min(without_waiting(time - 1)).min(without_waiting(time));
        }
        best
    }
}

impl Typical {
    /// A shard's profiles, as their owner would send them.
    pub fn profile_update(&self, map: &Map, shard: ShardId, sequence: UpdateSeq) -> ProfileUpdate {
        let own = || self.values.iter().filter(|(of, _)| map.shard_of_segment(of.segment()) == shard);
        let (mut piece, scheme) = (Vec::new(), self.scheme);
        own().for_each(|(_, values)| Profile::write_row(&mut piece, (0, 0), values));
        let mut piece = piece.into();
        let profiles = own().filter_map(|(&of, _)| Some((of, Profile::take_row(&mut piece, scheme)?.1))).collect();
        ProfileUpdate { sequence, begins_full_set: true, has_more: false, scheme, counts_now: false, profiles }
    }

    /// By the profile, else as learned, else as on the map.
    fn arrival(&self, map: &Map, (of, share): (DirectedSegment, Fraction), departure: &Departure, entry: u64) -> u64 {
        if let Some(values) = self.values.get(&of) {
            let millis = &|index: usize| match f64::from(values[index]) {
                speed if self.scheme.unit == Unit::Kmh => (map.metres_of(of.segment()) * 3.6e6 / speed).round() as i128,
                time => time as i128,
            };
            let period = if self.scheme.period == Period::Day { DAY.into() } else { WEEK.into() };
            Curve { period, count: self.scheme.values, first: 0, millis }.arrival(share, departure, entry)
        } else if self.learned.roads.is_empty() {
            entry + u64::from(map.base_time(of).share(share).0)
        } else {
            let road = self.learned.of(map.side_of_segment(of));
            let millis = &|hour: usize| self.learned.hours.time(road, hour, map.base_time(of)).0.into();
            Curve { period: WEEK.into(), count: HOURS as u32, first: HOUR / 2, millis }.arrival(share, departure, entry)
        }
    }

    /// The times of all segments without rows, for queries about now, at that time in the week.
    pub fn now(&self, map: &Map, in_week: u32, with_profiles: bool) -> LiveTimes {
        let values = if with_profiles { self.values.clone() } else { BTreeMap::new() };
        let (typical, departure) = (Self { values, ..self.clone() }, Departure { in_week, ..Departure::default() });
        let time = |of: DirectedSegment| {
            let time = Millis(typical.arrival(map, (of, Fraction::ONE), &departure, 0) as u32);
            let recent = self.learned.of(map.side_of_segment(of)).recent;
            (of, if typical.values.contains_key(&of) { time } else { recent.scale(Factor::default(), time) })
        };
        let segments = map.roads().iter().flat_map(|road| road.segments());
        let sides = segments.flat_map(|segment| Side::BOTH.map(|side| DirectedSegment::new(segment, side)));
        sides.filter(|&of| map.drives(of)).map(time).collect()
    }

    /// When a car leaves a leg that it enters at `time`. Both count in milliseconds from the departure.
    pub fn after(&self, map: &Map, Leg { from, to, side }: Leg, departure: &Departure, time: u64) -> u64 {
        let mut parts = parts(from, to, side);
        if side == Side::Backward {
            parts.reverse();
        }
        parts.into_iter().fold(time, |time, part @ (of, share)| {
            match self.floors.get(&of).copied().unwrap_or_default() {
                floor if time >= UNREACHED || !floor.is_finite() => UNREACHED,
                floor => self.arrival(map, part, departure, time).max(time + u64::from(floor.share(share).0)),
            }
        })
    }
}

impl Reference<'_> {
    /// The time from an origin to each destination, by `typical` alone.
    pub fn times_at(
        &self,
        typical: &Typical,
        departure: &Departure,
        origin: Position,
        ends: &[Position],
    ) -> Vec<Option<Millis>> {
        let after = |step: Step, time: u64| match step {
            _ if time >= UNREACHED => UNREACHED,
            Step::Drive(leg) => typical.after(self.map, leg, departure, time),
            Step::Wait(wait) => time + wait,
        };
        let mut labels = vec![UNREACHED; self.steps.len()];
        let exits = self.links(origin, true).into_iter();
        let mut heap: BinaryHeap<_> = exits.map(|(vertex, step)| Reverse((after(step, 0), vertex))).collect();
        while let Some(Reverse((time @ ..UNREACHED, vertex))) = heap.pop() {
            if labels[vertex] == UNREACHED {
                labels[vertex] = time;
                let open = self.steps[vertex].iter().filter(|&&(head, _)| labels[head] == UNREACHED);
                heap.extend(open.map(|&(head, step)| Reverse((after(step, time), head))));
            }
        }
        let time = |&end: &Position| {
            let round = self.links(end, false).into_iter().map(|(vertex, step)| after(step, labels[vertex]));
            finite(round.chain(self.directs(origin, end).into_iter().map(|step| after(step, 0))))
        };
        ends.iter().map(time).collect()
    }
}
