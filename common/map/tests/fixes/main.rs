//! Matching and learning, on a grid of streets where the true drives are known.

mod learning;
mod matching;

use nearway_map::matching::Fix;
use nearway_map::network::{Network, Node};
use nearway_map::{Map, Millis, Partition, Point, Span, Timestamp, TravelMode, Vehicle};
use rand::prelude::*;

const SIDE: u32 = 12;
const BLOCK_METRES: f64 = 100.0;
/// A Tuesday at noon.
const START: Timestamp = Timestamp(1_799_755_200_000);

fn point(node: u32) -> Point {
    let metres = |blocks: u32| f64::from(blocks) * BLOCK_METRES;
    Point::new(41.0, -8.0).unwrap().shifted(metres(node % SIDE), metres(node / SIDE))
}

fn map_of(points: impl Iterator<Item = Point>, arcs: impl Iterator<Item = (u32, u32)>) -> Map {
    map_for(None, points, arcs.map(|(from, to)| (from, to, Millis(10_000))))
}

fn map_for(
    vehicle: Option<Vehicle>,
    points: impl Iterator<Item = Point>,
    arcs: impl Iterator<Item = (u32, u32, Millis)>,
) -> Map {
    let nodes = points.zip(0..).map(|(point, id)| Node { id, point }).collect();
    let network = Network { vehicle, ..Network::from_arcs(nodes, true, arcs) };
    let whole =
        Partition::Leaf { roads: (0..network.roads.len() as u32).collect(), junctions: network.junction_nodes() };
    Map::build(&network, &[whole], "UTC").unwrap()
}

fn grid_arcs() -> impl Iterator<Item = (u32, u32)> {
    let pairs = (0..SIDE * SIDE).flat_map(|node| [(node, node + 1), (node, node + SIDE)]);
    let pairs = pairs.filter(|&(from, to)| to < SIDE * SIDE && (to % SIDE != 0 || to == from + SIDE));
    pairs.flat_map(|(from, to)| [(from, to), (to, from)])
}

/// Two-way streets, on which each block takes ten seconds.
fn grid() -> Map {
    map_of((0..SIDE * SIDE).map(point), grid_arcs())
}

/// The same streets for a bike and for a walker, each with its metres a second.
fn slow_grids() -> [(Map, f64); 2] {
    [(TravelMode::Cycling, 4.0), (TravelMode::Walking, 1.25)].map(|(mode, speed)| {
        let time = Millis::from_seconds(BLOCK_METRES / speed).unwrap();
        let arcs = grid_arcs().map(|(from, to)| (from, to, time));
        (map_for(Some(Vehicle { name: "slow".into(), mode }), (0..SIDE * SIDE).map(point), arcs), speed)
    })
}

/// A fix each `interval` seconds of a drive along these nodes at a steady speed, off by up to `noise` metres each way.
fn drive(nodes: &[u32], (speed, interval): (f64, f64), (noise, rng): (f64, &mut StdRng)) -> Vec<Fix> {
    let seconds = (nodes.len() - 1) as f64 * BLOCK_METRES / speed;
    let fix = |number: u32| {
        let time = (f64::from(number) * interval).min(seconds);
        let blocks = time * speed / BLOCK_METRES;
        let from = (blocks as usize).min(nodes.len() - 2);
        let at = point(nodes[from]).towards(point(nodes[from + 1]), blocks - from as f64);
        let [east, north] = [(); 2].map(|()| rng.random_range(-noise..=noise));
        Fix::at(at.shifted(east, north), START.plus(Span((time * 1000.0) as i64)))
    };
    (0..=(seconds / interval).ceil() as u32).map(fix).collect()
}
