//! Departure times, against the time-dependent reference: gentle and steep profiles and learned times, entered anywhere
//! and at any time, with and without rows of traffic.

use nearway_map::{DAY, Departure, DirectedSegment, Period, ProfileSchema, Side, TrafficAt, Unit};
use nearway_testkit::reference::Typical;

use super::*;

pub fn any_departure(city: &City, rng: &mut StdRng) -> Departure {
    let moment = [NOW, city::LATER, city::LATER.plus(Span(5000))][rng.random_range(0..3)];
    let traffic = rng.random_bool(0.6).then(|| TrafficAt { moment, has_jams: rng.random() });
    let departure = Departure { traffic, ..random::departure(city.typical.scheme, rng) };
    // People depart on the stroke of an hour, where the profiles have a value.
    Departure { in_week: if rng.random_bool(0.2) { DAY } else { departure.in_week }, ..departure }
}

fn check_a_query(city: &mut City, reference: &Reference, direction: Direction, rng: &mut StdRng, seed: u64) {
    let (origin, mut departure) = (random::position(&city.map, rng), any_departure(city, rng));
    // The cells of one hour must be met again, to be repaired.
    if rng.random_bool(0.4) {
        departure.in_week = rng.random_range(0..DAY / 24);
    }
    let typical = city.typical_at(&departure);
    let undelayed = reference.times_at(&typical, &departure, origin, &city.positions());
    let time = |(object, undelayed): (&Object, Option<Millis>)| {
        let (from, to) = if direction == Direction::To { (object.position, origin) } else { (origin, object.position) };
        let wait = object.as_of(city.cluster.now).delay();
        if direction == Direction::From && wait == Millis::ZERO {
            return undelayed;
        }
        reference.times_at(&typical, &departure.later(wait), from, &[to])[0]
    };
    let (asked, times): (_, Vec<_>) = (RandomQuery::new(rng), city.objects.values().zip(undelayed).map(time).collect());
    let (truth, max_eta) = asked.truth(city, times, rng);
    let methods = [Method::Auto, Method::Expand, Method::Cells];
    for method in methods.into_iter().take(if direction == Direction::From { 3 } else { 2 }) {
        let query = asked.query(city, direction, method);
        let nearest =
            city.cluster.drive(async |driver| driver.nearest_at(&query, origin, max_eta, &departure).await).unwrap();
        assert!(method == Method::Auto || nearest.method == method);
        assert_eq!(ranked(&nearest), truth, "seed {seed}: {method:?} {direction:?} {origin:?} {departure:?}");
    }
}

fn check_while_all_changes(seed: u64, direction: Direction, fleets: &[usize], queries: usize) {
    let rng = &mut StdRng::seed_from_u64(seed);
    let mut city = City::of(random::map(rng), Kind::Places);
    let (map, fleet) = (Arc::clone(&city.map), fleets[rng.random_range(0..fleets.len())]);
    let reference = Reference::new(&map);
    city.fill(fleet, rng);
    city.set_learned(random::learned(&map, rng));
    if rng.random_bool(0.7) {
        city.set_profiles(random::profiles(&map, rng));
    }
    for _ in 0..queries {
        check_a_query(&mut city, &reference, direction, rng, seed);
        match rng.random_range(0..12) {
            0 | 8 => city.change_traffic(rng),
            9 => city.set_learned(random::learned(&map, rng)),
            1 => city.set_profiles(random::profiles(&map, rng)),
            2 | 3 => {
                let mut typical = city.typical.clone();
                for values in typical.values.values_mut() {
                    if rng.random_bool(0.03) {
                        values[0] = (values[0] * rng.random_range(1..7) / 3).clamp(100, 500_000);
                    }
                }
                city.set_profiles(typical);
            }
            4..8 => city.churn(fleet, rng),
            _ => {}
        }
    }
}

#[test]
fn every_method_finds_the_nearest_places_while_they_and_the_profiles_change() {
    seeds(400).for_each(|seed| check_while_all_changes(seed, Direction::From, &[2, 6, 20, 20, 100], 20));
}

#[test]
fn every_method_finds_the_vehicles_that_arrive_first() {
    seeds(200).for_each(|seed| check_while_all_changes(seed, Direction::To, &[3, 12, 30], 6));
}

