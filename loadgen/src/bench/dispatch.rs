//! `bench dispatch`: what filters and assignments cost beside plain queries. Every round draws new cars and riders.

use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use futures_util::{StreamExt, TryStreamExt, stream};
use nearway::embedded::Embedded;
use nearway::service::{MAX_SEARCHES_IN_FLIGHT, NearestQuery, Rider};
use nearway_map::{Location, Map, Point, Position, Span};
use nearway_protocol::{Collection, Filter, Kind, Method, Object, ObjectEdit, Props, PropsEdit, Query, Value};
use nearway_runtime::store::NoStore;

use super::cluster::{BenchCluster, NOW};
use super::setup::{Fixes, Setup};

const CARS: usize = 2000;
/// A large fleet, of which one in a thousand has a ramp.
const FLEET: usize = 50_000;
const RIDERS: usize = 500;
const PICKUPS: usize = 5000;
const ROUNDS: usize = 9;

pub fn run(setup: &mut Setup, fixes: &Fixes) -> Result<()> {
    let points = fixes.points(setup)?;
    let location = |point: &Point| Location::Coordinates { lat: point.lat(), lon: point.lon(), heading: None };
    let mut locations = points.iter().cycle().map(location);
    filters(setup, &mut locations)?;
    rare_filters(setup, &mut locations)?;
    rotating_filters(setup, &mut locations)?;
    rank(setup, &mut locations)?;
    actix::System::new().block_on(assignments(setup, &mut locations))
}

fn positions(map: &Map, locations: &mut impl Iterator<Item = Location>, count: usize) -> Result<Vec<Position>> {
    locations.take(count).map(|location| Ok(map.locate(&location, Collection::DEFAULT_SNAP_RADIUS)?)).collect()
}

fn car(number: i64, position: Position, prop: &str, value: Value) -> Result<Object> {
    let props = Props::default().merged(&PropsEdit(vec![(prop.into(), Some(value))]))?;
    Ok(Object { props, ..Object::new(number.to_string().into(), position, NOW) })
}

/// On one thread and after snapping, so that nothing but the search is in the ratio.
fn filters(Setup { map, report, .. }: &mut Setup, locations: &mut impl Iterator<Item = Location>) -> Result<()> {
    let cluster = &mut BenchCluster::new(map);
    let filter = Some(Arc::new(Filter::new(&["seats.gte.4"], Vec::new())?));
    for _ in 0..ROUNDS {
        let places = positions(map, locations, CARS + PICKUPS)?;
        let seats = |(&at, number): (&Position, i64)| car(number, at, "seats", Value::Integer(2 + number % 2 * 2));
        let cars: Vec<_> = places[..CARS].iter().zip(0..).map(seats).collect::<Result<_>>()?;
        cluster.load(Kind::Vehicles, Span::ZERO, cars);
        let plain = cluster.query(Method::Auto, 10);
        cluster.warm_up(&plain)?;
        for (method, query) in [("none", plain.clone()), ("half pass", Query { filter: filter.clone(), ..plain })] {
            report.time("filter", method, PICKUPS, || {
                places[CARS..].iter().try_for_each(|&at| cluster.nearest(&query, at).map(drop))
            })?;
        }
    }
    Ok(())
}

/// The first query, which makes the tables, is among those that are timed.
fn rare_filters(Setup { map, report, .. }: &mut Setup, locations: &mut impl Iterator<Item = Location>) -> Result<()> {
    let cluster = &mut BenchCluster::new(map);
    let filter = Some(Arc::new(Filter::new(&["ramp.eq.true"], Vec::new())?));
    for _ in 0..ROUNDS {
        let places = positions(map, locations, FLEET + PICKUPS)?;
        let ramp = |(&at, number): (&Position, i64)| car(number, at, "ramp", Value::Bool(number % 1000 == 0));
        let fleet = places[..FLEET].iter().zip(0..).map(ramp).collect::<Result<Vec<_>>>()?;
        for (method, step, filter) in [("just those", 1000, None), ("0.1% pass", 1, filter.clone())] {
            cluster.load(Kind::Vehicles, Span::ZERO, fleet.iter().step_by(step).cloned());
            let query = Query { filter, ..cluster.query(Method::Auto, 10) };
            report.time("rare filter", method, PICKUPS, || {
                places[FLEET..].iter().try_for_each(|&at| cluster.nearest(&query, at).map(drop))
            })?;
        }
    }
    Ok(())
}

