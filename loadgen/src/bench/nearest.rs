//! `bench nearest`: vehicles on a share of the vertices, pickups anywhere, and every method on the same ones.
//!
//! Each round has a new fleet and new pickups, so no method benefits from a warm cache. The answers are compared too.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use nearway_map::{
    DirectedSegment, Direction, EdgeId, Fraction, JunctionId, LiveTimes, Map, Millis, Position, RoadPoint, RoadSide,
    Side, Span,
};
use nearway_protocol::{Kind, Method, Object};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};

use super::cluster::{BenchCluster, NOW};
use super::dijkstra::{Backward, Baseline, vertex_count};
use super::moving;
use super::report::Report;
use super::setup::{Setup, megabytes};

const METHODS: [Method; 5] = [Method::Expand, Method::Road, Method::Vtree, Method::Square, Method::Auto];
const ROUNDS: usize = 7;
/// A method stops after this many queries a round, or at this time if it is slow.
const QUERIES: usize = 5000;
pub const ROUND_TIME: Duration = Duration::from_millis(400);
const MOVES: usize = 5000;
/// The queries of a round whose messages are counted.
const COUNTED: usize = 500;

#[derive(Debug, clap::Args)]
pub struct Cases {
    /// The number of vehicles that each query asks for
    #[arg(long, short, env = "NEARWAY_K", default_value_t = 10, value_parser = clap::value_parser!(u16).range(1..=1000))]
    k: u16,
    /// The percentages of the vertices that have a vehicle
    #[arg(long, env = "NEARWAY_DENSITIES", value_name = "P,…", value_delimiter = ',', default_value = "0.01,0.1,1,10", value_parser = percentage)]
    densities: Vec<f64>,
    /// The methods to time; dijkstra, or else the first, is the baseline [default: all]
    #[arg(long, env = "NEARWAY_METHODS", value_name = "NAME,…", value_delimiter = ',', value_parser = method)]
    methods: Vec<Contender>,
}

/// `None` is the baseline.
type Contender = Option<Method>;

fn percentage(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|&it| it > 0.0 && it <= 100.0).ok_or("it must be a number above 0 and up to 100")
}

fn method(name: &str) -> Result<Contender, String> {
    let found = METHODS.into_iter().find(|method| method.name() == name).map(Some);
    let found = found.or((name == "dijkstra").then_some(None));
    found.ok_or_else(|| format!("it must be one of dijkstra, {}", METHODS.map(Method::name).join(", ")))
}

fn on_side(map: &Map, of: RoadSide, rng: &mut impl Rng) -> Position {
    let point = RoadPoint::along(rng.random_range(map.road(of.road()).segments()), Fraction::new(rng.random()));
    Position::Road(point, Some(of.side()))
}

/// A junction or, on an edge-based map, a place on one direction of a road.
fn at_vertex(map: &Map, vertex: usize, rng: &mut impl Rng) -> Position {
    if map.is_edge_based() {
        on_side(map, map.side_of(EdgeId::at(vertex)), rng)
    } else {
        Position::Junction(JunctionId::at(vertex))
    }
}

/// Objects on that share of the vertices.
pub fn on_vertices(map: &Map, share: f64, rng: &mut StdRng) -> Vec<Object> {
    let vertices = vertex_count(map);
    let occupied =
        rand::seq::index::sample(rng, vertices, ((vertices as f64 * share).round() as usize).clamp(1, vertices));
    occupied
        .into_iter()
        .map(|vertex| Object::new(vertex.to_string().into(), at_vertex(map, vertex, rng), NOW))
        .collect()
}

pub fn at_any_vertex(map: &Map, rng: &mut StdRng) -> Position {
    at_vertex(map, rng.random_range(0..vertex_count(map)), rng)
}

