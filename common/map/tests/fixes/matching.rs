//! Whole traces, and the tracking of a vehicle.

use nearway_map::matching::{MatchedTrace, Matcher, Trellis};
use nearway_map::{Position, Side};
use nearway_testkit::{random, seeds};

use super::*;

/// East, north, and east again.
const WAY: [u32; 13] = [13, 14, 15, 16, 17, 29, 41, 53, 65, 66, 67, 68, 69];

fn matched(map: &Map, fixes: &[Fix]) -> MatchedTrace {
    Matcher::for_traces().match_trace(map, fixes, || true).unwrap()
}

fn nodes(map: &Map, fixes: &[Fix]) -> Vec<Vec<u32>> {
    matched(map, fixes).parts.iter().map(|part| part.nodes(map).into_iter().map(|id| id as u32).collect()).collect()
}

#[test]
fn a_noisy_drive_is_found_at_any_interval_with_or_without_times() {
    let map = grid();
    for (seed, interval) in seeds(30).flat_map(|seed| [1.0, 4.0, 10.0, 40.0].map(|interval| (seed, interval))) {
        let mut fixes = drive(&WAY, (10.0, interval), (8.0, &mut StdRng::seed_from_u64(seed)));
        assert_eq!(nodes(&map, &fixes), [WAY], "seed {seed}, each {interval} s");
        fixes.iter_mut().for_each(|fix| fix.time = None);
        assert_eq!(nodes(&map, &fixes), [WAY], "seed {seed}, each {interval} s, without times");
    }
}

#[test]
fn a_ride_and_a_walk_are_found_as_surely_as_a_drive() {
    for (map, speed) in slow_grids() {
        for (seed, interval) in seeds(10).flat_map(|seed| [1.0, 5.0, 30.0, 90.0].map(|interval| (seed, interval))) {
            let fixes = drive(&WAY, (speed, interval), (8.0, &mut StdRng::seed_from_u64(seed)));
            let (case, found) = (format!("seed {seed}, {speed} m/s, each {interval} s"), matched(&map, &fixes));
            assert_eq!(nodes(&map, &fixes), [WAY], "{case}");
            assert!(found.parts[0].confidence > 0.7, "{case}: {}", found.parts[0].confidence);
        }
    }
}

#[test]
fn wild_fixes_get_no_place_and_change_no_road() {
    let (map, rng) = (grid(), &mut StdRng::seed_from_u64(1));
    for wild in [&[0][..], &[7], &[7, 8, 9], &[30]] {
        let mut fixes = drive(&WAY, (10.0, 4.0), (5.0, rng));
        wild.iter().for_each(|&at| fixes[at].point = point(132).shifted(50.0, 0.0));
        let unplaced = matched(&map, &fixes).places.into_iter().enumerate().filter(|(_, place)| place.is_none());
        assert_eq!(unplaced.map(|(at, _)| at).collect::<Vec<_>>(), wild);
        assert_eq!(nodes(&map, &fixes), [WAY]);
    }
}

#[test]
fn a_car_that_stands_drives_nowhere_even_at_a_junction() {
    let map = grid();
    for seed in seeds(30) {
        let (rng, at) = (&mut StdRng::seed_from_u64(seed), point(17).shifted(seed as f64 * 2.0, 0.0));
        let wander = |second: i64| {
            let point = at.shifted(rng.random_range(-15.0..15.0), rng.random_range(-15.0..15.0));
            Fix::at(point, START.plus(Span::from_seconds(second)))
        };
        let parts = matched(&map, &(0..600).map(wander).collect::<Vec<_>>()).parts;
        assert!(parts.len() == 1 && parts[0].legs.iter().all(|leg| leg.from == leg.to), "seed {seed}: {parts:?}");
    }
}

#[test]
fn a_leap_that_no_car_can_make_splits_the_trace() {
    let (map, rng) = (grid(), &mut StdRng::seed_from_u64(1));
    let ways = [[0, 1, 2, 3], [140, 141, 142, 143]];
    let mut fixes = ways.map(|way| drive(&way, (10.0, 1.0), (3.0, rng))).concat();
    fixes.iter_mut().zip(0..).for_each(|(fix, second)| fix.time = Some(START.plus(Span::from_seconds(second))));
    assert_eq!(nodes(&map, &fixes), ways);
}