/// Each filter names one of 1,000 firms, or is a list of 1,000 values of which one does. A car moves before each query,
/// and the first queries, which make the tables, are among those that are timed.
fn rotating_filters(
    Setup { map, report, .. }: &mut Setup,
    locations: &mut impl Iterator<Item = Location>,
) -> Result<()> {
    let cluster = &mut BenchCluster::new(map);
    let filter = |firm: i64, values: i64| {
        let conditions = Vec::from_iter((0..values).map(|value| format!("firm.eq.{}", firm + 1000 * value)));
        anyhow::Ok(Some(Arc::new(Filter::new(&conditions, Vec::new())?)))
    };
    for _ in 0..ROUNDS {
        let places = positions(map, locations, FLEET + 4 * PICKUPS)?;
        let firm = |(&at, number): (&Position, i64)| car(number, at, "firm", Value::Integer(number % 1000));
        let mut fleet = places[..FLEET].iter().zip(0..).map(firm).collect::<Result<Vec<_>>>()?;
        for (method, count, values) in
            [("1 filter", 1, 1), ("100 filters", 100, 1), ("400 filters", 400, 1), ("1000 values", 1, 1000)]
        {
            cluster.load(Kind::Vehicles, Span::ZERO, fleet.iter().cloned());
            let query = |firm| anyhow::Ok(Query { filter: filter(firm, values)?, ..cluster.query(Method::Auto, 10) });
            let queries = (0..count).map(query).collect::<Result<Vec<_>>>()?;
            report.time("rotation", method, 4 * PICKUPS, || {
                places[FLEET..].iter().zip(queries.iter().cycle()).zip(&mut fleet).try_for_each(
                    |((&at, query), car)| {
                        cluster.move_lazily(car, at);
                        cluster.nearest(query, at).map(drop)
                    },
                )
            })?;
        }
    }
    Ok(())
}

/// All cars stand at one place, and every other pickup is there too.
fn rank(Setup { map, report, .. }: &mut Setup, locations: &mut impl Iterator<Item = Location>) -> Result<()> {
    let cluster = &mut BenchCluster::new(map);
    for _ in 0..ROUNDS {
        let places = positions(map, locations, PICKUPS / 2)?;
        for (method, cars) in [("20 cars", 20), ("10000 cars", 10_000)] {
            let car = |number: u32| Object::new(number.to_string().into(), places[0], NOW);
            cluster.load(Kind::Vehicles, Span::ZERO, (0..cars).map(car));
            let query = cluster.query(Method::Auto, 10);
            cluster.warm_up(&query)?;
            report.time("one rank", method, PICKUPS, || {
                places.iter().flat_map(|&at| [at, places[0]]).try_for_each(|at| cluster.nearest(&query, at).map(drop))
            })?;
        }
    }
    Ok(())
}

/// Through the embedded server's actors, without HTTP. The queries run side by side, as those of the assignment do.
async fn assignments(
    Setup { map, report, .. }: &mut Setup,
    locations: &mut impl Iterator<Item = Location>,
) -> Result<()> {
    let embedded = Embedded::on_map(Arc::clone(map), Arc::new(NoStore)).await?;
    let service = &embedded.networks.first();
    for _ in 0..ROUNDS {
        let car = |(number, location): (usize, Location)| ObjectEdit::at(number.to_string(), location);
        service.write_many("cabs", &locations.take(CARS).enumerate().map(car).collect::<Vec<_>>()).await?;
        let queries: Vec<NearestQuery> = locations.take(RIDERS).map(|at| NearestQuery::new(at, 10)).collect();
        let rider = |(number, query): (usize, &NearestQuery)| Rider {
            priority: 0,
            key: number.to_string().into(),
            query: Ok(query.clone()),
        };
        let riders: Vec<Rider> = queries.iter().enumerate().map(rider).collect();
        let ask_all = || {
            stream::iter(&queries)
                .map(|query| service.nearest("cabs", query))
                .buffered(MAX_SEARCHES_IN_FLIGHT)
                .try_collect::<Vec<_>>()
        };
        // The first pass has the tables follow the new fleet.
        ask_all().await?;
        let began = Instant::now();
        ask_all().await?;
        report.add("500 riders", "queries", began.elapsed(), 1);
        let began = Instant::now();
        service.assign("cabs", &riders, None).await?;
        report.add("500 riders", "assignment", began.elapsed(), 1);
    }
    Ok(())
}
