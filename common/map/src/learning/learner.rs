//! Turns hops into evidence, keeps any one vehicle from spoiling a road, and scores each hop before learning from it.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::evidence::{Evidence, Sum};
use super::hop::{Hop, MAX_SILENCE};
use super::times::{LearnedTimes, period_of};
use crate::map::Map;
use crate::map::lengths::Stretch;
use crate::map::rows::RoadSide;
use crate::profile::{HOUR, time_in_week};
use crate::units::{Span, Timestamp};

/// A stretch is scored when it has lasted some time in this range, which differs from vehicle to vehicle.
const SCORED_SECONDS: Range<u32> = 60..300;
/// A vehicle is compared with the predictions over about so many seconds of its driving.
const COMPARED_SECONDS: f32 = 600.0;
/// It begins as if it had driven so many seconds just as predicted.
const TRUSTED_SECONDS: f32 = 60.0;
/// One that is more than this many times too slow or too fast counts for less, by the cube of the excess.
const PLAUSIBLE_RATIO: f32 = 2.5;
/// A hop counts with at most so many times its prediction, plus one wait at a signal.
const MAX_HOP_RATIO: f32 = 4.0;
const MAX_WAIT_SECONDS: f32 = 60.0;
/// A vehicle that drives a road again within this time, with no other in between, counts for less and less.
const REPEAT_SPAN: Span = Span::from_seconds(4 * 3600);
/// Older hops say nothing about now.
const RECENT_SPAN: Span = Span::from_seconds(2700);
/// The vehicles of one generation. Two generations are kept.
const MAX_VEHICLES: usize = 1 << 18;

#[derive(Clone, Copy, Debug, Default)]
struct Vehicle {
    last_hop: Timestamp,
    /// The seconds taken and those predicted.
    compared: Sum,
    /// For the stretch that is under way: the learned time and the map's, and the time taken.
    predicted: [f32; 2],
    taken: f32,
}

/// The vehicle that drove a road last, since when it has been the only one, and how often it has driven it.
#[derive(Clone, Copy, Debug, Default)]
struct Repeats {
    vehicle: u32,
    since: Timestamp,
    traversals: f32,
}

impl Repeats {
    fn weight_of(&mut self, hop: &Hop, share: f32) -> f32 {
        if self.vehicle != hop.vehicle || hop.end.0.abs_diff(self.since.0) > REPEAT_SPAN.0 as u64 {
            *self = Self { vehicle: hop.vehicle, since: hop.end, traversals: 0.0 };
        }
        self.traversals += share;
        self.traversals.max(1.0).powi(-2)
    }
}

/// What learning remembers of vehicles. None of it needs to be stored.
#[derive(Debug, Default)]
pub struct Learner {
    vehicles: FxHashMap<u32, Vehicle>,
    earlier_vehicles: FxHashMap<u32, Vehicle>,
    repeats: FxHashMap<RoadSide, Repeats>,
}

impl Learner {
    fn vehicle(&mut self, id: u32) -> &mut Vehicle {
        if self.vehicles.len() >= MAX_VEHICLES {
            self.earlier_vehicles = std::mem::take(&mut self.vehicles);
        }
        self.vehicles.entry(id).or_insert_with(|| self.earlier_vehicles.remove(&id).unwrap_or_default())
    }

    /// Adds a hop to `evidence`. `times` are the learned times in force, which must not include it yet.
    pub fn learn(&mut self, map: &Map, times: &LearnedTimes, (hop, now): (&Hop, Timestamp), evidence: &mut Evidence) {
        let hour = (time_in_week(map.zone(), hop.end.minus(Span((hop.seconds * 500.0) as i64))) / HOUR) as usize;
        let recent_at = (hop.end >= now.minus(RECENT_SPAN)).then_some(hop.end.min(now));
        // The share of the road, and the learned time and the map's for that.
        let measure = |stretch: &Stretch| {
            let (length, factors) = (map.side_lengths()[stretch.side.index()], times.of(stretch.side));
            let share = (stretch.metres() / length.metres.max(0.01)).max(0.0);
            let recent = if recent_at.is_some() { factors.recent.get() } else { 1.0 };
            let factor = factors.periods[period_of(hour)].get() * times.hours.of(hour).get() * recent;
            (share, [share * length.seconds * factor, share * length.seconds])
        };
        let add = |sums: [f32; 2], (_, times): (f32, [f32; 2])| [sums[0] + times[0], sums[1] + times[1]];
        let [learned, on_map] = hop.stretches.iter().map(measure).fold([0.0; 2], add);
        if on_map < 0.01 {
            return;
        }
        let trust = self.vehicle(hop.vehicle).observe(hop, [learned, on_map].map(|it| it + hop.turn_seconds), evidence);
        // Turns keep the map's costs, so the roads get all the rest.
        let taken = (hop.seconds - hop.turn_seconds).min(MAX_HOP_RATIO * learned + MAX_WAIT_SECONDS);
        let mut of_hour = Sum::default();
        for stretch in &hop.stretches {
            let (share, [own, own_on_map]) = measure(stretch);
            if share > 0.0 {
                let weight = trust * self.repeats.entry(stretch.side).or_default().weight_of(hop, share);
                let (seconds, metres) = (taken * own / learned, map.side_lengths()[stretch.side.index()].metres);
                let sum = Sum(seconds / metres.max(0.01), share).times(weight);
                evidence.roads.entry(stretch.side).or_default().add(period_of(hour), sum, recent_at);
                of_hour = of_hour + Sum(seconds, own_on_map).times(weight);
            }
        }
        evidence.add_hour(hour, of_hour);
        evidence.hops += u64::from(hop.fix_pairs);
    }
}

impl Vehicle {
    /// Scores a hop, and returns the weight that it deserves.
    fn observe(&mut self, hop: &Hop, predicted: [f32; 2], evidence: &mut Evidence) -> f32 {
        if self.compared == Sum::default() {
            self.compared = Sum(TRUSTED_SECONDS, TRUSTED_SECONDS);
        }
        if hop.end.0.abs_diff(self.last_hop.0) > 2 * MAX_SILENCE.0 as u64 {
            (self.predicted, self.taken) = Default::default();
        }
        self.predicted = [self.predicted[0] + predicted[0], self.predicted[1] + predicted[1]];
        (self.taken, self.last_hop) = (self.taken + hop.seconds, hop.end);
        if self.taken >= (SCORED_SECONDS.start + hop.vehicle % SCORED_SECONDS.len() as u32) as f32 {
            evidence.score.add(std::mem::take(&mut self.predicted), std::mem::take(&mut self.taken));
        }
        self.compared = self.compared.times((-hop.seconds / COMPARED_SECONDS).exp()) + Sum(hop.seconds, predicted[0]);
        let ratio = self.compared.0 / self.compared.weight();
        (PLAUSIBLE_RATIO / ratio.max(1.0 / ratio)).min(1.0).powi(3)
    }
}
