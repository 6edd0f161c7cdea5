//! What drives teach, and what they must not.

use nearway_map::learning::{Evidence, Factor, LearnedTimes, Learner, Trace};
use nearway_map::matching::Matcher;
use nearway_map::{HOUR, time_in_week};

use super::*;

const AVENUE: [u32; 8] = [13, 14, 15, 16, 17, 18, 19, 20];
const DAY: Span = Span::from_seconds(86_400);

/// All that a server would keep.
struct Fleet {
    map: Map,
    learner: Learner,
    evidence: Evidence,
    times: LearnedTimes,
    now: Timestamp,
    rng: StdRng,
}

impl Fleet {
    /// It is a month after [`START`], so drives are history.
    fn new() -> Self {
        let (learner, evidence, times) = Default::default();
        Self { map: grid(), learner, evidence, times, now: START.plus(Span(28 * DAY.0)), rng: StdRng::seed_from_u64(1) }
    }

    fn learn(&mut self, vehicle: &str, fixes: impl IntoIterator<Item = Fix>) {
        let Self { map, learner, evidence, times, now, .. } = self;
        let (mut trace, mut matcher) = (Trace::new(Some(vehicle.as_bytes())), Matcher::for_traces());
        let mut learn = |hop| learner.learn(map, times, (&hop, *now), evidence);
        fixes.into_iter().for_each(|fix| _ = trace.push(map, &mut matcher, fix, &mut learn));
        trace.flush(map, learn);
        self.times = self.evidence.fit(&self.map, self.now);
    }

    fn fixes(&mut self, way: &[u32], speed: f64, after: Span) -> Vec<Fix> {
        let delay = |fix: Fix| Fix { time: fix.time.map(|time| time.plus(after)), ..fix };
        drive(way, (speed, 5.0), (4.0, &mut self.rng)).into_iter().map(delay).collect()
    }

    /// So many cars drive a way, that long after [`START`].
    fn send(&mut self, cars: usize, way: &[u32], speed: f64, after: Span) {
        for _ in 0..cars {
            let (fixes, name) = (self.fixes(way, speed, after), self.rng.random::<u64>().to_string());
            self.learn(&name, fixes);
        }
    }

    /// The typical seconds of a block, that long after [`START`].
    fn seconds(&self, nodes: [i64; 2], after: Span) -> f64 {
        let hour = time_in_week(self.map.zone(), START.plus(after)) / HOUR;
        self.times.hours.time(self.times.of(self.map.sides_along(&nodes)[0]), hour as usize, Millis(10_000)).seconds()
    }

    #[track_caller]
    fn assert_near(&self, nodes: [i64; 2], after: Span, truth: f64) {
        let learned = self.seconds(nodes, after);
        assert!((learned / truth - 1.0).abs() < 0.15, "{learned} s, and not {truth}");
    }
}

#[test]
fn each_side_of_a_road_learns_its_own_time_and_roads_that_nobody_drove_follow_the_rest() {
    let (mut fleet, mut back) = (Fleet::new(), AVENUE);
    back.reverse();
    fleet.send(40, &AVENUE, 4.0, Span::ZERO);
    fleet.send(40, &back, 8.0, Span::ZERO);
    fleet.assert_near([16, 17], Span::ZERO, 25.0);
    fleet.assert_near([17, 16], Span::ZERO, 12.5);
    assert!((12.5..25.0).contains(&fleet.seconds([130, 131], Span::ZERO)));
    let [learned, on_map] = fleet.evidence.score.accuracy().unwrap();
    assert!(learned.median < 0.2 && on_map.bias < -0.15, "{learned:?} {on_map:?}");
}

#[test]
fn the_rush_hour_and_the_night_are_kept_apart() {
    let (mut fleet, [night, rush]) = (Fleet::new(), [-9, 5].map(|hours| Span::from_seconds(3600 * hours)));
    for _ in 0..60 {
        fleet.send(1, &AVENUE, 12.5, night);
        fleet.send(1, &AVENUE, 4.0, rush);
    }
    fleet.assert_near([16, 17], Span(night.0 + DAY.0), 8.0);
    fleet.assert_near([16, 17], Span(rush.0 + DAY.0), 25.0);
}

#[test]
fn old_evidence_fades_and_its_size_does_not_grow() {
    let mut fleet = Fleet::new();
    fleet.send(300, &AVENUE, 4.0, Span::ZERO);
    let roads = fleet.evidence.roads.len();
    fleet.send(400, &AVENUE, 10.0, Span(7 * DAY.0));
    fleet.assert_near([16, 17], Span::ZERO, 10.0);
    assert!(fleet.evidence.roads.len() <= roads + 8);
}

