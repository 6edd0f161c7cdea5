//! `bench along`: objects on a twentieth of the vertices, and trips between any two of them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nearway_map::{Map, Millis, Position, Route, Span};
use nearway_protocol::driver::{Along, Trip};
use nearway_protocol::{
    Kind, Method, Monitor, MonitorMethod, MonitorResult, MonitorSpec, Object, Query, Rank, TripSpec,
};
use rand::rngs::StdRng;
use rand::seq::IteratorRandom;
use rand::{RngExt, SeedableRng};

use super::cluster::BenchCluster;
use super::nearest::{at_any_vertex, next_road, on_vertices};
use super::report::Report;
use super::setup::Setup;

const ROUNDS: usize = 5;
const OBJECTS: f64 = 0.05;
const K: usize = 10;
const TRIPS: usize = 100;
/// A round follows drivers until they have made this many steps.
const STEPS: usize = 1000;
const WRONG_TURNS: f64 = 0.05;
/// The objects that move between two steps of a driver, in the case that has any.
const MOVES: usize = 15;

fn ask(cluster: &mut BenchCluster, trip: &Trip, method: Method) -> Result<Along> {
    let trip = Trip { query: Query { method, ..trip.query.clone() }, ..trip.clone() };
    cluster.drive(async |driver| driver.along(&trip).await)
}

pub fn run(Setup { map, rng, report, .. }: &mut Setup) -> Result<()> {
    // The moves have their own numbers, so that they do not change the other cases.
    let (cluster, mut moving_rng) = (&mut BenchCluster::new(map), StdRng::seed_from_u64(0));
    for _ in 0..ROUNDS {
        let mut objects = on_vertices(map, OBJECTS, rng);
        cluster.load(Kind::Places, Span::ZERO, objects.clone());
        let query = cluster.query(Method::Auto, K);
        let draw = |_| {
            let [origin, destination] = [(); 2].map(|()| at_any_vertex(map, rng));
            Trip { query: query.clone(), origin, destination, rank: Rank::Added, max_detour: Millis::MAX }
        };
        let all = (0..20 * TRIPS).map(draw);
        let mut trips: Vec<Trip> = all.filter(|trip| ask(cluster, trip, Method::Auto).is_ok()).take(TRIPS).collect();
        ensure!(!trips.is_empty(), "no route was found between random places");
        compare_methods(cluster, report, "added", &trips, &[Method::Expand, Method::Bne, Method::Auto])?;
        trips.iter_mut().for_each(|trip| trip.rank = Rank::Offroute);
        compare_methods(cluster, report, "offroute", &trips, &[Method::Expand, Method::Bne, Method::Auto])?;
        follow(map, cluster, report, &trips, Method::Bne, rng)?;
        follow_among_moves(cluster, report, &trips, &mut objects, &mut moving_rng)?;
    }
    Ok(())
}

fn compare_methods(
    cluster: &mut BenchCluster,
    report: &mut Report,
    case: &str,
    trips: &[Trip],
    methods: &[Method],
) -> Result<()> {
    for trip in trips.iter().take(20) {
        let hits =
            methods.iter().map(|&method| Ok(ask(cluster, trip, method)?.nearest.hits)).collect::<Result<Vec<_>>>()?;
        ensure!(hits.iter().all(|own| *own == hits[0]), "the methods disagree on {trip:?}");
    }
    let mut took = vec![Duration::ZERO; methods.len()];
    // Each method follows each other as often, since whoever comes next pays for the cache.
    let turns = [[0, 1, 2], [2, 1, 0], [1, 2, 0], [0, 2, 1], [2, 0, 1], [1, 0, 2]];
    for order in turns {
        for some in trips.chunks(50) {
            for number in order.into_iter().filter(|&number| number < methods.len()) {
                let began = Instant::now();
                some.iter()
                    .try_for_each(|trip| ask(cluster, trip, methods[number]).map(|it| _ = std::hint::black_box(it)))?;
                took[number] += began.elapsed();
            }
        }
    }
    methods
        .iter()
        .zip(took)
        .for_each(|(method, took)| report.add(case, method.name(), took, trips.len() * turns.len()));
    Ok(())
}

/// The next junction of a driver who now and then takes any other road; `None` at the destination.
fn next_step(map: &Map, route: &Route, rng: &mut StdRng) -> Option<Position> {
    let leg = route.legs.get(usize::from(map.is_edge_based()))?;
    let road = map.waypoint(leg.to.waypoint).road;
    let others = map.arrivals(map.road(road).tail(leg.side)).iter().map(|arrival| arrival.opposite());
    let others = others.filter(|of| of.road() != road && map.road(of.road()).is_driven(of.side()));
    let wrong = others.choose(rng).filter(|_| rng.random_bool(WRONG_TURNS));
    let (road, side) = wrong.map_or((road, leg.side), |of| (of.road(), of.side()));
    let road = map.road(road);
    Some(if map.is_edge_based() {
        Position::Road(road.start(side), Some(side))
    } else {
        Position::Junction(road.head(side))
    })
}

