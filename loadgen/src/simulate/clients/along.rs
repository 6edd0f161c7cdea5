//! Queries along a route.

use anyhow::Result;
use nearway::service::Service;
use nearway_map::Direction;
use nearway_protocol::{Method, Rank};
use rand::Rng;

use super::fleet::CARS;
use super::request::{Request, granted};
use super::searches::varied;
use crate::simulate::model::ModelQuery;
use crate::simulate::plan::one_of;
use crate::simulate::run::Run;
use crate::simulate::test_map::{JAMS, Spot};

/// Whether there is a route in every jam.
pub fn are_joined(run: &Run, origin: Spot, destination: Spot) -> bool {
    (0..JAMS).all(|jam| run.test_map.time(jam, origin, Direction::From, destination).is_some())
}

/// The same query, along the route to some spot, if it has one.
pub fn to_somewhere<'a>(run: &Run, mut ask: ModelQuery<'a>, rng: &mut impl Rng) -> Option<ModelQuery<'a>> {
    let (destination, rank) = (run.test_map.spot(rng), one_of(&[Rank::Added, Rank::Offroute], rng));
    let methods = [Method::Auto, Method::Expand, Method::Bne];
    (ask.trip, ask.query.method) = (Some((destination, rank)), one_of(&methods, rng));
    are_joined(run, ask.origin, destination).then_some(ask)
}

pub async fn search(run: &Run, rng: &mut impl Rng) -> Result<()> {
    let Some(ask @ ModelQuery { trip: Some((destination, rank)), .. }) = to_somewhere(run, varied(run, rng)?, rng)
    else {
        return Ok(());
    };
    let (request, query) =
        (Request::new(run, format!("along the way to shard {}", destination.shard), &[]), ask.query.clone());
    let work = async move |service: &Service| service.along(CARS, &query, destination.location.into(), rank).await;
    let checked = request.send(run, rng, work, |along, call| {
        let along = granted(along)?;
        run.model.borrow().check_along(&ask, &along.route, &along.nearest.hits, call)
    });
    checked.await.map(drop)
}
