//! Which stretch of a new map takes the place of a segment of an earlier one.

use nearway_map::network::{Network, Node, Road};
use nearway_map::{Location, Map, Millis, Partition, Point, Side};
use nearway_testkit::{random, seeds};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

/// Metres east and north. The earlier map had a segment from `a` to `b`.
///
/// ```text
///       c           d
///             k
///             u
/// s     a  m  n     b     t
///             v
/// ```
const PLACES: [(char, f64, f64); 11] = [
    ('s', -200.0, 0.0),
    ('a', 0.0, 0.0),
    ('m', 100.0, 0.0),
    ('n', 200.0, 0.0),
    ('b', 400.0, 0.0),
    ('t', 600.0, 0.0),
    ('u', 200.0, 80.0),
    ('v', 200.0, -80.0),
    ('k', 200.0, 200.0),
    ('c', 0.0, 900.0),
    ('d', 400.0, 900.0),
];

fn build(network: &Network) -> Map {
    let leaf =
        Partition::Leaf { roads: (0..network.roads.len() as u32).collect(), junctions: network.junction_nodes() };
    Map::build(network, &[leaf], "UTC").unwrap()
}

/// Ways such as `amb`, with `>` in front if one-way, and `:name` behind.
fn town(ways: &str) -> Network {
    let node = |(id, east, north)| Node { id: id as i64, point: Point::default().shifted(east, north) };
    let mut network = Network { nodes: PLACES.map(node).into(), has_coordinates: true, ..Network::default() };
    for (way, id) in ways.split(' ').zip(1..) {
        let (nodes, name) = way.split_once(':').unwrap_or((way, ""));
        let back = if nodes.starts_with('>') { Millis::NEVER } else { Millis(1000) };
        let nodes: Vec<u32> =
            nodes.chars().flat_map(|id| PLACES.iter().position(|it| it.0 == id)).map(|it| it as u32).collect();
        network.roads.extend(nodes.windows(2).map(|pair| Road {
            nodes: pair.into(),
            times: vec![[Millis(1000), back]],
            name: name.into(),
            way: Some(id),
            ..Road::default()
        }));
    }
    network
}

/// The nodes after `a` on the stretch to `b`.
fn stretch(network: &Network) -> String {
    build(network).parts_of(('a' as i64, 'b' as i64)).iter().map(|&((_, to), _)| to as u8 as char).collect()
}

fn check(change: impl Fn(&mut Network), cases: &[(&str, &str)]) {
    for &(ways, expected) in cases {
        let mut network = town(ways);
        change(&mut network);
        assert_eq!(stretch(&network), expected, "{ways}");
    }
}

#[test]
fn a_segment_is_followed_through_new_nodes_side_streets_and_cuts_of_its_way() {
    let cases = [
        ("amnb acdb", "mnb"),
        ("aub uk", "ub"),
        ("au:High ub:High uk:Mill", "ub"),
        ("au ub", "ub"),
        ("am:High mn:Bridge nb:Low mc nv", "mnb"),
        ("saubt:High acdb:Mill", "ub"),
        ("anb anb", "nb"),
    ];
    check(|_| {}, &cases);
}

#[test]
fn of_two_stretches_the_one_counts_that_is_driven_that_way_and_clearly_straighter() {
    check(|_| {}, &[("anbua", "nb"), (">aub >bva", "ub"), (">avb >bua", "vb"), ("aubva", ""), (">bna", "")]);
}

#[test]
fn a_removed_segment_is_not_found_in_the_way_round() {
    let cases = ["acdb", "akb", "au:High ub:Mill", "au ub uk", "sa:High bt:High aub:Crescent", ">ba anb", "sa"];
    check(|_| {}, &cases.map(|ways| (ways, "")));
}

#[test]
fn without_ways_and_names_only_a_straight_stretch_may_pass_a_side_street() {
    let as_graph = |network: &mut Network| network.roads.iter_mut().for_each(|road| road.way = None);
    check(as_graph, &[("amnb nk acdb", "mnb"), ("aub", "ub"), ("aub uk", ""), ("akb", "")]);
}