/// Two one-way roads, 12 m apart, which are joined at their ends: 0 to 1 runs east, and 2 to 3 west.
fn dual_carriageway() -> Map {
    let corners = [(0.0, 0.0), (1000.0, 0.0), (1000.0, 12.0), (0.0, 12.0)];
    map_of(corners.into_iter().map(|(east, north)| point(0).shifted(east, north)), (0..4).map(|n| (n, (n + 1) % 4)))
}

#[test]
fn fixes_that_lie_nearer_to_the_opposite_lane_stay_on_their_own() {
    let (map, mut trellis, mut matcher) = (dual_carriageway(), Trellis::new(false), Matcher::for_tracking());
    let fix = |step: i32| {
        Fix::at(point(0).shifted(f64::from(100 + 40 * step), 8.0), START.plus(Span::from_seconds(4 * i64::from(step))))
    };
    assert_eq!(nodes(&map, &(0..20).map(fix).collect::<Vec<_>>()), [[0, 1]]);
    for step in 0..20 {
        assert!(matcher.push(&map, &mut trellis, fix(step)));
        let Some(snap) = trellis.current_place(&map, 200.0).filter(|_| step > 0) else {
            assert_eq!(step, 0);
            continue;
        };
        let truth = point(0).shifted(f64::from(100 + 40 * step), 0.0);
        assert!(map.point_of(map.position_of(snap)).unwrap().metres_to(truth) < 1.0, "step {step}");
    }
}

#[test]
fn a_tracked_vehicle_faces_the_way_that_it_drives_and_follows_a_turn_round() {
    let (map, mut trellis, mut matcher) = (grid(), Trellis::new(false), Matcher::for_tracking());
    let mut side_at = |step: i64, east: f64| {
        matcher.push(
            &map,
            &mut trellis,
            Fix::at(point(13).shifted(east, 2.0), START.plus(Span::from_seconds(4 * step))),
        );
        trellis.current_place(&map, 200.0).and_then(|snap| snap.side)
    };
    let sides: Vec<_> =
        (0..).zip([30.0, 70.0, 125.0, 170.0, 130.0, 75.0, 30.0]).map(|(n, east)| side_at(n, east)).collect();
    assert_eq!((sides[0], sides[3], sides[6]), (None, Some(Side::Forward), Some(Side::Backward)));
}

#[test]
fn any_fixes_on_any_map_give_drives_that_are_unbroken_and_keep_to_one_ways() {
    let mut legs = 0;
    for seed in seeds(300) {
        let rng = &mut StdRng::seed_from_u64(seed);
        let (map, mut time) = (random::map(rng), START);
        let mut at = map.point_of(random::position(&map, rng)).unwrap();
        let fix = |_| {
            let reach = [1.0, 60.0, 60.0, 900.0][rng.random_range(0..4)];
            at = at.shifted(rng.random_range(-reach..reach), rng.random_range(-reach..reach));
            time = time.plus(Span([0, 1000, 15_000, 900_000][rng.random_range(0..4)]));
            let (heading, accuracy) = (rng.random_bool(0.3).then_some(90.0), rng.random_bool(0.2).then_some(1e9));
            Fix { point: at, time: rng.random_bool(0.9).then_some(time), heading, accuracy }
        };
        for part in matched(&map, &(0..40).map(fix).collect::<Vec<_>>()).parts {
            let mut end = map.point_of(part.origin).unwrap();
            assert!((0.0..=1.0).contains(&part.confidence), "seed {seed}");
            for leg in &part.legs {
                let [from, to] = [leg.from, leg.to].map(|at| map.point_of(Position::Road(at, None)).unwrap());
                assert!(std::mem::replace(&mut end, to).metres_to(from) < 0.1, "seed {seed}: a gap");
                assert!(map.road(map.waypoint(leg.from.waypoint).road).is_driven(leg.side), "seed {seed}");
                legs += 1;
            }
        }
    }
    assert!(legs > 1000, "{legs}");
}
