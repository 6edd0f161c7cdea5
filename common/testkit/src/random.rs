//! Seeded maps, positions and profiles for property tests and benchmarks.
//!
//! The maps are awkward on purpose: directed, with zero weights, ties, loops, disconnected parts, and partitions that
//! range from compact to scattered.

use std::collections::BTreeMap;

use nearway_map::learning::{Factor, HOURS, HourFactors, LearnedTimes, RoadFactors};
use nearway_map::network::{Edge, Network, Node, Road, Side, Turn, Turns};
use nearway_map::{
    DAY, Departure, DirectedSegment, EdgeId, Fraction, JunctionId, Map, Millis, Partition, Period, Point, Position,
    ProfileSchema, RoadId, RoadPoint, Unit, WEEK,
};
use rand::seq::{IndexedRandom, IteratorRandom, SliceRandom};
use rand::{Rng, RngExt};

use crate::reference::Typical;

pub fn map(rng: &mut impl Rng) -> Map {
    map_of(&network(rng), rng)
}

/// Node-based, and every road takes the same time both ways.
pub fn symmetric_map(rng: &mut impl Rng) -> Map {
    let mut network = loop {
        if let network @ Network { turns: None, .. } = network(rng) {
            break network;
        }
    };
    network.roads.iter_mut().for_each(|road| road.times[0] = [road.times[0][0].min(road.times[0][1]); 2]);
    map_of(&network, rng)
}

fn map_of(network: &Network, rng: &mut impl Rng) -> Map {
    let shards = [1, 1, 2, 5, 16][rng.random_range(0..5)];
    Map::build(network, &partition(network, shards, rng), "UTC").expect("a small map can be built")
}

/// Profiles for some of the sides or all. They range from flat to so steep that it pays to wait for hours.
pub fn profiles(map: &Map, rng: &mut impl Rng) -> Typical {
    let (count, period) =
        ([1, 2, 7, 24, 24, 288][rng.random_range(0..6)], [Period::Day, Period::Week][rng.random_range(0..2)]);
    let unit = if map.bounds().is_some() && rng.random_bool(0.2) { Unit::Kmh } else { Unit::Seconds };
    let (covered, [percent, steep]) =
        (rng.random_range(0.3..1.5), [[10, 0], [100, 0], [100, 2], [900, 30]][rng.random_range(0..4)]);
    let segments = map.roads().iter().flat_map(|road| road.segments());
    let mut values = BTreeMap::new();
    for of in segments.flat_map(|segment| Side::BOTH.map(|side| DirectedSegment::new(segment, side))) {
        if map.drives(of) && rng.random::<f64>() < covered {
            let (base, is_steep) = (map.base_time(of).0.clamp(1, 1_000_000), rng.random_ratio(steep, 100));
            let value = |_| match unit {
                Unit::Kmh => rng.random_range(if is_steep { 1..50 } else { 500 * 100 / (100 + percent)..501 }) * 100,
                Unit::Seconds if is_steep && rng.random_bool(0.5) => rng.random_range(1..DAY / 2),
                Unit::Seconds => base + rng.random_range(0..=base * percent / 100),
            };
            values.insert(of, (0..count).map(value).collect());
        }
    }
    Typical { scheme: ProfileSchema { unit, period, values: count }, values, ..Typical::default() }
}

/// Factors for all roads and hours, from nearly flat to a sixteenfold jump from one hour to the next. Or none.
pub fn learned(map: &Map, rng: &mut impl Rng) -> LearnedTimes {
    let Some(doublings) = [None, Some(0.1), Some(1.0), Some(2.0)][rng.random_range(0..4)] else {
        return LearnedTimes::default();
    };
    let mut factor = || Factor::near(2_f32.powf(rng.random_range(-doublings..doublings)), 1);
    let hours: Vec<Factor> = (0..HOURS).map(|_| factor()).collect();
    let road = |_| RoadFactors { periods: std::array::from_fn(|_| factor()), recent: factor() };
    LearnedTimes {
        roads: (0..2 * map.roads().len()).map(road).collect(),
        hours: HourFactors::from_fn(|hour| hours[hour]),
    }
}

