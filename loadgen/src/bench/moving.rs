//! The cases of `bench nearest` in which vehicles move between the queries. All work counts: the moves, and every table
//! and list that they make stale.

use std::sync::Arc;
use std::time::Instant;

use anyhow::{Result, ensure};
use nearway_map::{Direction, Position, Span};
use nearway_protocol::{Kind, Method};
use rand::RngExt;
use rand::rngs::StdRng;

use super::cluster::BenchCluster;
use super::dijkstra::{Backward, Baseline};
use super::nearest::{ROUND_TIME, at_any_vertex, next_road, on_vertices};
use super::report::Report;

pub const ROUNDS: usize = 5;
const MOVES_PER_QUERY: [usize; 2] = [1, 15];
const QUERIES: usize = 3000;

/// The vehicles that move, each with its new place, and then a pickup.
type Step = (Vec<(usize, Position)>, Position);

/// Times as many steps as fit into a round, and returns their number.
fn time(
    report: &mut Report,
    (case, method): (&str, &str),
    steps: &[Step],
    mut step: impl FnMut(&Step) -> Result<()>,
) -> Result<usize> {
    let (began, mut done) = (Instant::now(), 0);
    for some in steps.chunks(20).take_while(|_| began.elapsed() < ROUND_TIME) {
        some.iter().try_for_each(&mut step)?;
        done += some.len();
    }
    report.add(case, method, began.elapsed(), done);
    Ok(done)
}

pub fn compare(
    cluster: &mut BenchCluster,
    report: &mut Report,
    (percentage, k): (f64, usize),
    (roads, methods): (Option<&Backward<'_>>, &[Method]),
    rng: &mut StdRng,
) -> Result<()> {
    let map = &*Arc::clone(&cluster.map);
    for moves in MOVES_PER_QUERY.into_iter().flat_map(|moves| [moves; ROUNDS]) {
        let (case, fleet) = (&format!("moves {moves}, {percentage}%"), on_vertices(map, percentage / 100.0, rng));
        let starts: Vec<Position> = fleet.iter().map(|vehicle| vehicle.position).collect();
        let mut places = starts.clone();
        let mut drive = |rng: &mut StdRng| {
            let vehicle = rng.random_range(0..places.len());
            places[vehicle] = next_road(map, places[vehicle], rng);
            (vehicle, places[vehicle])
        };
        let steps: Vec<Step> =
            (0..QUERIES).map(|_| ((0..moves).map(|_| drive(rng)).collect(), at_any_vertex(map, rng))).collect();
        if let Some(roads) = roads {
            let mut baseline = Baseline::new(map, Direction::To, starts);
            time(report, (case, "dijkstra"), &steps, |(moved, pickup)| {
                moved.iter().for_each(|&(vehicle, to)| baseline.move_to(vehicle, to));
                Ok(_ = std::hint::black_box(baseline.nearest(roads, *pickup, k).last()))
            })?;
        }
        for &method in methods {
            cluster.load(Kind::Vehicles, Span::ZERO, fleet.clone());
            let (query, mut fleet) = (cluster.query(method, k), fleet.clone());
            cluster.warm_up(&query)?;
            let done = time(report, (case, method.name()), &steps, |(moved, pickup)| {
                moved.iter().for_each(|&(vehicle, to)| cluster.move_lazily(&mut fleet[vehicle], to));
                cluster.nearest(&query, *pickup).map(|nearest| _ = std::hint::black_box(nearest))
            })?;
            let Some((roads, (moved, pickup))) = roads.zip(steps[..done].last()) else { continue };
            let mut baseline = Baseline::new(map, Direction::To, fleet.iter().map(|it| it.position).collect());
            moved.iter().for_each(|&(vehicle, to)| baseline.move_to(vehicle, to));
            let hits = cluster.nearest(&query, *pickup)?.hits;
            ensure!(baseline.nearest(roads, *pickup, k).eq(hits.iter().map(|it| it.eta)), "{case}: dijkstra disagrees");
        }
    }
    Ok(())
}
