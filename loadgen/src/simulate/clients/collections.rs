//! Changing a collection's settings, which makes every copy of them old, and making and dropping collections.

use anyhow::{Result, ensure};
use nearway::service::Service;
use nearway_map::{DirectoryId, Name, Span};
use nearway_protocol::{Code, ConfigureCollection, ObjectEdit};
use rand::{Rng, RngExt};

use super::fleet::{CARS, ids};
use super::request::{Request, granted};
use crate::simulate::plan::one_of;
use crate::simulate::run::Run;

pub async fn reconfigure(run: &Run, rng: &mut impl Rng) -> Result<()> {
    match rng.random_range(0..4) {
        0 => read_settings(run, rng).await,
        1 => make_and_drop(run, rng).await,
        _ => configure(run, rng).await,
    }
}

/// No value changes an answer: cars stand at nodes and between them, and none lives to see the `ttl`.
pub async fn configure(run: &Run, rng: &mut impl Rng) -> Result<()> {
    let write = run.model.borrow().snap_radius.writes.len();
    let (radius, ttl) = (100.0 + write as f64, Span::from_seconds(one_of(&[0, 3600], rng)));
    let request = Request::new(run, format!("set the snap radius to {radius}"), &[]);
    run.model.borrow_mut().snap_radius.writes.push((request.open(), radius));
    let change =
        ConfigureCollection { name: CARS.into(), ttl: Some(ttl), snap_radius: Some(radius), ..Default::default() };
    let work = async move |service: &Service| service.networks()?.configure(change).await;
    let checked = request.send(run, rng, work, |overview, call| {
        let (shown, setting) = (granted(overview)?.settings.snap_radius, &mut run.model.borrow_mut().snap_radius);
        setting.writes[write].0 = call;
        setting.check(shown, call)
    });
    checked.await.map(drop)
}

pub async fn read_settings(run: &Run, rng: &mut impl Rng) -> Result<()> {
    let request = Request::new(run, "read the settings".into(), &[]);
    let work = async |service: &Service| service.networks()?.overview(CARS).await;
    let checked = request.send(run, rng, work, |overview, call| {
        run.model.borrow().snap_radius.check(granted(overview)?.settings.snap_radius, call)
    });
    checked.await.map(drop)
}

/// Writes one object to each of the directories, in a collection that the model does not follow. Returns their ids.
pub async fn scatter(
    run: &Run,
    collection: Name,
    directories: &[DirectoryId],
    rng: &mut impl Rng,
) -> Result<Option<Vec<Name>>> {
    let request = Request::new(run, format!("fill {collection}"), &[]);
    let ids: Vec<Name> = directories.chunks(1).flat_map(|directory| ids("cone", directory).take(1)).collect();
    let edit = |id: &Name| ObjectEdit::at(id.clone(), run.test_map.spot(rng).location);
    let edits: Vec<ObjectEdit> = ids.iter().map(edit).collect();
    let work = async move |service: &Service| service.write_many(&collection, &edits).await;
    let checked = request.send(run, rng, work, |stats, _| {
        ensure!(granted(stats)?.accepted == ids.len(), "not all its rows are accepted");
        Ok(ids)
    });
    checked.await
}

/// A directory that loses a collection cuts its log short, so this makes snapshots of the cars beside it.
async fn make_and_drop(run: &Run, rng: &mut impl Rng) -> Result<()> {
    let name = Name::from(format!("cones-{}", run.now().step));
    let directories: Vec<_> = run.model.borrow().objects[..3].iter().map(|car| DirectoryId::of(&car.id)).collect();
    let Some(ids) = scatter(run, name.clone(), &directories, rng).await? else { return Ok(()) };
    let (request, dropped) = (Request::new(run, format!("drop {name}"), &[]), name.clone());
    let work = async move |service: &Service| service.networks()?.drop_collection(dropped).await;
    if request.send(run, rng, work, |dropped, _| granted(dropped)).await?.is_none() {
        return Ok(());
    }
    let request = Request::new(run, format!("read from {name}"), &[Code::CollectionNotFound]);
    let work = async move |service: &Service| service.read(&name, &ids[0]).await;
    let checked = request.send(run, rng, work, |stored, _| {
        ensure!(stored.is_err(), "the collection was dropped, but still has {stored:?}");
        Ok(())
    });
    checked.await.map(drop)
}
