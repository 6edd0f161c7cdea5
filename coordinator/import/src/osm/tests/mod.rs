//! Tests of the importer, which drive over the edges and turns that it builds.

mod access;
mod bike;
mod conditional;
mod files;
mod foot;
mod junctions;
mod private_zones;
mod properties;
mod restrictions;
mod roads;
mod rules;
mod snapping;
mod speeds;
mod vehicles;

use nearway_map::Millis;
use nearway_map::dijkstra::{Dijkstra, JaggedArray};
use nearway_map::network::{Edge, Network, Side};

use super::Rules;
use super::sketch::{Sketch, sketch};

struct Trip {
    seconds: f64,
    /// The nodes passed, in order.
    letters: String,
}

fn letters(network: &Network, edge: Edge) -> String {
    let letters = network.roads[edge.road.index()].nodes.iter().map(|&at| network.nodes[at as usize].id as u8 as char);
    if edge.side == Side::Forward { letters.collect() } else { letters.rev().collect() }
}

/// The fastest trip whose first road starts with the letters `from`, and whose last ends with `to`.
fn fastest(network: &Network, from: &str, to: &str) -> Option<Trip> {
    let turns = network.turns.as_ref().unwrap();
    let time = |edge: Edge| network.roads[edge.road.index()].time(edge.side);
    let arcs = turns.turns.iter().map(|it| (it.from.0, (it.to.0, it.cost + time(turns.edges[it.to.index()]))));
    let arcs = JaggedArray::new(turns.edges.len(), arcs);
    let mut search = Dijkstra::new(turns.edges.len());
    let mut paths: Vec<String> = turns.edges.iter().map(|&edge| letters(network, edge)).collect();
    for (index, &edge) in turns.edges.iter().enumerate() {
        if !turns.edges[..index].contains(&edge) && paths[index].starts_with(from) {
            search.offer(index as u32, time(edge));
        }
    }
    while let Some((edge, so_far)) = search.pop(Millis::MAX) {
        let path = paths[edge as usize].clone();
        if path.ends_with(to) {
            return Some(Trip { seconds: so_far.seconds(), letters: path });
        }
        for &(next, _) in arcs.row(edge).iter().filter(|&&(next, time)| search.improve(next, so_far + time)) {
            paths[next as usize] = path.clone() + &letters(network, turns.edges[next as usize])[1..];
        }
    }
    None
}

/// Empty if there is none.
fn route(city: &Sketch, from: &str, to: &str) -> String {
    fastest(&city.network(), from, to).map(|trip| trip.letters).unwrap_or_default()
}

/// The seconds of a trip over residential streets that are not spent driving, to a tenth.
fn waiting(city: &Sketch, from: &str, to: &str) -> f64 {
    let trip = fastest(&city.network(), from, to).unwrap();
    ((trip.seconds - city.length(&trip.letters) * 3.6 / 25.0) * 10.0).round() / 10.0
}

/// The km/h from A to B and from B to A on a way with those tags, to a tenth; 0 where it is not driven.
fn speeds(rules: &Rules, tags: &str) -> [f64; 2] {
    let city = sketch("A-B C-D").cell_metres(500.0).way("AB", tags).rules(rules.clone());
    let kmh = |trip: Trip| (city.length("AB") * 36.0 / trip.seconds).round() / 10.0;
    [("A", "B"), ("B", "A")].map(|(from, to)| fastest(&city.network(), from, to).map_or(0.0, kmh))
}

fn car() -> Rules {
    Rules::load("car").unwrap()
}

fn taxi() -> Rules {
    Rules::load("taxi").unwrap()
}

fn built_in(name: &str) -> Rules {
    Rules::load(name).unwrap()
}

#[track_caller]
fn check_speeds(rules: &Rules, cases: &[(&str, [f64; 2])]) {
    for &(tags, kmh) in cases {
        assert_eq!(speeds(rules, tags), kmh, "{tags}");
    }
}

/// Whether the vehicle gets past a node with those tags.
fn passes(vehicle: &str, tags: &str) -> bool {
    route(&sketch("A--B--C").node('B', tags).rules(built_in(vehicle)), "AB", "BC") == "ABC"
}

/// All of a network, in a form that can be compared.
fn dump(network: &Network) -> String {
    format!("{network:?}")
}