#[test]
fn a_route_at_a_departure_time_is_as_fast_as_dijkstra_and_its_roads_take_that_long() {
    let mut found = 0;
    for (seed, ref mut rng) in seeded(300) {
        let mut city = City::new(rng);
        let map = Arc::clone(&city.map);
        let reference = Reference::new(&map);
        city.set_profiles(random::profiles(&map, rng));
        city.set_learned(random::learned(&map, rng));
        city.change_traffic(rng);
        for _ in 0..10 {
            let ([origin, destination], departure) =
                ([(); 2].map(|()| random::position(&map, rng)), any_departure(&city, rng));
            let typical = city.typical_at(&departure);
            let route = city.cluster.drive(async |driver| driver.route(origin, destination, Some(&departure)).await);
            let route = route.unwrap_or_else(|fault| panic!("seed {seed}: {fault:?}"));
            let truth = reference.times_at(&typical, &departure, origin, &[destination])[0];
            assert_eq!(route.as_ref().map(|route| route.eta), truth, "seed {seed}");
            if let Some(route) = route {
                let after = |leg, time| typical.after(&map, leg, &departure, time);
                check_route(&map, &route, destination, &after, seed);
                found += 1;
            }
        }
    }
    assert!(found > 800);
}

/// One road from node 0 to node 1, with a value for every six hours.
fn road(minutes: [u32; 4]) -> City {
    let map = map_of_arcs(2, [(0, 1, Millis(1000))], Partition::Leaf { roads: vec![0], junctions: vec![0, 1] });
    let mut city = City::of(map, Kind::Places);
    let values = [(DirectedSegment::new(0, Side::Forward), minutes.map(|minutes| minutes * 60_000).into())].into();
    city.set_profiles(Typical {
        scheme: ProfileSchema { unit: Unit::Seconds, period: Period::Day, values: 4 },
        values,
        ..Typical::default()
    });
    city
}

#[test]
fn a_road_costs_what_its_profile_says_when_it_is_entered_unless_entering_later_arrives_earlier() {
    const HOUR: u32 = DAY / 24;
    let minutes = |profile: [u32; 4], hour: u32, change: Option<(u32, i32)>, share: f64| {
        let mut city = road(profile);
        let origin = city.map.locate(&Location::Node(0), 0.0).unwrap();
        city.put(Object::new("place".into(), Position::Road(RoadPoint::along(0, Fraction::new(share)), None), NOW));
        let changes = change.map(|(minutes, hours)| (u64::from(minutes) * 60_000, hours * HOUR as i32));
        let departure =
            Departure { in_week: hour * HOUR, changes: changes.into_iter().collect(), ..Departure::default() };
        let query = city.query(Direction::From, Method::Cells, 1);
        let nearest =
            city.cluster.drive(async |driver| driver.nearest_at(&query, origin, Millis::NEVER, &departure).await);
        f64::from(nearest.unwrap().hits[0].eta.0) / 60_000.0
    };
    assert_eq!(minutes([10, 40, 10, 70], 2, None, 1.0), 20.0, "between two values");
    assert_eq!(minutes([10, 40, 10, 70], 2, None, 0.25), 5.0, "a part of the road");
    assert_eq!(minutes([10, 40, 10, 70], 6 * 24 + 22, None, 1.0), 30.0, "round the end of the day and the week");
    assert_eq!(minutes([1000, 10, 10, 10], 1, None, 1.0), 310.0, "it pays to wait until six");
    assert_eq!(minutes([1000, 10, 10, 10], 1, Some((60, 1)), 1.0), 250.0, "and six comes an hour sooner");
    assert_eq!(minutes([10, 310, 10, 10], 2, Some((1, -1)), 0.5), 1.0 + (10.0 + 300.0 * 61.0 / 360.0) / 2.0, "back");
}

