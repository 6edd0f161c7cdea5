//! Writing, deleting and reading objects.

use anyhow::{Result, ensure};
use nearway::service::Service;
use nearway_map::{Millis, Span};
use nearway_protocol::{
    Code, NextChange, NextFree, ObjectEdit, ObjectRecord, Props, PropsChange, PropsEdit, Value, Wait, WriteMode,
};
use rand::{Rng, RngExt};
use tokio::time::sleep;

use super::fleet::{CARS, CRATES, TRIES};
use super::request::{Request, granted};
use super::searches;
use crate::simulate::model::{Call, Fix};
use crate::simulate::plan::{millis, one_of};
use crate::simulate::run::{Run, wall_clock};

const PADDING_BYTES: usize = 4000;

/// Some cars move all the time, and some seldom. The first two never park.
fn any_car(run: &Run, rng: &mut impl Rng) -> usize {
    let moving: Vec<usize> = (0..run.plan.cars).filter(|&car| !run.model.borrow().objects[car].is_parked).collect();
    moving[(rng.random::<f64>().powi(2) * moving.len() as f64) as usize]
}

/// Moves a car, and tries again with a newer fix if that fails. After a failure the car often parks, so that no later
/// write covers up what the failed one may yet do.
pub async fn drive(run: &Run, rng: &mut impl Rng) -> Result<()> {
    let car = any_car(run, rng);
    for failures in 0..TRIES {
        if write_one(run, car, rng).await?.is_some() {
            run.model.borrow_mut().objects[car].is_parked |= failures > 0 && car >= 2 && rng.random_bool(0.3);
            break;
        }
        sleep(millis(0..600, rng)).await;
    }
    if rng.random_bool(0.3) { searches::whole_fleet(run, CARS, rng).await } else { Ok(()) }
}

/// Notes a new state of an object, most often in another shard. Returns its number and the edit that writes it.
fn draft(run: &Run, object: usize, call: Call, rng: &mut impl Rng) -> Result<(usize, ObjectEdit)> {
    let history = &mut run.model.borrow_mut().objects[object];
    let (last, now) = (history.fixes.last(), wall_clock(run.start()));
    let time = last.map_or(now, |last| now.max(last.time.plus(Span(1))));
    let spot = match last.filter(|_| rng.random_bool(0.7)) {
        Some(last) => run.test_map.spot_beyond(last.searched().0.shard, rng),
        None => run.test_map.spot(rng),
    };
    let next = rng.random_bool(0.1).then(|| (run.test_map.spot(rng), Millis(one_of(&[0, 3, 50_000], rng))));
    let padding = (history.collection == CRATES).then(|| Value::Text("x".repeat(PADDING_BYTES).into()));
    let props = [
        ("hire", Some(Value::Bool(history.is_claimable))),
        ("seats", Some(Value::Integer(rng.random_range(2..8)))),
        ("pad", padding),
    ];
    let props = PropsEdit(
        props.into_iter().filter(|(_, value)| value.is_some()).map(|(name, value)| (name.into(), value)).collect(),
    );
    history.fixes.push(Fix { call, time, spot, next, props: Props::default().merged(&props)? });
    let next = next.map(|(spot, delay)| Box::new(NextFree { place: spot.location.into(), wait: Wait::For(delay) }));
    let edit = ObjectEdit {
        accuracy: None,
        row: object as u32,
        id: history.id.clone(),
        time: Some(time),
        place: Some(spot.location.into()),
        props: Some(PropsChange::Replace(props)),
        next: Some(next.map_or(NextChange::Clear, NextChange::Set)),
    };
    Ok((history.fixes.len() - 1, edit))
}

async fn write_one(run: &Run, car: usize, rng: &mut impl Rng) -> Result<Option<()>> {
    let request = Request::new(run, format!("write {}", run.model.borrow().objects[car].id), &[]);
    let (fix, edit) = draft(run, car, request.open(), rng)?;
    let work = async move |service: &Service| service.write_one(CARS, WriteMode::Put, edit).await;
    let checked = request.send(run, rng, work, |written, call| {
        let (written, mut model) = (granted(written)?, run.model.borrow_mut());
        let time = model.objects[car].fixes[fix].time;
        let is_own = written.object.as_ref().map(|stored| stored.time.cmp(&time));
        ensure!(written.accepted + written.stale == 1, "it is counted as {written:?}");
        ensure!(
            if written.stale == 0 {
                is_own.is_some_and(|order| order.is_eq())
            } else {
                is_own.is_none_or(|order| order.is_gt())
            },
            "the write of {} is answered with {written:?}",
            time.0
        );
        model.objects[car].fixes[fix].call = call;
        written.object.map_or_else(
            || model.objects[car].check_absent(call),
            |stored| model.objects[car].state(stored.time, call).map(drop),
        )
    });
    checked.await
}