#[test]
fn without_coordinates_only_one_node_in_an_edge_is_followed() {
    let without_coordinates = |network: &mut Network| {
        network.has_coordinates = false;
        network.nodes.iter_mut().for_each(|node| node.point = Point::default());
    };
    check(without_coordinates, &[("anb acdb", "nb"), ("acdb", ""), ("anb nk", ""), ("aubva", ""), (">bna", "")]);
}

#[test]
fn a_stored_location_and_a_learned_road_follow_the_split_but_a_fresh_location_does_not() {
    let map = build(&town(">amb"));
    let between = |from: char, to: char, fraction| Location::Between { from: from as i64, to: to as i64, fraction };
    for (stored, now) in [
        (between('a', 'b', 0.0), between('a', 'm', 0.0)),
        (between('a', 'b', 0.125), between('a', 'm', 0.5)),
        (between('b', 'a', 0.375), between('m', 'b', 0.5)),
        (between('a', 'b', 1.0), between('m', 'b', 1.0)),
    ] {
        let [found, expected] = [stored, now].map(|it| map.point_of(map.locate_stored(&it, 0.0).unwrap()).unwrap());
        assert!(found.metres_to(expected) < 0.05 && map.locate(&stored, 0.0).is_err(), "{stored:?}");
    }
    assert_eq!([['a', 'b'], ['b', 'a']].map(|nodes| map.sides_along(&nodes.map(|id| id as i64)).len()), [2, 0]);
}

/// Puts nodes on the line of a road's first segment, and returns the ids along it.
fn split(network: &mut Network, index: usize, count: u32) -> Vec<i64> {
    let mut road = network.roads[index].clone();
    let [start, end] = [0, 1].map(|at| network.nodes[road.nodes[at] as usize].point);
    for step in (1..=count).rev() {
        let point = start.towards(end, f64::from(step) / f64::from(count + 1));
        road.nodes.insert(1, network.nodes.len() as u32);
        road.times.insert(0, road.times[0]);
        network.nodes.push(Node { id: 1_000_000 + network.nodes.len() as i64, point });
    }
    let ids = road.nodes[..count as usize + 2].iter().map(|&node| network.nodes[node as usize].id).collect();
    if network.turns.is_none() {
        let part = |pair: &[u32]| Road { nodes: pair.into(), times: vec![road.times[0]], ..Road::default() };
        network.roads.extend(road.nodes[1..].windows(2).map(part));
        road = part(&road.nodes[..2]);
    }
    network.roads[index] = road;
    ids
}

#[test]
fn on_random_maps_a_split_segment_is_nearly_always_found_and_never_mistaken() {
    let (mut found, mut missed) = (0, 0);
    for seed in seeds(60) {
        let rng = &mut StdRng::seed_from_u64(seed);
        let (mut network, mut splits) = (random::network(rng), Vec::new());
        for index in 0..network.roads.len() {
            if rng.random_bool(0.3) {
                let nodes = split(&mut network, index, rng.random_range(1..5));
                let [forward, backward] = Side::BOTH.map(|side| network.roads[index].is_driven(side));
                splits.extend(backward.then(|| nodes.iter().rev().copied().collect()));
                splits.extend(forward.then_some(nodes));
            }
        }
        let map = build(&network);
        for nodes in splits {
            let parts = map.parts_of((nodes[0], nodes[nodes.len() - 1]));
            if parts.is_empty() {
                missed += 1;
                continue;
            }
            found += 1;
            assert!(parts.iter().map(|it| it.0).eq(nodes.windows(2).map(|it| (it[0], it[1]))), "seed {seed}");
            let whole = rng.random();
            assert_eq!(parts.iter().map(|it| it.1.of(whole)).sum::<u32>(), whole, "seed {seed}");
        }
    }
    // A few long roads run exactly along a line of the grid, and so have a rival.
    assert!(found > 20 * missed, "{found} found, {missed} missed");
}