#[test]
fn auto_answers_while_the_cells_are_built_and_then_uses_them() {
    const NODES: u32 = 6000;
    let arcs = (1..NODES).map(|to| (to - 1, to, Millis(1000)));
    let own = |leaf: u32, count: u32| (leaf * 60..(leaf * 60 + 60).min(count)).collect();
    let leaves =
        (0..100).map(|leaf| Partition::Leaf { roads: own(leaf, NODES - 1), junctions: own(leaf, NODES) }).collect();
    let mut city = City::of(map_of_arcs(NODES, arcs, Partition::Split(leaves)), Kind::Places);
    let at = |node: u32| Position::Junction(JunctionId(node));
    (1..=20).for_each(|n| city.put(Object::new(n.to_string().into(), at(n * 300 - 1), NOW)));
    let query = city.query(Direction::From, Method::Auto, 1);
    let ask = |city: &mut City| {
        let nearest = city
            .cluster
            .drive(async |driver| driver.nearest_at(&query, at(0), Millis::NEVER, &Departure::default()).await);
        nearest.map(|nearest| (nearest.method, nearest.hits[0].eta.0 / 1000)).unwrap()
    };
    let answers: Vec<_> = (0..30).map(|_| ask(&mut city)).collect();
    assert_eq!((answers[0], answers[29]), ((Method::Expand, 299), (Method::Cells, 299)));
    city.put(Object::new("new".into(), at(100), NOW));
    assert_eq!(ask(&mut city), (Method::Cells, 100), "a new place is a repair that one query can afford");
    city.remove("new");
    city.set_profiles(Typical { values: [(DirectedSegment::default(), vec![9000])].into(), ..Typical::default() });
    assert_eq!(ask(&mut city), (Method::Cells, 307), "and so are new bounds");
}

#[test]
fn a_closure_before_the_destination_does_not_make_each_car_search_the_whole_map() {
    const SIDE: u32 = 30;
    const NODES: u32 = SIDE * SIDE;
    let grid = (0..NODES).flat_map(|at| [(at, at + 1), (at, at + SIDE)]).filter(|&(_, to)| to < NODES);
    let arcs = [(0, NODES)].into_iter().chain(grid).flat_map(|(a, b)| [(a, b, Millis(1000)), (b, a, Millis(1000))]);
    let arcs: Vec<_> = arcs.collect();
    let leaf = Partition::Leaf { roads: (0..arcs.len() as u32 / 2).collect(), junctions: (0..=NODES).collect() };
    let mut city = City::of(map_of_arcs(NODES + 1, arcs, leaf), Kind::Vehicles);
    let map = Arc::clone(&city.map);
    let at = |node: u32| map.locate(&Location::Node(node.into()), 0.0).unwrap();
    let cars: Vec<_> = (0..NODES).step_by(2).map(at).collect();
    (0..).zip(&cars).for_each(|(n, &car): (u32, _)| city.put(Object::new(n.to_string().into(), car, NOW)));
    let Position::Road(point, _) =
        map.locate(&Location::Between { from: 0, to: NODES.into(), fraction: 0.5 }, 0.0).unwrap()
    else {
        panic!("the dead end is a road")
    };
    let closed = RowInterval { time: Millis::NEVER, from: NOW, until: city::LATER, phase: Phase::InForce };
    let sides = [Side::Forward, Side::Backward].map(|side| DirectedSegment::new(point.waypoint, side));
    city.set_rows(&sides.map(|of| (of, [closed].into_iter().collect())));

    let departure = Departure { traffic: Some(TrafficAt { moment: NOW, has_jams: true }), ..Departure::default() };
    let (query, mut settled) = (city.query(Direction::To, Method::Auto, 5), 0);
    let count = |city: &mut City, shard, request| {
        let answer = city.cluster.ask(shard, request);
        if let Ok(Response::TimeVehicles(drives)) = &answer {
            settled += drives.iter().map(|drive| drive.settled).sum::<u32>();
        }
        answer
    };
    overlay::drive_slowly(&mut city, 1, count, async |driver| {
        assert!(driver.nearest_at(&query, at(NODES), Millis::NEVER, &departure).await.unwrap().hits.is_empty());
        let column = driver.matrix_by_clock::<Millis>([&cars, &[at(NODES)]], Some(&departure)).await.unwrap();
        assert!((0..cars.len() as u32).all(|row| column.weights(row) == [Millis::NEVER]));
    });
    assert!(settled < 50 * NODES, "{settled} vertices for {} cars", cars.len());
}
