//! `bench forecast`: places, and then vehicles, on a thousandth of the vertices, queries anywhere, and departures at any time of day.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nearway_engine::Shard;
use nearway_import::table::{Column, Layout, Table};
use nearway_map::{DAY, Departure, DirectedSegment, Direction, Map, Millis, Position, ProfileSchema, Side, Span};
use nearway_protocol::driver::Nearest;
use nearway_protocol::{Kind, Method, Object};
use nearway_testkit::reference::Typical;
use rand::RngExt;
use rand::rngs::StdRng;

use super::cluster::{BenchCluster, NOW};
use super::dijkstra::Baseline;
use super::nearest::{at_any_vertex, on_vertices};
use super::setup::Setup;
use super::timed_roads::TimedRoads;

const ROUNDS: usize = 5;
const PLACES: f64 = 0.001;
/// Each case's `k`, and its queries a round.
const CASES: [(usize, usize); 2] = [(1, 2000), (10, 400)];
/// The methods take turns after this many.
const TURN: usize = 50;
const METHODS: [Method; 3] = [Method::Expand, Method::Cells, Method::Auto];
const VEHICLE_QUERIES: usize = 20;
const VALUES: u32 = 96;

/// Each direction of each segment has a morning and an evening rush of its own height, hour and length.
fn rush_hours(map: &Map, rng: &mut StdRng) -> Typical {
    let segments = map.roads().iter().flat_map(|road| road.segments());
    let sides = segments.flat_map(|segment| Side::BOTH.map(|side| DirectedSegment::new(segment, side)));
    let profile = |of: DirectedSegment| {
        let rushes = [8.0, 17.5].map(|hour: f64| {
            (hour + rng.random_range(-1.0..1.0), rng.random_range(1.0..3.0), rng.random_range(0.0..=1.0))
        });
        let value = |index: u32| {
            let hour = f64::from(index) * 24.0 / f64::from(VALUES);
            let delays =
                rushes.map(|(peak, hours, height): (f64, f64, f64)| height * (1.0 - (hour - peak).abs() / hours));
            (f64::from(map.base_time(of).0) * (1.0 + delays.into_iter().fold(0.0, f64::max))).max(1.0) as u32
        };
        (of, (0..VALUES).map(value).collect())
    };
    Typical {
        scheme: ProfileSchema { values: VALUES, ..ProfileSchema::BLANK },
        values: sides.filter(|&of| map.drives(of)).map(profile).collect(),
        ..Typical::default()
    }
}

fn read(path: &Path, map: &Map) -> Result<Typical> {
    let layout = Layout { required: &[Column::From, Column::To], headerless: true, ..Layout::default() };
    let (mut table, mut values) = (Table::open(std::fs::File::open(path)?, &layout)?, BTreeMap::new());
    let mut count = None;
    while let Some((line, row)) = table.next_row()? {
        let mut add = || {
            let row = row.clone()?;
            let road = (row.require(Column::From)?.integer()?, row.require(Column::To)?.integer()?);
            let time = |seconds| Millis::from_seconds(seconds).map(|time| time.0).context("a value is no time");
            let times = row.others().map(|cell| time(cell.number()?)).collect::<Result<Vec<_>>>()?;
            ensure!(*count.get_or_insert(times.len()) == times.len(), "it has another length than the first");
            values.extend(map.driven_between(road)?.into_iter().map(|of| (of, times.clone())));
            Ok(())
        };
        add().with_context(|| format!("line {line}"))?;
    }
    let scheme = ProfileSchema { values: count.unwrap_or(0) as u32, ..ProfileSchema::BLANK };
    ensure!(scheme.is_valid(), "it has no values, or too many in a row");
    Ok(Typical { scheme, values, ..Typical::default() })
}

fn ask(
    cluster: &mut BenchCluster,
    method: Method,
    k: usize,
    (origin, departure): &(Position, Departure),
) -> Result<Nearest> {
    let query = cluster.query(method, k);
    cluster.drive(async |driver| driver.nearest_at(&query, *origin, Millis::MAX, departure).await)
}

