//! Nearest queries, routes and matrices.

use std::sync::Arc;

use anyhow::{Result, ensure};
use nearway::service::{NearestQuery, Service, Waypoint};
use nearway_map::{Direction, Millis};
use nearway_protocol::{Code, Collection, Filter, Method};
use rand::{Rng, RngExt};

use super::fleet::CARS;
use super::request::{Request, granted};
use crate::simulate::model::ModelQuery;
use crate::simulate::plan::one_of;
use crate::simulate::run::Run;

/// A query for all free cars, from anywhere and by any method.
pub fn ask<'a>(run: &'a Run, rng: &mut impl Rng) -> ModelQuery<'a> {
    let origin = run.test_map.spot(rng);
    let query = NearestQuery { method: one_of(&Method::LIVE, rng), ..NearestQuery::new(origin.location, 1000) };
    ModelQuery { test_map: &run.test_map, collection: CARS, origin, query, trip: None }
}

/// It visits every shard, so it meets the cars that cross between them.
pub async fn whole_fleet(run: &Run, collection: &'static str, rng: &mut impl Rng) -> Result<()> {
    let mut ask = ModelQuery { collection, ..ask(run, rng) };
    ask.query.include_claimed = rng.random_bool(0.5);
    search(run, ask, rng).await
}

pub async fn nearest(run: &Run, rng: &mut impl Rng) -> Result<()> {
    search(run, varied(run, rng)?, rng).await
}

pub fn varied<'a>(run: &'a Run, rng: &mut impl Rng) -> Result<ModelQuery<'a>> {
    let mut ask = ask(run, rng);
    let query = &mut ask.query;
    query.k = one_of(&[1, 1, 2, 3, 8], rng);
    query.include_claimed = rng.random_bool(0.3);
    query.ignores_next = rng.random_bool(0.1);
    query.direction = one_of(&[None, Some(Direction::To), Some(Direction::From)], rng);
    if rng.random_bool(0.3) {
        query.max_eta = run.test_map.time(0, ask.origin, Direction::To, run.test_map.spot(rng)).unwrap_or(Millis::MAX);
    }
    if rng.random_bool(0.3) {
        let excluded = run.model.borrow().objects[rng.random_range(0..run.plan.cars)].id.clone();
        query.filter = Some(Arc::new(Filter::new(&["seats.gte.4"], vec![excluded])?));
    }
    Ok(ask)
}

/// A query for a few cars by their ids.
pub async fn shortlisted(run: &Run, rng: &mut impl Rng) -> Result<()> {
    let mut ask = ask(run, rng);
    let ids = (0..3).map(|_| run.model.borrow().objects[rng.random_range(0..run.plan.cars)].id.clone());
    ask.query.filter = Some(Arc::new(Filter::default().limited_to(ids.collect())));
    (ask.query.include_claimed, ask.query.ignores_next) = (true, rng.random_bool(0.3));
    search(run, ask, rng).await
}

pub async fn search(run: &Run, ask: ModelQuery<'_>, rng: &mut impl Rng) -> Result<()> {
    let (collection, query) = (ask.collection, ask.query.clone());
    let request = Request::new(run, format!("the {} nearest {collection} to shard {}", query.k, ask.origin.shard), &[]);
    let work = async move |service: &Service| service.nearest(collection, &query).await;
    let checked = request.send(run, rng, work, |answered, call| {
        let (hits, model) = (granted(answered)?.nearest.hits, run.model.borrow());
        let crosses = |&&object: &&usize| model.objects[object].may_cross(call);
        run.stats.borrow_mut().crossings += model.members(collection).iter().filter(crosses).count() as u64;
        model.check_hits(&ask, &hits, call)
    });
    checked.await.map(drop)
}

pub async fn route(run: &Run, rng: &mut impl Rng) -> Result<()> {
    let (from, to) = (run.test_map.spot(rng), run.test_map.spot(rng));
    let request = Request::new(run, format!("route from {:?} to {:?}", from.location, to.location), &[Code::NoRoute]);
    let work = async move |service: &Service| {
        service.route(service.map().locate(&from.location, 0.0)?, service.map().locate(&to.location, 0.0)?, None).await
    };
    let checked = request.send(run, rng, work, |route, call| {
        let Some(jam) = run.model.borrow().jam.certain(call) else { return Ok(()) };
        let (eta, exact) = (route.ok().map(|route| route.eta), run.test_map.time(jam, from, Direction::From, to));
        ensure!(eta == exact, "it takes {eta:?}, where the reference has {exact:?}");
        Ok(())
    });
    checked.await.map(drop)
}

pub async fn matrix(run: &Run, rng: &mut impl Rng) -> Result<()> {
    let spots = [(); 4].map(|()| run.test_map.spot(rng));
    let request = Request::new(run, format!("a matrix of {:?}", spots.map(|spot| spot.location)), &[]);
    let work = async move |service: &Service| {
        let (permit, places) =
            (service.admit_matrix([4; 2], None).await?, spots.map(|spot| Waypoint::Place(spot.location.into())));
        permit.matrix::<Millis>(&places, None, Collection::DEFAULT_SNAP_RADIUS).await
    };
    let checked = request.send(run, rng, work, |cells, call| {
        let (cells, Some(jam)) = (granted(cells)?, run.model.borrow().jam.certain(call)) else { return Ok(()) };
        for (from, row) in spots.into_iter().zip(0..) {
            let exact = spots.map(|to| run.test_map.time(jam, from, Direction::From, to).unwrap_or(Millis::NEVER));
            ensure!(
                cells.weights(row) == exact,
                "row {row} is {:?}, where the reference has {exact:?}",
                cells.weights(row)
            );
        }
        Ok(())
    });
    checked.await.map(drop)
}
