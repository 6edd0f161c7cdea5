//! The workloads of `bench monitors`, each drawn in full beforehand.

use std::sync::Arc;

use anyhow::{Context, Result};
use nearway::demo::RandomDriver;
use nearway_import::MapOptions;
use nearway_map::network::{Network, Node, Side};
use nearway_map::{
    DirectedSegment, Direction, Fraction, JunctionId, LiveTimes, Map, Millis, Position, Road, RoadPoint,
};
use nearway_protocol::Method;
use nearway_testkit::random;
use nearway_testkit::reference::Reference;
use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, index};

const MONITORS: usize = 10_000;
const PAPER_EDGES: usize = 10_000;
const PAPER_OBJECTS: usize = 100_000;
const CITY_VEHICLES: usize = 5000;
const TICKS_BETWEEN_FIXES: usize = 40;

#[derive(Default)]
pub struct Tick {
    pub objects: Vec<(usize, Position)>,
    pub monitors: Vec<(usize, Position)>,
    pub times: Vec<(DirectedSegment, Millis)>,
}

pub struct Workload {
    pub map: Arc<Map>,
    pub k: usize,
    /// How `rerun` searches.
    pub baseline: Method,
    pub objects: Vec<Position>,
    pub origins: Vec<Position>,
    pub warm_up: Vec<Tick>,
    pub ticks: Vec<Tick>,
}

/// Vehicles drive the whole map with a fix every 4 s, and the monitors stand still.
pub fn city(map: &Arc<Map>, ticks: usize, rng: &mut StdRng) -> Workload {
    let mut fleet: Vec<RandomDriver> = (0..CITY_VEHICLES).map(|_| RandomDriver::new(map, rng)).collect();
    let objects = fleet.iter().map(RandomDriver::position).collect();
    let origins = (0..MONITORS).map(|_| without_heading(RandomDriver::new(map, rng).position())).collect();
    let tick = |number: usize| {
        let fix = |vehicle: usize| {
            fleet[vehicle].advance(map, Millis(100 * TICKS_BETWEEN_FIXES as u32), rng);
            (vehicle, fleet[vehicle].position())
        };
        let due = (number % TICKS_BETWEEN_FIXES..CITY_VEHICLES).step_by(TICKS_BETWEEN_FIXES);
        Tick { objects: due.map(fix).collect(), ..Tick::default() }
    };
    let mut warm_up: Vec<Tick> = (0..10 * TICKS_BETWEEN_FIXES + ticks).map(tick).collect();
    let ticks = warm_up.split_off(warm_up.len() - ticks);
    Workload { map: Arc::clone(map), k: 10, baseline: Method::Auto, objects, origins, warm_up, ticks }
}

/// The same, and each second a hundredth of the monitors walk on by a road, and 100 segments get new times.
pub fn busy_city(map: &Arc<Map>, ticks: usize, rng: &mut StdRng) -> Workload {
    let mut load = city(map, ticks, rng);
    let mut origins = load.origins.clone();
    for tick in load.warm_up.iter_mut().chain(&mut load.ticks) {
        let moving = index::sample(rng, MONITORS, MONITORS / 1000).into_iter();
        tick.monitors = moving.map(|number| (number, *walk(map, &mut origins[number], rng))).collect();
        let sides: Vec<_> = (0..10).filter_map(|_| random::segment_side(map, rng)).collect();
        let slowed = |of| (of, Millis(map.base_time(of).0.saturating_mul(rng.random_range(1..4))).min(Millis::MAX));
        tick.times = sides.into_iter().map(slowed).collect();
    }
    load
}

fn without_heading(position: Position) -> Position {
    if let Position::Road(mark, _) = position { Position::Road(mark, None) } else { position }
}