/// A departure, often just before a breakpoint, midnight or the week's end, and often with a change of the clocks just ahead.
pub fn departure(scheme: ProfileSchema, rng: &mut impl Rng) -> Departure {
    let scale = [10, 300_000][rng.random_range(0..2)];
    let [soon, change] = [(); 2].map(|()| rng.random_range(0..scale));
    let breakpoint =
        (u64::from(WEEK) * u64::from(rng.random_range(1..=scheme.values)) / u64::from(scheme.values)) as u32;
    let in_week = [rng.random_range(0..WEEK) + soon, breakpoint, DAY, WEEK][rng.random_range(0..4)];
    let changes =
        rng.random_bool(0.3).then(|| (u64::from(change) + 1, [-3_600_000, 3_600_000][rng.random_range(0..2)]));
    Departure { in_week: (in_week - soon) % WEEK, changes: changes.into_iter().collect(), ..Departure::default() }
}

/// A junction, or a place on a road that is often shared with other positions.
pub fn position(map: &Map, rng: &mut impl Rng) -> Position {
    if map.roads().is_empty() || rng.random_bool(0.25) {
        return Position::Junction(JunctionId::at(rng.random_range(0..map.junctions().len())));
    }
    let road = &map.roads()[rng.random_range(0..map.roads().len())];
    let share = if rng.random_bool(0.5) { rng.random() } else { f64::from(rng.random_range(0..=2)) / 2.0 };
    let side = Side::BOTH[rng.random_range(0..2)];
    let mark = RoadPoint::along(rng.random_range(road.segments()), Fraction::new(share));
    Position::Road(mark, (road.is_driven(side) && rng.random_bool(0.3)).then_some(side))
}

/// A side that is driven; `None` on a map without roads.
pub fn segment_side(map: &Map, rng: &mut impl Rng) -> Option<DirectedSegment> {
    let road = map.roads().choose(rng)?;
    Some(DirectedSegment::new(rng.random_range(road.segments()), road.sides(None).choose(rng)?))
}

/// A live time for a segment: closed, the map's, zero, or faster or slower than on the map.
pub fn live_time(map: &Map, of: DirectedSegment, rng: &mut impl Rng) -> Millis {
    let base = map.base_time(of);
    match rng.random_range(0..8) {
        0 => Millis::NEVER,
        1 => base,
        2 => Millis::ZERO,
        _ => Millis(rng.random_range(0..=base.0.min(10_000_000) * 3 + 2)),
    }
}

/// A grid with gaps and a few long roads; node-based or edge-based.
pub fn network(rng: &mut impl Rng) -> Network {
    let (width, height) = (rng.random_range(1..16), rng.random_range(1..16));
    let corner = Point::new(41.0, -8.0).unwrap_or_default();
    let node = |n: u32| Node {
        id: i64::from(n) * 3 - 7,
        point: corner.shifted(f64::from(n % width) * 100.0, f64::from(n / width) * 100.0),
    };
    let (count, kept) = (width * height, rng.random_range(0.5..1.0));
    let mut pairs: Vec<(u32, u32)> = (0..count).flat_map(|n| [(n, n + 1), (n, n + width)]).collect();
    pairs.retain(|&(from, to)| to < count && (to == from + width || to % width != 0) && rng.random_bool(kept));
    pairs.extend((0..count / 20).map(|_| (rng.random_range(0..count), rng.random_range(0..count))));

    let (slowest, symmetric) = ([2, 10, 60_000][rng.random_range(0..3)], rng.random_bool(0.2));
    let mut arcs = Vec::new();
    for (from, to) in pairs {
        let [there, back] = [(); 2].map(|()| Millis(rng.random_range(0..slowest)));
        match if symmetric { 0 } else { rng.random_range(1..6) } {
            0 => arcs.extend([(from, to, there), (to, from, there)]),
            1 => arcs.push((from, to, there)),
            2 => arcs.push((to, from, back)),
            _ => arcs.extend([(from, to, there), (to, from, back)]),
        }
    }
    let mut network = Network::from_arcs((0..count).map(node).collect(), true, arcs);
    if rng.random_bool(0.5) {
        add_bends(&mut network, slowest, rng);
        add_turns(&mut network, slowest, rng);
    }
    network
}

