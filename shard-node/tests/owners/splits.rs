//! Stored rows, objects and monitors on a new map in which nodes were put into their roads.

use std::sync::Arc;

use nearway_map::network::{Network, Node};
use nearway_map::{
    Departure, Location, Map, Millis, NodePair, Point, Profile, ProfileSchema, Span, Timestamp, TrafficValue,
};
use nearway_protocol::*;
use nearway_testkit::{random, seeds};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::system::{Disk, System};

const CLOSED: TrafficValue = TrafficValue::Closed;

fn build(network: &Network, shards: usize) -> Map {
    Map::build(network, &random::partition(network, shards, &mut StdRng::seed_from_u64(1)), "UTC").unwrap()
}

/// A street without coordinates through these nodes, each as many seconds from node 0 as its id says.
fn street(ids: &[i64]) -> Map {
    let nodes = ids.iter().map(|&id| Node { id, point: Point::default() }).collect();
    let arcs = ids.windows(2).zip(0..).flat_map(|(pair, at)| {
        let time = Millis(1000 * (pair[1] - pair[0]) as u32);
        [(at, at + 1, time), (at + 1, at, time)]
    });
    build(&Network::from_arcs(nodes, false, arcs), 1)
}

fn old_map() -> Map {
    street(&[0, 10, 50, 60])
}

/// Node 20 lies a quarter of the way along the bridge from 10 to 50.
fn new_map() -> Map {
    street(&[0, 10, 20, 50, 60])
}

fn start(map: Map) -> System {
    let mut city = System::start(map, Disk::default(), Timestamp(1_000_000));
    city.set_ttl(0);
    city
}

/// With a cab beyond the bridge.
fn city() -> System {
    let mut city = start(old_map());
    city.report("cab", 60, 0);
    city
}

fn seconds(seconds: u32) -> TrafficValue {
    TrafficValue::Time(Millis(1000 * seconds))
}

fn row(layer: &str, road: NodePair, value: TrafficValue) -> PutTraffic {
    PutTraffic { layer: layer.into(), replaces: false, from: None, ttl: Span::ZERO, rows: vec![(road, value)] }
}

fn eta(city: &mut System) -> Option<u32> {
    city.nearest().first().map(|hit| hit.1)
}

fn post(city: &mut System, put: PutTraffic) -> Option<u32> {
    city.call(Address::Live, put).unwrap();
    eta(city)
}

fn after(city: &mut System, millis: i64) -> Option<u32> {
    city.wait(millis);
    city.tick();
    eta(city)
}

fn put_profiles(city: &mut System, profiles: &[(NodePair, [u32; 2])]) {
    let (scheme, mut rows) = (ProfileSchema { values: 2, ..ProfileSchema::BLANK }, Vec::new());
    profiles.iter().for_each(|(road, values)| Profile::write_row(&mut rows, *road, values));
    let set = city.call(Address::Profiles, BeginProfiles { scheme, counts_now: false }).unwrap();
    city.call(Address::Profiles, AddProfiles { set, rows: rows.into() }).unwrap();
    city.call(Address::Profiles, EndProfiles { set, commit: true }).unwrap();
}

fn lost(city: &mut System) -> [usize; 2] {
    [Address::Live, Address::Profiles].map(|owner| city.call(owner, CountLostRows).unwrap())
}

#[test]
fn a_closed_bridge_stays_closed_until_each_part_is_opened_in_its_layer() {
    let mut city = city();
    post(&mut city, row("works", (50, 10), CLOSED));
    let mut city = city.restart(new_map());
    assert_eq!((eta(&mut city), lost(&mut city)), (None, [0, 0]));
    assert_eq!(post(&mut city, row("works", (50, 20), TrafficValue::Free)), None);
    assert_eq!(post(&mut city, row("feed", (20, 10), seconds(15))), None);
    assert_eq!(post(&mut city, row("works", (20, 10), TrafficValue::Free)), Some(60));
    assert_eq!(eta(&mut city.restart(new_map())), Some(60));
}

#[test]
fn the_parts_follow_their_row_as_it_begins_ends_and_is_dropped() {
    let mut city = city();
    let from = Some(city.now.plus(Span(1000)));
    post(&mut city, row("a", (50, 10), seconds(400)));
    post(&mut city, row("a", (10, 50), CLOSED));
    post(&mut city, PutTraffic { from, ttl: Span(1000), ..row("a", (50, 10), seconds(800)) });
    let mut city = city.restart(new_map());
    assert_eq!([0, 1000, 1000].map(|millis| after(&mut city, millis)), [Some(420), Some(820), Some(420)]);
    assert_eq!(post(&mut city, row("b", (20, 10), seconds(1))), Some(321));
    assert_eq!(post(&mut city, PutTraffic { replaces: true, ..row("a", (60, 50), seconds(11)) }), Some(52));
}

#[test]
fn a_part_that_was_replaced_does_not_count_again_even_after_a_snapshot() {
    let mut city = city();
    post(&mut city, row("a", (50, 10), seconds(400)));
    let mut city = city.restart(new_map());
    assert_eq!(post(&mut city, PutTraffic { ttl: Span(1000), ..row("a", (20, 10), seconds(1)) }), Some(321));
    assert_eq!(after(&mut city, 1000), Some(330));
    while city.disk.logs[&Address::Live].0.is_empty() {
        post(&mut city, PutTraffic { rows: vec![((0, 10), seconds(1)); 20_000], ..row("noise", (0, 10), CLOSED) });
    }
    let mut city = city.restart(new_map());
    assert_eq!(eta(&mut city), Some(330));
    assert_eq!(eta(&mut city.restart(old_map())), Some(420));
}

