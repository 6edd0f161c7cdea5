//! Every method, and every route, against the reference Dijkstra on seeded random maps and partitions.

mod along;
mod alternatives;
mod city;
mod forecast;
mod forks;
mod matrix;
mod monitors;
mod overlay;
mod square;

use std::sync::Arc;

use nearway_map::{
    Direction, Fraction, JunctionId, Leg, Location, Map, Millis, Name, Partition, Position, RoadPoint, RoadSide, Route,
    ShardId, Span,
};
use nearway_protocol::driver::{Driver, Nearest};
use nearway_protocol::*;
use nearway_testkit::reference::Reference;
use nearway_testkit::{random, seeds};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use self::city::{CABS, City, NOW, RandomQuery, map_of_arcs, object};

/// Each seed with its generator.
fn seeded(count: u64) -> impl Iterator<Item = (u64, StdRng)> {
    seeds(count).map(|seed| (seed, StdRng::seed_from_u64(seed)))
}

fn ranked(nearest: &Nearest) -> Vec<(Millis, Name)> {
    nearest.hits.iter().map(|hit| (hit.eta, hit.object.id.clone())).collect()
}

/// Up to 40 random positions from which `origin` can be reached, with their times.
fn spots_that_reach(map: &Map, origin: Position, rng: &mut StdRng) -> Vec<(Position, Millis)> {
    let spots: Vec<Position> = (0..40).map(|_| random::position(map, rng)).collect();
    let times = Reference::new(map).times(origin, Direction::To, &spots);
    spots.into_iter().zip(times).filter_map(|(at, time)| Some((at, time?))).collect()
}

/// A monitor of the `k` nearest, without a filter or a limit.
fn monitor_spec(k: usize) -> MonitorSpec {
    MonitorSpec { min_change: Millis(3), ..MonitorSpec::new(Location::Node(0), k) }
}

fn check_a_query(city: &mut City, reference: &Reference, rng: &mut StdRng, seed: u64) {
    let (origin, direction) = (random::position(&city.map, rng), Direction::BOTH[rng.random_range(0..2)]);
    let asked = RandomQuery::new(rng);
    let (truth, max_eta) = asked.truth(city, reference.times(origin, direction, &city.positions()), rng);
    for method in Method::LIVE {
        let query = asked.query(city, direction, method);
        let nearest = city.nearest(&query, origin, max_eta);
        assert_eq!(ranked(&nearest), truth, "seed {seed}: {method:?} {direction:?} {origin:?}");
        assert!(method == Method::Auto || nearest.method == method);
        let (map, cache, now) = (Arc::clone(&city.map), Arc::clone(&city.cluster.cache), city.cluster.now);
        let shared_if_possible = &mut |id: ShardId, request| {
            let shard = &mut city.cluster.shards[id.index()];
            shard.try_read(now, &request, &mut Default::default()).map_or_else(|| shard.answer(now, request), Ok)
        };
        if matches!(method, Method::Auto | Method::Vtree) {
            let again = Driver::local((&map, &cache), shared_if_possible, async |driver| {
                driver.nearest(&query, origin, max_eta).await
            });
            assert_eq!(ranked(&again.unwrap()), truth, "seed {seed}: {method:?}, with shared access");
        }
    }
}

#[test]
fn every_method_agrees_with_dijkstra_while_objects_and_traffic_change() {
    for (seed, ref mut rng) in seeded(800) {
        let mut city = City::new(rng);
        let (map, fleet) = (Arc::clone(&city.map), [3, 12, 60, 600][rng.random_range(0..4)]);
        let mut reference = Reference::new(&map);
        city.fill(fleet, rng);
        for _ in 0..25 {
            check_a_query(&mut city, &reference, rng, seed);
            if seed % 2 == 1 && rng.random_bool(0.5) {
                city.change_traffic(rng);
                reference = Reference::with_traffic(&map, city.live.clone());
            }
            city.churn(fleet, rng);
        }
    }
}

#[test]
fn every_method_agrees_with_dijkstra_while_learned_times_and_profiles_follow_the_clock() {
    for (seed, ref mut rng) in seeded(150) {
        let mut city = City::new(rng);
        let map = Arc::clone(&city.map);
        city.fill(30, rng);
        for _ in 0..20 {
            match rng.random_range(0..6) {
                0 => city.set_learned(random::learned(&map, rng)),
                1 => {
                    city.counts_now = rng.random();
                    city.set_profiles(random::profiles(&map, rng));
                }
                2 => city.change_traffic(rng),
                _ => city.step_clock(NOW.plus(Span(rng.random_range(0..nearway_map::WEEK.into())))),
            }
            let reference = Reference::with_traffic(&map, city.live.clone());
            check_a_query(&mut city, &reference, rng, seed);
        }
    }
}