pub async fn write_many(run: &Run, rng: &mut impl Rng) -> Result<()> {
    let mut cars: Vec<usize> = (0..rng.random_range(2..=run.plan.cars)).map(|_| any_car(run, rng)).collect();
    if run.model.borrow().objects[cars[0]].fixes.is_empty() {
        cars.extend(0..run.plan.cars - 1);
    }
    write_bulk(run, CARS, cars, rng).await
}

pub async fn load_crates(run: &Run, rng: &mut impl Rng) -> Result<()> {
    let mut crates = run.model.borrow().members(CRATES);
    crates.retain(|_| rng.random_bool(0.8));
    write_bulk(run, CRATES, crates, rng).await
}

async fn write_bulk(run: &Run, collection: &'static str, objects: Vec<usize>, rng: &mut impl Rng) -> Result<()> {
    let request = Request::new(run, format!("write {} {collection}", objects.len()), &[]);
    let drafts = objects.iter().map(|&object| draft(run, object, request.open(), rng));
    let (fixes, edits): (Vec<usize>, Vec<ObjectEdit>) = drafts.collect::<Result<_>>()?;
    let work = async move |service: &Service| service.write_many(collection, &edits).await;
    let checked = request.send(run, rng, work, |stats, call| {
        let (stats, mut model) = (granted(stats)?, run.model.borrow_mut());
        ensure!(stats.accepted + stats.stale == objects.len(), "its rows are counted as {stats:?}");
        objects.iter().zip(fixes).for_each(|(&object, fix)| model.objects[object].fixes[fix].call = call);
        Ok(())
    });
    checked.await.map(drop)
}

pub async fn delete(run: &Run, rng: &mut impl Rng) -> Result<()> {
    let mortals: Vec<usize> = (0..run.plan.cars).filter(|&car| run.model.borrow().objects[car].is_deletable).collect();
    let car = one_of(&mortals, rng);
    let id = run.model.borrow().objects[car].id.clone();
    let request = Request::new(run, format!("delete {id}"), &[Code::NotFound]);
    let deletion = run.model.borrow().objects[car].deletions.len();
    run.model.borrow_mut().objects[car].deletions.push(Some(request.open()));
    let work = async move |service: &Service| service.remove(CARS, &id).await;
    let checked = request.send(run, rng, work, |removed, call| {
        let history = &mut run.model.borrow_mut().objects[car];
        history.deletions[deletion] = removed.is_ok().then_some(call);
        if removed.is_ok() { history.check_present(call) } else { history.check_absent(call) }
    });
    checked.await.map(drop)
}

pub async fn read_any(run: &Run, rng: &mut impl Rng) -> Result<()> {
    read(run, rng.random_range(0..run.plan.cars), rng).await
}

pub async fn read(run: &Run, car: usize, rng: &mut impl Rng) -> Result<()> {
    let id = run.model.borrow().objects[car].id.clone();
    let request = Request::new(run, format!("read {id}"), &[Code::NotFound]);
    let work = async move |service: &Service| service.read(CARS, &id).await;
    let checked =
        request.send(run, rng, work, |stored, call| run.model.borrow().check_stored(car, stored.ok().as_ref(), call));
    checked.await.map(drop)
}

/// Returns all objects of the collection, unless the request failed.
pub async fn list(run: &Run, collection: &'static str, rng: &mut impl Rng) -> Result<Option<Vec<ObjectRecord>>> {
    let request = Request::new(run, format!("list {collection}"), &[]);
    let work = async move |service: &Service| service.list(collection, None, None, 1000).await;
    let checked = request.send(run, rng, work, |page, call| {
        let (listed, model) = (granted(page)?.items, run.model.borrow());
        let mut known = 0;
        for object in model.members(collection) {
            let stored = listed.iter().find(|stored| stored.id == model.objects[object].id);
            model.check_stored(object, stored, call)?;
            known += usize::from(stored.is_some());
        }
        ensure!(known == listed.len(), "it lists an object twice, or one that was never written");
        Ok(listed)
    });
    checked.await
}
