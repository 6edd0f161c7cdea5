//! A city that exists nowhere, the same every time, for trying Nearway without a map file.
//!
//! `land` lays out the river, rings and parks, `streets` draws lines on it, and `graph` joins them. The result is
//! tagged as OpenStreetMap would tag it and imported like any extract, so it has real turn costs and signals.

mod graph;
mod land;
mod plane;
mod streets;

use anyhow::Result;
use nearway_import::osm::{DriveOn, Extract, Rules};
use nearway_map::Point;
use nearway_map::network::Network;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use self::graph::{Graph, Stretch};
use self::plane::Xy;
use self::streets::{Class, Street};

const SEED: u64 = 7;
/// In the open Atlantic, where nobody will take it for a real place.
const CENTRE: Point = Point { lat_e7: 420_000_000, lon_e7: -350_000_000 };

/// The demo city: a river with few bridges, a ring road, avenues, a one-way old town, parks and neighbourhood grids.
pub fn city() -> Result<Network> {
    let rng = &mut StdRng::seed_from_u64(SEED);
    let streets = streets::draw(rng);
    let mut graph = Graph::new(&streets);
    graph
        .stretches
        .retain(|stretch| !rng.random_bool(built_over(&streets[stretch.street], graph.junctions[stretch.ends[0]])));
    graph.drop_stubs();
    graph.connect();

    let rules = Rules::load("car")?;
    let mut extract = Extract::new(&rules);
    let mut last_node = 0;
    let mut add_node = |extract: &mut Extract, Xy(east, north), tags: &[(&str, &str)]| {
        last_node += 1;
        extract.add_node(last_node, CENTRE.shifted(east, north), tags);
        last_node
    };
    let signal = |has_signal| if has_signal { &[("highway", "traffic_signals")][..] } else { &[] };
    let junctions = graph.junctions.iter().zip(signals(&graph, &streets));
    let ids: Vec<i64> =
        junctions.map(|(&point, has_signal)| add_node(&mut extract, point, signal(has_signal))).collect();
    for (stretch, way) in graph.stretches.iter().zip(1..) {
        let mut nodes = vec![ids[stretch.ends[0]]];
        nodes.extend(stretch.bends.iter().map(|&bend| add_node(&mut extract, bend, &[])));
        nodes.push(ids[stretch.ends[1]]);
        extract.add_way(way, nodes, &tags(stretch, &streets[stretch.street], &graph));
    }
    // A map that has a vehicle is credited to OpenStreetMap.
    Ok(Network { vehicle: None, ..extract.into_network(DriveOn::Right)?.0 })
}

/// The chance that a stretch is left out, which makes T-junctions, larger blocks and a frayed edge.
fn built_over(street: &Street, place: Xy) -> f64 {
    match street.class {
        Class::Alley => 0.17,
        Class::Residential => (place.length() / 5600.0).powi(3).clamp(0.06, 0.4),
        _ => 0.0,
    }
}

/// For each junction, whether a main road meets another there, or a collector.
fn signals(graph: &Graph, streets: &[Street]) -> Vec<bool> {
    let mut main_road = vec![None; graph.junctions.len()];
    let mut signals = vec![false; graph.junctions.len()];
    for stretch in graph.stretches.iter().filter(|stretch| streets[stretch.street].class <= Class::Collector) {
        for end in stretch.ends {
            signals[end] |= main_road[end].is_some_and(|other| other != stretch.street);
            if streets[stretch.street].class < Class::Collector {
                main_road[end] = Some(stretch.street);
            }
        }
    }
    signals
}

fn tags<'a>(stretch: &Stretch, street: &'a Street, graph: &Graph) -> [(&'a str, &'a str); 5] {
    let (highway, limit) = match street.class {
        Class::RingRoad => ("trunk", "90"),
        Class::Avenue => ("primary", "60"),
        Class::Boulevard => ("secondary", "50"),
        Class::Collector => ("tertiary", "40"),
        Class::Residential => ("residential", "30"),
        Class::Alley => ("residential", "20"),
    };
    let [from, to] = stretch.ends.map(|end| graph.junctions[end]);
    let middle = stretch.bends.get(stretch.bends.len() / 2).copied().unwrap_or(from.towards(to, 0.5));
    let is_bridge = land::is_midstream(middle);
    let flag = |is_set| if is_set { "yes" } else { "no" };
    [
        ("highway", highway),
        ("maxspeed", limit),
        ("name", &street.name),
        ("oneway", flag(stretch.is_one_way)),
        ("bridge", flag(is_bridge)),
    ]
}