/// A place on a road that leads on from here; the same place at a dead end.
pub fn next_road(map: &Map, position: Position, rng: &mut impl Rng) -> Position {
    let (junction, own) = match position {
        Position::Junction(junction) => (junction, None),
        Position::Road(point, only) => {
            let id = map.waypoint(point.waypoint).road;
            let Some(side) = map.road(id).sides(only).next() else { return position };
            (map.road(id).head(side), Some(id))
        }
    };
    let onward = map.arrivals(junction).iter().map(|arrival| arrival.opposite());
    let onward: Vec<RoadSide> = onward.filter(|of| map.road(of.road()).is_driven(of.side())).collect();
    let others: Vec<RoadSide> = onward.iter().copied().filter(|of| Some(of.road()) != own).collect();
    others.choose(rng).or(onward.first()).map_or(position, |&of| on_side(map, of, rng))
}

pub fn run(Setup { map, began, rng, report }: &mut Setup, cases: &Cases) -> Result<()> {
    let methods =
        if cases.methods.is_empty() { METHODS.into() } else { Vec::from_iter(cases.methods.iter().flatten().copied()) };
    let (k, methods, has_baseline) =
        (usize::from(cases.k), &methods[..], cases.methods.is_empty() || cases.methods.contains(&None));
    let cluster = &mut BenchCluster::new(map);
    let (ready, ready_memory) = (began.elapsed(), megabytes("VmHWM"));
    let vertices = vertex_count(map);
    let (mut messages, free) = (Vec::new(), has_baseline.then(|| Backward::new(map, LiveTimes::default())));
    for percentage in &cases.densities {
        let (case, share, mut sent) = (&format!("{percentage}%"), percentage / 100.0, 0);
        for _ in 0..ROUNDS {
            let mut fleet = on_vertices(map, share, rng);
            cluster.load(Kind::Vehicles, Span::ZERO, fleet.clone());
            let pickups: Vec<Position> = (0..QUERIES).map(|_| at_any_vertex(map, rng)).collect();
            free.iter().try_for_each(|roads| time_baseline(cluster, report, case, (roads, &fleet, k), &pickups))?;
            compare_methods(cluster, report, case, (methods, k), &pickups)?;
            let query = cluster.query(Method::Vtree, k);
            sent += pickups[..COUNTED]
                .iter()
                .map(|&at| Ok(cluster.nearest(&query, at)?.messages))
                .sum::<Result<usize>>()?;
            time_moves(map, cluster, report, case, &mut fleet, rng);
        }
        messages.push(format!("{:.2} at {case}", sent as f64 / (ROUNDS * COUNTED) as f64));
    }
    report.add("ready", "import+index", ready, 1);
    time_sweeps(map, cluster, report, rng)?;
    let indexed = &Vec::from_iter(methods.iter().copied().filter(|it| matches!(it, Method::Vtree | Method::Auto)));
    for &percentage in &cases.densities {
        moving::compare(cluster, report, (percentage, k), (free.as_ref(), indexed), rng)?;
    }
    let live = directed_traffic(map, rng);
    cluster.update_weights(&live, Vec::new());
    let jammed = has_baseline.then(|| Backward::new(map, live.into_iter().collect()));
    for percentage in cases.densities.iter().flat_map(|percentage| [percentage; moving::ROUNDS]) {
        let (case, fleet) = (&format!("traffic, {percentage}%"), on_vertices(map, percentage / 100.0, rng));
        cluster.load(Kind::Vehicles, Span::ZERO, fleet.clone());
        let pickups: Vec<Position> = (0..QUERIES).map(|_| at_any_vertex(map, rng)).collect();
        jammed.iter().try_for_each(|roads| time_baseline(cluster, report, case, (roads, &fleet, k), &pickups))?;
        compare_methods(cluster, report, case, (indexed, k), &pickups)?;
    }
    report.note(format!(
        "{vertices} vertices in {} shard(s); messages a query: {}",
        map.shard_count(),
        messages.join(", ")
    ));
    ready_memory.into_iter().for_each(|megabytes| report.note(format!("peak memory until ready: {megabytes} MB")));
    Ok(())
}

/// Each direction of each segment takes one to three times as long as on the map.
fn directed_traffic(map: &Map, rng: &mut StdRng) -> Vec<(DirectedSegment, Millis)> {
    let segments = map.roads().iter().flat_map(|road| road.segments());
    let sides = segments.flat_map(|segment| Side::BOTH.map(|side| DirectedSegment::new(segment, side)));
    let slowed =
        |of| (of, Millis((f64::from(map.base_time(of).0) * rng.random_range(1.0..3.0)) as u32).min(Millis::MAX));
    sides.filter(|&of| map.drives(of)).map(slowed).collect()
}