fn put(map: &Map, cluster: &mut BenchCluster, incarnation: u64, trip: &Trip) -> Result<MonitorResult> {
    let query = MonitorSpec {
        location: map.location_of(trip.origin),
        snap_radius: 0.0,
        k: K,
        max_eta: trip.max_detour,
        filter: None,
        include_claimed: false,
        direction: None,
        method: MonitorMethod::Auto,
        min_change: Millis(1000),
        with_routes: false,
        explains: false,
        ignores_next: false,
        trip: Some(TripSpec { destination: map.location_of(trip.destination), rank: trip.rank, method: Method::Auto }),
    };
    let (key, origin, destination) =
        ((cluster.collection().id, "driver".into()), Some(trip.origin), Some(trip.destination));
    cluster.update_weights(
        &[],
        vec![(
            Monitor { key, query: Arc::new(query), origin, destination, incarnation, first_seq: 1 },
            trip.destination,
        )],
    );
    cluster.run_refresh_tasks(map.shard_of(trip.destination))?;
    cluster.monitor_result("driver".into(), trip.destination).context("the monitor has no answer")
}

/// A monitor is put at each step, its first included, and read.
fn follow(
    map: &Map,
    cluster: &mut BenchCluster,
    report: &mut Report,
    trips: &[Trip],
    rerun: Method,
    rng: &mut StdRng,
) -> Result<()> {
    let (mut took, mut steps) = ([Duration::ZERO; 3], 0);
    for (trip, incarnation) in trips.iter().zip(1..) {
        let (mut trip, mut visited) = (trip.clone(), Vec::new());
        while steps + visited.len() < 2 * STEPS {
            let began = Instant::now();
            let monitor_result = put(map, cluster, incarnation, &trip)?;
            took[2] += began.elapsed();
            let Some(passage) = monitor_result.trip_route.clone() else { break };
            visited.push((trip.clone(), monitor_result));
            let Some(origin) = next_step(map, &passage.route, rng) else { break };
            trip.origin = origin;
        }
        for (number, method) in [rerun, Method::Auto].into_iter().enumerate() {
            for (trip, monitor_result) in &visited {
                let began = Instant::now();
                let Along { route, nearest } = ask(cluster, trip, method)?;
                took[number] += began.elapsed();
                let kept =
                    monitor_result.results.iter().flat_map(|all| all.iter()).map(|hit| (hit.eta, &hit.object.id));
                let is_same_route = monitor_result.trip_route.as_ref().is_some_and(|passage| passage.route == route);
                let agree = kept.eq(nearest.hits.iter().map(|hit| (hit.eta, &hit.object.id)));
                ensure!(agree || !is_same_route, "the monitor and a query disagree on {trip:?}");
            }
        }
        steps += visited.len();
        if steps >= STEPS {
            break;
        }
    }
    ["rerun", "rerun auto", "monitor"]
        .into_iter()
        .zip(took)
        .for_each(|(name, took)| report.add("follow", name, took, steps));
    Ok(())
}

/// As [`follow`], with moves before each step. Those are not timed, but what they make stale is. The two sides take
/// turns to go first, since the first repairs the tables for both.
fn follow_among_moves(
    cluster: &mut BenchCluster,
    report: &mut Report,
    trips: &[Trip],
    objects: &mut [Object],
    rng: &mut StdRng,
) -> Result<()> {
    let (map, mut took, mut steps) = (&*Arc::clone(&cluster.map), [Duration::ZERO; 2], 0);
    for (trip, incarnation) in trips.iter().zip(1 + TRIPS as u64..) {
        let mut next = Some(trip.origin);
        while let Some(origin) = next.take().filter(|_| steps < STEPS) {
            for _ in 0..MOVES {
                let object = &mut objects[rng.random_range(0..objects.len())];
                cluster.move_lazily(object, next_road(map, object.position, rng));
            }
            let trip = Trip { origin, ..trip.clone() };
            for side in [steps % 2, 1 - steps % 2] {
                let began = Instant::now();
                let route = match side {
                    0 => ask(cluster, &trip, Method::Auto).ok().and(None),
                    _ => put(map, cluster, incarnation, &trip)?.trip_route,
                };
                took[side] += began.elapsed();
                next = next.or_else(|| next_step(map, &route?.route, rng));
            }
            steps += 1;
        }
    }
    ["rerun auto", "monitor"]
        .into_iter()
        .zip(took)
        .for_each(|(name, took)| report.add("follow, moves", name, took, steps));
    Ok(())
}