/// Gives roads inner nodes, and turns a few into loops.
fn add_bends(network: &mut Network, slowest: u32, rng: &mut impl Rng) {
    for road in &mut network.roads {
        let bends = rng.random_range(0..3);
        if bends == 2 && rng.random_bool(0.1) {
            road.nodes[1] = road.nodes[0];
        }
        for _ in 0..bends {
            let near = network.nodes[road.nodes[0] as usize].point;
            let point = near.shifted(rng.random_range(-60.0..60.0), rng.random_range(-60.0..60.0));
            road.nodes.insert(1, network.nodes.len() as u32);
            network.nodes.push(Node { id: network.nodes.len() as i64 * 3 - 7, point });
            let time = |driven| if driven { Millis(rng.random_range(0..slowest)) } else { Millis::NEVER };
            road.times.push(road.times[0].map(Millis::is_finite).map(time));
        }
        road.grade_separated = rng.random_bool(0.1);
    }
}

fn add_turns(network: &mut Network, slowest: u32, rng: &mut impl Rng) {
    let mut edges = Vec::new();
    for (index, road) in network.roads.iter().enumerate() {
        for side in Side::BOTH.into_iter().filter(|&side| road.is_driven(side)) {
            edges.extend(vec![Edge { road: RoadId::at(index), side }; if rng.random_bool(0.1) { 2 } else { 1 }]);
        }
    }
    edges.shuffle(rng);
    let ends: Vec<[u32; 2]> = edges.iter().map(|edge| network.roads[edge.road.index()].ends(edge.side)).collect();
    let mut turns = Vec::new();
    for (from, to) in (0..edges.len()).flat_map(|from| (0..edges.len()).map(move |to| (from, to))) {
        if ends[from][1] == ends[to][0] && rng.random_bool(0.8) {
            turns.push(Turn { from: EdgeId::at(from), to: EdgeId::at(to), cost: Millis(rng.random_range(0..slowest)) });
        }
    }
    network.turns = Some(Turns { edges, turns });
}

/// Bands of the grid, cut unevenly and to uneven depths, with some members placed at random. Parts may be empty,
/// and half the leaves are hot.
pub fn partition(network: &Network, shards: usize, rng: &mut impl Rng) -> Vec<Partition> {
    let (scattered, count) = ([0.0, 0.02, 0.3][rng.random_range(0..3)], network.nodes.len() as u32);
    let is_junction = network.junctions();
    let junctions = (0..count).filter(|&node| is_junction[node as usize]).map(|node| (node, Member::Junction(node)));
    let roads = network.roads.iter().zip(0..).map(|(road, n): (&Road, u32)| (road.nodes[0], Member::Road(n)));
    let mut members: Vec<(u32, Member)> = junctions.chain(roads).collect();
    for (key, _) in &mut members {
        if rng.random_bool(scattered) {
            *key = rng.random_range(0..count);
        }
    }
    members.sort_by_key(|&(key, _)| key);
    split(&members, shards, 0, rng)
}

#[derive(Clone, Copy)]
enum Member {
    Road(u32),
    Junction(u32),
}

fn split(members: &[(u32, Member)], parts: usize, depth: u32, rng: &mut impl Rng) -> Vec<Partition> {
    let mut cuts: Vec<usize> = (1..parts).map(|_| rng.random_range(0..=members.len())).collect();
    cuts.extend([0, members.len()]);
    cuts.sort_unstable();
    let mut part = |members: &[(u32, Member)]| {
        if depth < 5 && members.len() > rng.random_range(5..60) {
            return Partition::Split(split(members, rng.random_range(1..5), depth + 1, rng));
        }
        let (mut roads, mut junctions) = (Vec::new(), Vec::new());
        for &(_, member) in members {
            match member {
                Member::Road(road) => roads.push(road),
                Member::Junction(node) => junctions.push(node),
            }
        }
        if members.len().is_multiple_of(2) {
            Partition::Hot { roads, junctions }
        } else {
            Partition::Leaf { roads, junctions }
        }
    };
    cuts.windows(2).map(|cut| part(&members[cut[0]..cut[1]])).collect()
}