/// The paper's setting. Each tick a tenth of the objects and of the monitors walk on by an edge, and the times of 4% of
/// the edges rise or fall by a tenth.
pub fn paper(whole: &Map, ticks: usize, rng: &mut StdRng) -> Result<Workload> {
    let (map, centre) = middle_part(whole)?;
    let near = by_time_from(&map, centre);
    let sigma = f64::from(near.last().context("the map has no roads")?.0.0) / 10.0;
    let gaussian = |_| {
        // How far from its centre a point of a Gaussian in the plane lies.
        let time = sigma * (-2.0 * (1.0 - rng.random::<f64>()).ln()).sqrt();
        let rank = near.partition_point(|&(own, _)| f64::from(own.0) < time) + rng.random_range(0..8);
        anywhere_on(near[rank.saturating_sub(4).min(near.len() - 1)].1, rng)
    };
    let origins: Vec<Position> = (0..MONITORS).map(gaussian).collect();
    let objects: Vec<Position> =
        (0..PAPER_OBJECTS).map(|_| anywhere_on(near[rng.random_range(0..near.len())].1, rng)).collect();
    let (mut walkers, mut live) = ([objects.clone(), origins.clone()], LiveTimes::default());
    let tick = |_| {
        let [objects, monitors] = walkers.each_mut().map(|all| {
            let moving = index::sample(rng, all.len(), all.len() / 10).into_iter();
            moving.map(|number| (number, *walk(&map, &mut all[number], rng))).collect()
        });
        let mut times = Vec::new();
        for road in index::sample(rng, near.len(), near.len() / 25).into_iter().map(|rank| near[rank].1) {
            let factor = if rng.random() { 1.1 } else { 0.9 };
            for of in road.sides(None).map(|side| DirectedSegment::new(road.segments().start, side)) {
                let time = live.entry(of).or_insert(map.base_time(of));
                *time = Millis((f64::from(time.0) * factor) as u32).min(Millis::MAX);
                times.push((of, *time));
            }
        }
        Tick { objects, monitors, times }
    };
    let mut warm_up: Vec<Tick> = (0..10 + ticks).map(tick).collect();
    let ticks = warm_up.split_off(10);
    Ok(Workload { map: Arc::new(map), k: 50, baseline: Method::Expand, objects, origins, warm_up, ticks })
}

fn anywhere_on(road: &Road, rng: &mut StdRng) -> Position {
    Position::Road(RoadPoint::along(road.segments().start, Fraction::new(rng.random_range(0.001..0.999))), None)
}

fn walk<'a>(map: &Map, position: &'a mut Position, rng: &mut StdRng) -> &'a Position {
    if let Position::Road(mark, _) = *position {
        let junction = map.road(map.waypoint(mark.waypoint).road).head(Side::BOTH[rng.random_range(0..2)]);
        *position =
            map.arrivals(junction).choose(rng).map_or(*position, |next| anywhere_on(map.road(next.road()), rng));
    }
    position
}

/// The roads that can be reached from a junction, nearest first.
fn by_time_from(map: &Map, centre: JunctionId) -> Vec<(Millis, &Road)> {
    let middle = |road: &Road| Position::Road(RoadPoint::along(road.segments().start, Fraction::new(0.5)), None);
    let middles: Vec<Position> = map.roads().iter().map(middle).collect();
    let times = Reference::new(map).times(Position::Junction(centre), Direction::From, &middles);
    let mut roads: Vec<_> = times.into_iter().zip(map.roads()).filter_map(|(time, road)| Some((time?, road))).collect();
    roads.sort_by_key(|&(time, _)| time);
    roads
}

/// The roads round the middle of a map, as a plain graph in one shard, and the junction in their middle.
fn middle_part(whole: &Map) -> Result<(Map, JunctionId)> {
    let mut by_place: Vec<JunctionId> = (0..whole.junctions().len()).map(JunctionId::at).collect();
    by_place.sort_by_key(|&id| whole.junction(id).point.lat_e7);
    let mut band = by_place[by_place.len() * 49 / 100..(by_place.len() * 51).div_ceil(100)].to_vec();
    band.sort_by_key(|&id| whole.junction(id).point.lon_e7);
    // The very middle may lie on an island.
    let tries = band.iter().skip(band.len() / 2).take(8).map(|&centre| (centre, by_time_from(whole, centre)));
    let (centre, roads) = tries.max_by_key(|(_, roads)| roads.len()).context("the map has no junctions")?;
    let mut arcs = Vec::new();
    for (_, road) in roads.into_iter().take(PAPER_EDGES) {
        let time =
            |side| road.segments().fold(Millis::ZERO, |sum, at| sum + whole.base_time(DirectedSegment::new(at, side)));
        arcs.extend(road.sides(None).map(|side| (road.tail(side).0, road.head(side).0, time(side))));
    }
    let mut used: Vec<u32> = arcs.iter().flat_map(|&(tail, head, _)| [tail, head]).chain([centre.0]).collect();
    used.sort_unstable();
    used.dedup();
    let number = |junction: u32| used.partition_point(|&other| other < junction) as u32;
    let node = |&junction: &u32| Node { id: junction.into(), point: whole.junction(JunctionId(junction)).point };
    let arcs = arcs.into_iter().map(|(tail, head, time)| (number(tail), number(head), time));
    let network = Network::from_arcs(used.iter().map(node).collect(), whole.bounds().is_some(), arcs);
    let part = nearway_import::build(&network, &MapOptions { shards: Some(1), ..MapOptions::default() })?;
    let centre = part.junctions().iter().position(|junction| junction.id == i64::from(centre.0));
    Ok((part, JunctionId::at(centre.unwrap_or_default())))
}