pub fn run(Setup { map, rng, report, .. }: &mut Setup, profiles: Option<&Path>) -> Result<()> {
    let cluster = &mut BenchCluster::new(map);
    let typical = match profiles {
        Some(path) => read(path, map).with_context(|| path.display().to_string())?,
        None => rush_hours(map, rng),
    };
    cluster.forecast(&typical)?;
    let mut roads = TimedRoads::new(map, &typical);
    drop(typical);
    let (mut tight, mut asked) = (0, 0);
    for _ in 0..ROUNDS {
        let places = on_vertices(map, PLACES, rng);
        cluster.load(Kind::Places, Span::ZERO, places.clone());
        let mut baseline = Baseline::new(map, Direction::From, places.iter().map(|place| place.position).collect());
        let mut by_dijkstra = |k, (origin, departure): &(Position, Departure)| {
            roads.departure = departure.in_week;
            baseline.nearest(&roads, *origin, k).last()
        };
        let mut draw =
            || (at_any_vertex(map, rng), Departure { in_week: rng.random_range(0..DAY), ..Departure::default() });
        // These build every shard's cells, and find every place's neighbours.
        let hours = (0..24).map(|hour| Departure { in_week: hour * DAY / 24, ..Departure::default() });
        let mut warm_up =
            hours.flat_map(|departure| places.iter().map(move |place| (place.position, departure.clone())));
        report.time("build", "cells", 1, || {
            warm_up.try_for_each(|query| ask(cluster, Method::Cells, 1, &query).map(drop))
        })?;
        for (k, count) in CASES {
            let (queries, mut took): (Vec<_>, _) = ((0..count).map(|_| draw()).collect(), [Duration::ZERO; 4]);
            // At each turn the methods have different queries, so that none finds its roads in the cache.
            for turn in 0..count / TURN {
                let began = Instant::now();
                let some = &queries[(turn * TURN + count / 6 / TURN * TURN) % count..][..TURN];
                some.iter().for_each(|query| _ = std::hint::black_box(by_dijkstra(k, query)));
                took[3] += began.elapsed();
                for (number, method) in METHODS.into_iter().enumerate() {
                    let some = &queries[(turn * TURN + number * count / 3 / TURN * TURN) % count..][..TURN];
                    let began = Instant::now();
                    some.iter()
                        .try_for_each(|query| ask(cluster, method, k, query).map(|it| _ = std::hint::black_box(it)))?;
                    took[number] += began.elapsed();
                }
            }
            report.add(&format!("k={k}"), "dijkstra", took[3], count);
            METHODS
                .iter()
                .zip(took)
                .for_each(|(method, took)| report.add(&format!("k={k}"), method.name(), took, count));
            let tight_starts = |cluster: &BenchCluster| cluster.shards.iter().map(Shard::tight_starts).sum::<u64>();
            let before = tight_starts(cluster);
            for query in &queries[..count / 4] {
                let [expand, cells] = [Method::Expand, Method::Cells].map(|method| ask(cluster, method, k, query));
                let (hits, plain) = (cells?.hits, by_dijkstra(k, query).map_or(0.0, Millis::seconds));
                ensure!(expand?.hits == hits, "cells and expand disagree at {query:?}");
                let exact = hits.last().map_or(0.0, |hit| hit.eta.seconds());
                // The baseline rounds otherwise, and is slower where it pays to wait.
                ensure!(plain >= 0.999 * exact - 0.1 && plain <= 1.1 * exact + 0.1, "dijkstra disagrees at {query:?}");
            }
            if k == 1 {
                (tight, asked) = (tight + tight_starts(cluster) - before, asked + count / 4);
            }
        }
        let (mut place, began) = (Object::new("new".into(), places[0].position, NOW), Instant::now());
        for (to, departure) in (0..20).map(|_| draw()) {
            cluster.move_lazily(&mut place, to);
            ask(cluster, Method::Cells, 1, &(to, departure))?;
        }
        report.add("build", "move a place", began.elapsed(), 20);
    }
    for _ in 0..ROUNDS {
        cluster.load(Kind::Vehicles, Span::ZERO, on_vertices(map, PLACES, rng));
        cluster.warm_up(&cluster.query(Method::Auto, 1))?;
        let draw =
            |_| (at_any_vertex(map, rng), Departure { in_week: rng.random_range(0..DAY), ..Departure::default() });
        let queries: Vec<_> = (0..VEHICLE_QUERIES).map(draw).collect();
        report.time("vehicles, k=10", "auto", queries.len(), || {
            queries.iter().try_for_each(|query| ask(cluster, Method::Auto, 10, query).map(drop))
        })?;
    }
    report.note(format!("{:.0}% of the queries at k=1 begin in a tight cell", 100.0 * tight as f64 / asked as f64));
    Ok(())
}
