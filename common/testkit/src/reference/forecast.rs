//! The reference for a departure time: Dijkstra by the moment at which each segment is entered.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use nearway_map::{
    DAY, Departure, DirectedSegment, Fraction, Leg, Map, Millis, Period, Position, Profile, ProfileSchema, ShardId,
    Side, Unit, WEEK,
};
use nearway_protocol::{ProfileUpdate, UpdateSeq};

use super::dijkstra::{Reference, Step, UNREACHED, finite, parts};

/// A set of profiles, with their values in thousandths of the unit.
#[derive(Clone, Debug)]
pub struct Typical {
    pub scheme: ProfileSchema,
    pub values: BTreeMap<DirectedSegment, Vec<u32>>,
}

impl Default for Typical {
    fn default() -> Self {
        Self { scheme: ProfileSchema::BLANK, values: BTreeMap::new() }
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

    fn period(&self) -> i128 {
        if self.scheme.period == Period::Day { DAY.into() } else { WEEK.into() }
    }

    /// The milliseconds into the period, times the number of values.
    fn phase(&self, departure: &Departure, time: u64) -> i128 {
        let shift: i128 = departure.changes.iter().filter(|change| change.0 <= time).map(|it| i128::from(it.1)).sum();
        (i128::from(departure.in_week) + i128::from(time) + shift).rem_euclid(self.period())
            * i128::from(self.scheme.values)
    }

    fn arrival(&self, map: &Map, (of, share): (DirectedSegment, Fraction), departure: &Departure, entry: u64) -> u64 {
        let Some(values) = self.values.get(&of) else { return entry + u64::from(map.base_time(of).share(share).0) };
        let (period, billionths) = (self.period(), (share.get() * 1e9).round() as i128);
        let millis = |index: i128| match f64::from(values[index as usize % values.len()]) {
            speed if self.scheme.unit == Unit::Kmh => (map.metres_of(of.segment()) * 3.6e6 / speed).round() as i128,
            time => time as i128,
        };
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
            time = changes.fold(time + to_breakpoint.div_ceil(self.scheme.values.into()), u64::min);
            best = best.min(without_waiting(time - 1)).min(without_waiting(time));
        }
        best
    }

    /// When a car leaves a leg that it enters at `time`. Both count in milliseconds from the departure.
    pub fn after(&self, map: &Map, Leg { from, to, side }: Leg, departure: &Departure, time: u64) -> u64 {
        let mut parts = parts(from, to, side);
        if side == Side::Backward {
            parts.reverse();
        }
        parts.into_iter().fold(time, |time, part| self.arrival(map, part, departure, time))
    }
}

impl Reference<'_> {
    /// The time from an origin to each destination, by the profiles and without traffic.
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
        while let Some(Reverse((time, vertex))) = heap.pop() {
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