#[test]
fn a_row_that_was_checked_on_the_previous_map_applies_when_it_arrives() {
    let mut city = city().restart(new_map());
    assert_eq!(post(&mut city, row("a", (50, 10), seconds(400))), Some(420));
}

#[test]
fn rows_that_fit_nowhere_are_counted_until_they_end_are_replaced_or_fit_again() {
    let mut city = city();
    post(&mut city, row("a", (60, 50), seconds(110)));
    post(&mut city, row("b", (60, 50), seconds(210)));
    post(&mut city, PutTraffic { ttl: Span(1000), ..row("c", (50, 60), CLOSED) });
    put_profiles(&mut city, &[((60, 50), [1; 2]), ((50, 10), [1; 2])]);
    let short_map = || street(&[0, 10, 20, 50]);
    let mut city = city.restart(short_map());
    assert_eq!(lost(&mut city), [3, 1]);
    after(&mut city, 1000);
    assert_eq!(lost(&mut city), [2, 1]);
    post(&mut city, PutTraffic { replaces: true, ..row("b", (0, 10), CLOSED) });
    assert_eq!(lost(&mut city), [1, 1]);
    let mut city = city.restart(old_map());
    assert_eq!((eta(&mut city), lost(&mut city)), (Some(160), [0, 0]));
    let mut city = city.restart(short_map());
    city.call(Address::Live, ClearTraffic).unwrap();
    put_profiles(&mut city, &[]);
    assert_eq!(lost(&mut city), [0, 0]);
}

#[test]
fn an_object_and_a_monitor_between_two_nodes_stay_where_they_were() {
    let mut city = city();
    let [place, watched] = [0.25, 0.875].map(|fraction| Location::Between { from: 50, to: 10, fraction });
    city.write(ObjectEdit { place: Some(city.snapped(place)), ..city.fix("cab", 0, 0) }).unwrap();
    let (key, query) = ((city.cabs().id, "m".into()), Arc::new(MonitorSpec::new(watched, 1)));
    city.call(Address::Monitors, PutMonitor { key, query, ttl: Span::ZERO }).unwrap();
    let mut city = city.restart(new_map());
    assert_eq!((eta(&mut city), city.read("cab").unwrap().place.location), (Some(40), place));
    let results = city.monitors_in(0, vec!["m".into()]).remove(0).results.unwrap();
    assert_eq!(results[0].eta, Millis(25_000));
}

/// A grid of 5 by 5, the same with nodes put into random roads, and the grid's directed roads.
fn grids(rng: &mut StdRng, has_coordinates: bool) -> ([Map; 2], Vec<NodePair>) {
    let point = |n: u32| Point::default().shifted(f64::from(n % 5) * 100.0, f64::from(n / 5) * 100.0);
    let node = |id: u32, point| Node { id: id.into(), point: if has_coordinates { point } else { Point::default() } };
    let mut nodes: Vec<Node> = (0..25).map(|n| node(n, point(n))).collect();
    let (mut old, mut new) = (Vec::new(), Vec::new());
    let roads = (0..25).flat_map(|n| [(n, n + 1), (n, n + 5)]).filter(|&(a, b)| b < 25 && (b == a + 5 || b % 5 > 0));
    for (from, to) in roads {
        let (parts, mut chain) = (rng.random_range(1..=if has_coordinates { 4 } else { 2 }), vec![from]);
        for part in 1..parts {
            let (id, share) = (nodes.len() as u32, (f64::from(part) - rng.random_range(0.0..0.9)) / f64::from(parts));
            nodes.push(node(id, point(from).towards(point(to), share)));
            chain.push(id);
        }
        chain.push(to);
        let time = 12_000 * rng.random_range(1..5);
        let both_ways = |a, b, time| [(a, b, Millis(time)), (b, a, Millis(time))];
        old.extend(both_ways(from, to, time));
        new.extend(chain.windows(2).flat_map(|pair| both_ways(pair[0], pair[1], time / parts)));
    }
    let roads = old.iter().map(|&(from, to, _)| (from.into(), to.into())).collect();
    let networks = [(nodes[..25].to_vec(), old), (nodes, new)];
    (networks.map(|(nodes, arcs)| build(&Network::from_arcs(nodes, has_coordinates, arcs), 3)), roads)
}

#[test]
fn no_time_between_old_nodes_changes_when_random_segments_are_split() {
    for seed in seeds(20) {
        let rng = &mut StdRng::seed_from_u64(seed);
        let ([old, new], roads) = grids(rng, seed % 2 == 0);
        let (mut city, mut profiles) = (start(old), Vec::new());
        (0..25).for_each(|node| _ = city.report(&node.to_string(), node, 0));
        for _ in 0..60 {
            let (road, time) = (roads[rng.random_range(0..roads.len())], rng.random_range(1..100));
            let value = [CLOSED, TrafficValue::Free, seconds(time), seconds(time)][rng.random_range(0..4)];
            let from = rng.random_bool(0.3).then(|| city.now.plus(Span(1000)));
            let ttl = Span(1000 * rng.random_range(0..3));
            let layer = ["a", "b"][rng.random_range(0..2)];
            city.call(Address::Live, PutTraffic { from, ttl, ..row(layer, road, value) }).unwrap();
            profiles.push((roads[rng.random_range(0..roads.len())], [1000 * time; 2]));
        }
        put_profiles(&mut city, &profiles);
        let disk = Disk { logs: city.disk.logs.clone(), ..Disk::default() };
        let mut cities = [System::start(new, disk, city.now), city];
        for step in 0..4 {
            let [on_new, on_old] = cities.each_mut().map(|city| {
                let seen = (city.nearest(), city.nearest_at(Some(&Departure::default())).unwrap(), lost(city));
                after(city, 1000);
                seen
            });
            assert_eq!(on_new, on_old, "seed {seed}, step {step}");
        }
    }
}
