//! A zone that is drawn anew now and then. At rest its events, its queue, a search in it and the cars' places must agree.

use std::collections::BTreeMap;

use anyhow::{Result, bail, ensure};
use nearway::service::{NearestQuery, Service, ZoneDraft};
use nearway_map::{Direction, Name};
use nearway_protocol::{Geometry, ObjectRecord, ZoneEvent, ZoneSelection};
use rand::{Rng, RngExt};

use super::fleet::CARS;
use super::request::{Request, granted};
use super::searches;
use crate::simulate::run::Run;

const ZONE: Name = Name::new_static("west");

/// The zone is all that lies west of a line.
pub async fn redraw(run: &Run, rng: &mut impl Rng) -> Result<()> {
    let Some(bounds) = run.test_map.variants[0].bounds() else {
        return Ok(());
    };
    let [west, south, east, north] = bounds.degrees();
    let [west, south, line, north] =
        [west - 1.0, south - 1.0, west + (east - west) * rng.random::<f64>() + 1e-9, north + 1.0];
    let ring = vec![[west, south], [line, south], [line, north], [west, north], [west, south]];
    let draft = ZoneDraft { id: ZONE, geometry: Geometry::new(vec![vec![ring]], false), margin: 0.0 };
    let work = async move |service: &Service| service.put_checked_zones(CARS, vec![draft.checked()?]).await;
    Request::new(run, format!("draw the zone up to {line}"), &[])
        .send(run, rng, work, |it, _| granted(it))
        .await
        .map(drop)
}

/// `listed` are all objects.
pub async fn inspect(run: &Run, listed: &[ObjectRecord], rng: &mut impl Rng) -> Result<()> {
    if run.test_map.variants[0].bounds().is_none() {
        return Ok(());
    }
    let ask = searches::ask(run, rng);
    let query = NearestQuery { include_claimed: true, ..ask.query.clone() }.in_zones([vec![ZONE], Vec::new()])?;
    let work = async move |service: &Service| {
        let first = service.zone_events(CARS, Vec::new(), None).await?.position().rewound();
        let (mut stream, mut events) = (service.zone_events(CARS, Vec::new(), Some(first)).await?, Vec::new());
        for _ in 0..4 {
            events.extend(stream.next().await.into_iter().flatten().map(|(_, event)| event));
        }
        let line =
            service.list_zones(CARS, ZoneSelection::All, None, 1).await?.items[0].1.geometry.polygons[0][0][1][0];
        Ok((
            events,
            line,
            service.queue(CARS, &ZONE, None, 1000).await?.items,
            service.nearest(CARS, &query).await?.nearest.hits,
        ))
    };
    let checked = Request::new(run, "read the zone".into(), &[]).send(run, rng, work, |read, call| {
        let ((events, line, queue, hits), mut inside) = (granted(read)?, BTreeMap::new());
        for event in events {
            let Some(ZoneEvent { id, is_entry, time, .. }) = event else { bail!("the events have a gap") };
            let before = if is_entry { inside.insert(id.clone(), time) } else { inside.remove(&id) };
            ensure!(before.is_none() == is_entry, "an event of {id} is lost or repeated");
        }
        let queued: BTreeMap<_, _> =
            queue.iter().filter_map(|it| Some((it.id.clone(), it.zones.since(&ZONE)?))).collect();
        ensure!(inside == queued, "the events leave {inside:?} inside, but the queue has {queued:?}");
        let model = run.model.borrow();
        for car in model.members(CARS).into_iter().map(|car| &model.objects[car]) {
            let fix = listed.iter().find(|it| it.id == car.id).map(|it| car.state(it.time, call)).transpose()?;
            let point = fix.and_then(|fix| run.test_map.variants[0].point_of(fix.spot.positions[0]));
            let is_inside = point.is_some_and(|point| point.lon() < line);
            ensure!(
                inside.contains_key(&car.id) == is_inside,
                "{} is at {point:?}, and the zone ends at {line}",
                car.id
            );
            let is_reached =
                fix.is_some_and(|fix| run.test_map.time(0, ask.origin, Direction::To, fix.searched().0).is_some());
            let is_found = hits.iter().any(|hit| hit.object.id == car.id);
            ensure!(
                is_found == (is_inside && is_reached) || run.plan.has_traffic && !is_found,
                "a search in the zone is wrong about {}",
                car.id
            );
        }
        Ok(())
    });
    checked.await.map(drop)
}
