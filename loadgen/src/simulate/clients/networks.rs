//! A collection on the second network, which the first one's traffic must not touch.

use anyhow::{Result, ensure};
use nearway::service::{NearestQuery, Service};
use nearway_map::{Direction, Name, NetworkId};
use nearway_protocol::{ConfigureCollection, ObjectEdit, WriteMode};
use rand::Rng;

use super::request::{Request, granted};
use crate::simulate::run::Run;

const BIKES: &str = "bikes";
const NETWORK: NetworkId = NetworkId(1);

pub async fn open(run: &Run, rng: &mut impl Rng) -> Result<()> {
    if run.plan.networks.len() < 2 {
        return Ok(());
    }
    let change = ConfigureCollection { name: BIKES.into(), network: Some(NETWORK), ..ConfigureCollection::default() };
    let work = async move |service: &Service| service.networks()?.configure(change).await;
    Request::new(run, "create the bikes".into(), &[]).send(run, rng, work, |it, _| granted(it)).await.map(drop)
}

/// Puts a new bike somewhere, and asks for its time.
pub async fn ride_a_bike(run: &Run, rng: &mut impl Rng) -> Result<()> {
    if run.plan.networks.len() < 2 {
        return Ok(());
    }
    let (id, [bike, rider]) =
        (Name::from(format!("bike-{}", run.now().step)), [(); 2].map(|()| run.test_map.spot(rng)));
    let request = |verb: &str| Request::new(run, format!("{verb} {id}"), &[]).on(NETWORK);
    let edit = ObjectEdit::at(id.clone(), bike.location);
    let put = async move |service: &Service| service.write_one(BIKES, WriteMode::Put, edit).await;
    if request("put").send(run, rng, put, |written, _| granted(written)).await?.is_none() {
        return Ok(());
    }
    let query = NearestQuery::new(rider.location, 1).limited_to(vec![id.clone()])?;
    let find = async move |service: &Service| service.nearest(BIKES, &query).await;
    let checked = request("find").send(run, rng, find, |answer, _| {
        let (eta, exact) = (
            granted(answer)?.nearest.hits.first().map(|hit| hit.eta),
            run.test_map.time(0, rider, Direction::To, bike),
        );
        ensure!(eta == exact, "{id} is shown at {eta:?}, where the reference has {exact:?}");
        Ok(())
    });
    checked.await.map(drop)
}