/// Times the baseline on as many pickups as it gets through. It fails if that disagrees with the shards.
fn time_baseline(
    cluster: &mut BenchCluster,
    report: &mut Report,
    case: &str,
    (roads, fleet, k): (&Backward<'_>, &[Object], usize),
    pickups: &[Position],
) -> Result<()> {
    let map = std::sync::Arc::clone(&cluster.map);
    let mut baseline = Baseline::new(&map, Direction::To, fleet.iter().map(|vehicle| vehicle.position).collect());
    let (began, mut asked) = (Instant::now(), 0);
    for some in pickups.chunks(20).take_while(|_| began.elapsed() < ROUND_TIME) {
        some.iter().for_each(|&pickup| _ = std::hint::black_box(baseline.nearest(roads, pickup, k).last()));
        asked += some.len();
    }
    report.add(case, "dijkstra", began.elapsed(), asked);
    for &pickup in &pickups[..5] {
        let hits = cluster.nearest(&cluster.query(Method::Vtree, k), pickup)?.hits;
        ensure!(
            baseline.nearest(roads, pickup, k).eq(hits.iter().map(|it| it.eta)),
            "dijkstra disagrees at {pickup:?}"
        );
    }
    Ok(())
}

/// Times each method on the same pickups, or on as many as it gets through. It fails if they disagree.
pub fn compare_methods(
    cluster: &mut BenchCluster,
    report: &mut Report,
    case: &str,
    (methods, k): (&[Method], usize),
    pickups: &[Position],
) -> Result<()> {
    for &method in methods.iter().filter(|_| !pickups.is_empty()) {
        let query = cluster.query(method, k);
        cluster.warm_up(&query)?;
        let (began, settled, mut asked) = (Instant::now(), cluster.vertices_settled(), 0);
        for some in pickups.chunks(20).take_while(|_| began.elapsed() < ROUND_TIME) {
            some.iter().try_for_each(|&pickup| {
                cluster.nearest(&query, pickup).map(|nearest| _ = std::hint::black_box(nearest))
            })?;
            asked += some.len();
        }
        let took = began.elapsed();
        report.add(case, method.name(), took, asked);
        if method == Method::Expand && methods[0] == method {
            report.add(&format!("vertex at {case}"), method.name(), took, cluster.vertices_settled() - settled);
        }
    }
    for &pickup in pickups.iter().take(5) {
        let hits = Method::LIVE.map(|method| cluster.nearest(&cluster.query(method, k), pickup).ok().map(|it| it.hits));
        ensure!(hits.iter().all(|own| own.is_some() && *own == hits[0]), "the methods disagree at {pickup:?}");
    }
    Ok(())
}

/// One vehicle at a time goes to a neighbouring road, and the LNAV tables are repaired after each.
fn time_moves(
    map: &Map,
    cluster: &mut BenchCluster,
    report: &mut Report,
    case: &str,
    fleet: &mut [Object],
    rng: &mut StdRng,
) {
    let mut places: Vec<Position> = fleet.iter().map(|vehicle| vehicle.position).collect();
    let plan = |_| {
        let vehicle = rng.random_range(0..places.len());
        places[vehicle] = next_road(map, places[vehicle], rng);
        (vehicle, places[vehicle])
    };
    let moves: Vec<(usize, Position)> = (0..MOVES).map(plan).collect();
    report.time(case, "move", MOVES, || {
        moves.iter().for_each(|&(vehicle, to)| cluster.move_now(&mut fleet[vehicle], to))
    });
}

/// With no vehicle to stop at, `expand` sweeps the whole map.
fn time_sweeps(map: &Map, cluster: &mut BenchCluster, report: &mut Report, rng: &mut StdRng) -> Result<()> {
    cluster.load(Kind::Vehicles, Span::ZERO, []);
    let query = cluster.query(Method::Expand, 1);
    for _ in 0..ROUNDS {
        let start = at_any_vertex(map, rng);
        report.time("ready", "one sweep", 1, || cluster.nearest(&query, start))?;
    }
    Ok(())
}