#[test]
fn the_last_minutes_count_apart_from_what_is_typical_and_are_gone_after_an_hour() {
    let mut fleet = Fleet::new();
    fleet.send(100, &AVENUE, 10.0, Span::ZERO);
    let (side, lately) = (fleet.map.sides_along(&[16, 17])[0], Span(28 * DAY.0 - 300_000));
    assert_eq!(fleet.times.of(side).recent, Factor::default());
    fleet.send(12, &AVENUE, 5.0, lately);
    let (recent, typical) = (fleet.times.of(side).recent.get(), fleet.seconds([16, 17], Span::ZERO));
    assert!(recent > 1.3 && typical < 12.5, "{recent} times {typical} s");
    let later = fleet.evidence.fit(&fleet.map, fleet.now.plus(Span::from_seconds(3700)));
    assert_eq!(later.of(side).recent, Factor::default());
}

#[test]
fn a_parked_car_and_a_broken_tracker_do_not_spoil_a_road() {
    let mut fleet = Fleet::new();
    fleet.send(10, &AVENUE, 10.0, Span::ZERO);
    let (before, after) =
        (fleet.fixes(&AVENUE[..4], 10.0, Span::ZERO), fleet.fixes(&AVENUE[3..], 10.0, Span(3_640_000)));
    let parked = (7..728).map(|step| {
        let point = point(16).shifted(fleet.rng.random_range(-8.0..8.0), fleet.rng.random_range(-8.0..8.0));
        Fix::at(point, START.plus(Span::from_seconds(5 * step)))
    });
    let fixes = [before, parked.collect(), after].concat();
    fleet.learn("parked", fixes);
    fleet.assert_near([15, 16], Span::ZERO, 10.0);
    fleet.assert_near([16, 17], Span::ZERO, 10.0);
    // Its clock runs ten times too fast, and it sends the same drive all day.
    for lap in 0..50 {
        let fixes = fleet.fixes(&AVENUE, 1.0, Span::from_seconds(710 * lap));
        fleet.learn("broken", fixes);
    }
    assert!(fleet.seconds([16, 17], Span::ZERO) < 13.0, "{}", fleet.seconds([16, 17], Span::ZERO));
}

#[test]
fn a_car_that_is_parked_for_hours_among_tall_buildings_teaches_nothing() {
    for (interval, correlation) in [(1, 0.95), (4, 0.8), (15, 0.0), (60, 0.0)] {
        let (mut fleet, mut error) = (Fleet::new(), [0.0_f64; 2]);
        let wander = |step: i64| {
            // About normal, with a standard deviation of 15 m.
            let mut noise = || (0..3).map(|_| fleet.rng.random_range(-15.0..15.0)).sum::<f64>();
            error = error.map(|old| correlation * old + (1.0_f64 - correlation * correlation).sqrt() * noise());
            Fix::at(point(16).shifted(30.0 + error[0], error[1]), START.plus(Span::from_seconds(interval * step)))
        };
        let fixes: Vec<Fix> = (0..7200 / interval).map(wander).collect();
        fleet.learn("parked", fixes);
        fleet.assert_near([16, 17], Span::ZERO, 10.0);
        fleet.assert_near([17, 16], Span::ZERO, 10.0);
    }
}

#[test]
fn the_hop_that_ends_at_a_taxi_rank_has_none_of_the_wait() {
    let mut fleet = Fleet::new();
    for car in 0..60 {
        let fix = |minute: i64| {
            let seconds = (60 * minute + car) as f64;
            let east = 10.0 * (seconds.min(72.0) + (seconds - 1872.0).max(0.0));
            Fix::at(point(12).shifted(east.min(1100.0), 0.0), START.plus(Span::from_seconds(60 * minute + car)))
        };
        fleet.learn(&car.to_string(), (0..32).map(fix));
    }
    [[15, 16], [18, 19], [19, 20]].into_iter().for_each(|road| fleet.assert_near(road, Span::ZERO, 10.0));
}

#[test]
fn evidence_in_parts_adds_up_to_the_whole() {
    let (mut fleet, mut joined) = (Fleet::new(), Evidence::default());
    fleet.send(5, &AVENUE, 4.0, Span::ZERO);
    fleet.evidence.clone().into_parts(2).for_each(|part| joined.absorb(&part));
    assert_eq!((joined.hops, joined.fit(&fleet.map, fleet.now)), (fleet.evidence.hops, fleet.times));
}

#[test]
fn riders_and_walkers_teach_their_times_too() {
    for (map, speed) in slow_grids() {
        let (mut fleet, on_map) = (Fleet { map, ..Fleet::new() }, BLOCK_METRES / speed);
        fleet.send(40, &AVENUE, 0.8 * speed, Span::ZERO);
        // `seconds` scales a block of ten seconds.
        let learned = fleet.seconds([16, 17], Span::ZERO) / 10.0 * on_map;
        assert!((learned * 0.8 / on_map - 1.0).abs() < 0.08, "{learned} s, and {on_map} s on the map");
    }
}
