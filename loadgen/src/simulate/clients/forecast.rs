//! Profiles, and queries for a departure time.

use anyhow::Result;
use nearway::service::Service;
use nearway_protocol::{Code, Method};
use rand::{Rng, RngExt};

use super::request::Request;
use super::searches::{search, varied};
use crate::simulate::plan::one_of;
use crate::simulate::run::Run;
use crate::simulate::test_map::PROFILE_SETS;

/// Replaces the profiles with those of one of the test map's profile sets. Another client's upload may overtake it.
pub async fn upload(run: &Run, rng: &mut impl Rng) -> Result<()> {
    if !run.plan.has_profiles {
        return Ok(());
    }
    let profile_set = rng.random_range(0..PROFILE_SETS);
    let (scheme, chunks) = run.test_map.chunks(profile_set);
    let work = async move |service: &Service| {
        let set = service.begin_profiles(scheme, false).await?;
        for chunk in chunks {
            service.add_profiles(set, chunk).await?;
        }
        Ok(set)
    };
    let request = Request::new(run, format!("upload profile set {profile_set}"), &[Code::Conflict]);
    let Some(Ok(set)) = request.send(run, rng, work, |set, _| Ok(set)).await? else { return Ok(()) };
    let (write, request) = (
        run.model.borrow().profile_set.writes.len(),
        Request::new(run, format!("commit profile set {profile_set}"), &[Code::Conflict]),
    );
    run.model.borrow_mut().profile_set.writes.push((request.open(), profile_set));
    let work = async move |service: &Service| service.end_profiles(set, true).await;
    let checked = request.send(run, rng, work, |answer, call| {
        let mut model = run.model.borrow_mut();
        match answer {
            Ok(()) => model.profile_set.writes[write].0 = call,
            Err(_) => model.profile_set.refuse(write),
        }
        Ok(())
    });
    checked.await.map(drop)
}

pub async fn nearest(run: &Run, rng: &mut impl Rng) -> Result<()> {
    let mut ask = varied(run, rng)?;
    ask.query.departure = Some(run.test_map.departure.clone());
    ask.query.method = one_of(&[Method::Auto, Method::Expand], rng);
    search(run, ask, rng).await
}