#[test]
fn a_car_that_moves_between_the_messages_of_a_query_is_seen_once_at_a_place_where_it_was() {
    let mut crossed = 0;
    for (seed, ref mut rng) in seeded(800) {
        let mut city = City::new(rng);
        let map = Arc::clone(&city.map);
        let origin = random::position(&map, rng);
        let spots = spots_that_reach(&map, origin, rng);
        if spots.is_empty() {
            continue;
        }
        let mut places = vec![Vec::new(); 6];
        let mut drive = |city: &mut City, car: usize, rng: &mut StdRng| {
            let (position, time) = spots[rng.random_range(0..spots.len())];
            city.put(Object::new(car.to_string().into(), position, NOW));
            places[car].push((position, time));
        };
        (0..6).for_each(|car| drive(&mut city, car, rng));
        let (k, method) = (rng.random_range(1..8), Method::LIVE[rng.random_range(0..Method::LIVE.len())]);
        let query = city.query(Direction::To, method, k);
        let cache = Arc::clone(&city.cluster.cache);
        let ask = &mut |shard, request| {
            (0..rng.random_range(0..4)).for_each(|_| drive(&mut city, rng.random_range(0..6), rng));
            city.cluster.ask(shard, request)
        };
        let nearest =
            Driver::local((&map, &cache), ask, async |driver| driver.nearest(&query, origin, Millis::NEVER).await)
                .unwrap();
        assert_eq!(nearest.hits.len(), k.min(6), "seed {seed}");
        for (car, places) in places.iter().enumerate() {
            let hits: Vec<_> = nearest.hits.iter().filter(|hit| hit.object.id == car.to_string()).collect();
            match hits[..] {
                [hit] => assert!(places.contains(&(hit.object.position, hit.eta)), "seed {seed}"),
                [] => assert!(places.iter().any(|&(_, time)| time >= nearest.hits[k - 1].eta), "seed {seed}"),
                _ => panic!("seed {seed}: car {car} was seen twice"),
            }
        }
        crossed += usize::from(nearest.shards > 1);
    }
    assert!(crossed > 150, "only {crossed} queries crossed a border");
}

/// The least time in which those legs can be driven in turn, with the turns between them.
fn time_of(map: &Map, after: &dyn Fn(Leg, u64) -> u64, legs: &[Leg]) -> Option<u64> {
    let mut ways = vec![(None, 0)];
    for leg in legs {
        let of = RoadSide::new(map.waypoint(leg.from.waypoint).road, leg.side);
        assert!(map.road(of.road()).is_driven(leg.side) && leg.from.leads_to(leg.to, leg.side));
        if map.is_edge_based() {
            let enter = |(rank, edge)| {
                let turn =
                    |from| map.turns(from).iter().find(|turn| turn.to == edge).map(|turn| u64::from(turn.cost.0));
                let times =
                    ways.iter().filter_map(|&(from, time)| Some(time + from.map_or((rank == 0).then_some(0), turn)?));
                Some((Some(edge), times.min()?))
            };
            ways = map.edges(of).enumerate().filter_map(enter).collect();
        }
        ways.iter_mut().for_each(|(_, time)| *time = after(*leg, *time));
    }
    ways.into_iter().map(|(_, time)| time).min()
}

/// Its legs must join its ends, and take its time. `after` tells when a leg ends that begins at a time.
fn check_route(map: &Map, route: &Route, destination: Position, after: &dyn Fn(Leg, u64) -> u64, seed: u64) {
    assert_eq!(time_of(map, after, &route.legs), Some(u64::from(route.eta.0)), "seed {seed}: {route:?}");
    let point = |at| map.point_of(Position::Road(at, None));
    let starts = route.legs.iter().map(|leg| point(leg.from)).chain([map.point_of(destination)]);
    let ends = [map.point_of(route.origin)].into_iter().chain(route.legs.iter().map(|leg| point(leg.to)));
    assert!(starts.eq(ends), "seed {seed}: the route has a gap");
}

#[test]
fn a_route_is_as_fast_as_dijkstra_and_its_roads_take_that_long() {
    let mut found = 0;
    for (seed, ref mut rng) in seeded(600) {
        let mut city = City::new(rng);
        let map = Arc::clone(&city.map);
        (0..seed % 3).for_each(|_| city.change_traffic(rng));
        let reference = Reference::with_traffic(&map, city.live.clone());
        for _ in 0..15 {
            let (origin, destination) = (random::position(&map, rng), random::position(&map, rng));
            let route = city.cluster.drive(async |driver| driver.route(origin, destination, None).await).unwrap();
            let truth = reference.times(origin, Direction::From, &[destination])[0];
            assert_eq!(route.as_ref().map(|route| route.eta), truth, "seed {seed}");
            let Some(route) = route else { continue };
            check_route(&map, &route, destination, &|leg, time| time + reference.drive(leg), seed);
            found += 1;
        }
    }
    assert!(found > 2400);
}

#[test]
fn a_rare_filter_stays_exact_as_its_tables_are_made_pushed_out_and_forgotten() {
    for (seed, ref mut rng) in seeded(20) {
        let mut city = City::new(rng);
        let map = Arc::clone(&city.map);
        let (reference, mut colours) = (Reference::new(&map), vec![0; 700]);
        for writes in [2100, 5, 0, 40, 5, 9000, 5].repeat(2) {
            for _ in 0..writes {
                let number = rng.random_range(0..colours.len());
                colours[number] = rng.random_range(1..60);
                let colour = PropsEdit(vec![("colour".into(), Some(Value::Integer(colours[number])))]);
                let props = Props::default().merged(&colour).unwrap();
                city.put(Object { props, ..Object::new(number.to_string().into(), random::position(&map, rng), NOW) });
            }
            let origin = random::position(&map, rng);
            let timed = city.objects.keys().cloned().zip(reference.times(origin, Direction::To, &city.positions()));
            let mut all: Vec<_> = timed.filter_map(|(id, time)| Some((time?, id))).collect();
            all.sort();
            let methods = [Method::Auto, Method::Road, Method::Square].repeat(4);
            for (colour, method) in (1..rng.random_range(3..13)).zip(methods) {
                let filter = Some(Arc::new(Filter::new(&[format!("colour.eq.{colour}")], Vec::new()).unwrap()));
                let query = Query { filter, ..city.query(Direction::To, method, 3) };
                let nearest = city.nearest(&query, origin, Millis::NEVER);
                let truth = all.iter().filter(|(_, id)| colours[id.parse::<usize>().unwrap()] == colour).take(3);
                assert!(ranked(&nearest).iter().eq(truth), "seed {seed}");
            }
        }
    }
}
