//! Traffic and monitors.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use nearway::service::{Event, Service};
use nearway_map::{Millis, Name, Span};
use nearway_protocol::{Code, Error, Hit, MonitorMethod, MonitorResult, MonitorSpec, Object, PutTraffic, TripSpec};
use rand::{Rng, RngExt};
use tokio::time::{sleep, timeout};

use super::along;
use super::fleet::CARS;
use super::request::{Request, granted};
use super::searches::varied;
use crate::simulate::model::{Call, ModelQuery, Moment};
use crate::simulate::plan::{millis, one_of};
use crate::simulate::run::Run;
use crate::simulate::test_map::JAMS;

/// A monitor's answer is no older than this.
const MAX_LAG: Duration = Duration::from_millis(800);
const LISTENING: Duration = Duration::from_millis(1200);
const MAX_STANDING: usize = 6;

/// Replaces the traffic with one of the test map's jams: by rows, or else by teaching its evidence or forgetting it.
pub async fn put_traffic(run: &Run, rng: &mut impl Rng) -> Result<()> {
    if !run.plan.has_traffic {
        return Ok(());
    }
    let evidence = run.test_map.evidence.clone();
    let (write, jam) =
        (run.model.borrow().jam.writes.len(), rng.random_range(0..evidence.as_ref().map_or(JAMS, |_| 2)));
    let request = Request::new(run, format!("set jam {jam}"), &[]);
    run.model.borrow_mut().jam.writes.push((request.open(), jam));
    let put_traffic =
        PutTraffic { layer: "jam".into(), replaces: true, from: None, ttl: Span::ZERO, rows: run.test_map.rows(jam) };
    let first_variant = Arc::clone(&run.test_map.variants[0]);
    let work = async move |service: &Service| match evidence {
        None => service.put_traffic(put_traffic).await.map(drop),
        Some(_) if jam == 0 => service.forget_learned().await,
        Some(evidence) => service.add_evidence(evidence.moved(&first_variant, service.map()), [0; 2]).await.map(drop),
    };
    let checked = request.send(run, rng, work, |answer, call| {
        run.model.borrow_mut().jam.writes[write].0 = call;
        granted(answer)
    });
    checked.await.map(drop)
}

/// One monitor's life. It is moved, read and listened to, and then deleted or left for the audit.
pub async fn watch(run: &Run, rng: &mut impl Rng) -> Result<()> {
    let (id, method) = (
        Name::from(format!("monitor-{}", run.now().step)),
        one_of(&[MonitorMethod::Auto, MonitorMethod::Ima, MonitorMethod::Gma], rng),
    );
    let (mut ask, mut seq) = (varied(run, rng)?, 0);
    ask.query.k = one_of(&[ask.query.k, 1000], rng);
    if rng.random_bool(0.3) {
        ask = along::to_somewhere(run, ask.clone(), rng).unwrap_or(ask);
    }
    for _ in 0..rng.random_range(1..4) {
        let origin = run.test_map.spot(rng);
        if ask.trip.is_none_or(|(destination, _)| along::are_joined(run, origin, destination)) {
            ask.origin = origin;
        }
        let trip = ask.trip.map(|(to, rank)| TripSpec { destination: to.location, rank, method: ask.query.method });
        let (location, own) = (ask.origin.location, id.clone());
        let query =
            MonitorSpec { location, method, min_change: Millis::ZERO, trip, ..ask.query.clone().into_monitor() };
        let request = Request::new(run, format!("put {id} in shard {}", ask.origin.shard), &[]);
        let work = async move |service: &Service| service.put_monitor(CARS, &own, &query, Span::ZERO).await;
        let checked = request
            .send(run, rng, work, |monitor_result, call| check(run, &ask, &granted(monitor_result)?, call, &mut seq));
        // After a failure it may be at either place, now or later.
        if checked.await?.is_none() {
            return Ok(());
        }
        sleep(millis(0..300, rng)).await;
    }
    read(run, &id, &ask, &mut seq, rng).await?;
    if run.model.borrow().monitors.len() < MAX_STANDING {
        run.model.borrow_mut().monitors.push((id, ask.origin, ask.query, ask.trip, seq));
        return Ok(());
    }
    let request = Request::new(run, format!("delete {id}"), &[]);
    let work = async move |service: &Service| service.remove_monitor(CARS, &id).await;
    request.send(run, rng, work, |answer, _| granted(answer)).await.map(drop)
}

async fn read(run: &Run, id: &Name, ask: &ModelQuery<'_>, seq: &mut u64, rng: &mut impl Rng) -> Result<()> {
    let start = run.now();
    sleep(MAX_LAG).await;
    let (request, own) = (Request::new(run, format!("read {id}"), &[]), id.clone());
    let work = async move |service: &Service| service.monitor(CARS, &own).await;
    let checked = request.send(run, rng, work, |monitor_result, call| {
        check(run, ask, &granted(monitor_result)?, Call { start, ..call }, seq)
    });
    checked.await.map(drop)
}

fn check(run: &Run, ask: &ModelQuery<'_>, monitor_result: &MonitorResult, call: Call, seq: &mut u64) -> Result<()> {
    let before = std::mem::replace(seq, monitor_result.seq);
    ensure!(monitor_result.seq >= before.max(1), "`seq` has gone from {before} to {}", monitor_result.seq);
    run.stats.borrow_mut().monitored += 1;
    match &monitor_result.results {
        Ok(results) => {
            let hits: Vec<Hit> =
                results.iter().map(|hit| Hit { eta: hit.eta, object: Object::clone(&hit.object) }).collect();
            ensure!(monitor_result.trip_route.is_some() == ask.trip.is_some(), "only a monitor along a route has one");
            match &monitor_result.trip_route {
                Some(passage) => run.model.borrow().check_along(ask, &passage.route, &hits, call),
                None => run.model.borrow().check_hits(ask, &hits, call),
            }
        }
        Err(error) => {
            ensure!(!run.plan.is_calm && error.code == Code::ShardUnavailable, "it must not show the error {error}");
            Ok(())
        }
    }
}

/// At rest, every monitor that was left standing is exact, and so is the first event of a stream.
pub async fn inspect(run: &Run, since: Moment, rng: &mut impl Rng) -> Result<()> {
    let standing = run.model.borrow().monitors.clone();
    sleep(MAX_LAG).await;
    let ids: Vec<Name> = standing.iter().map(|(id, ..)| id.clone()).collect();
    let listen = async move |service: &Arc<Service>| {
        let (mut reader, mut events) = (service.events(CARS, Some(ids)).await?, Vec::new());
        let collect = async {
            while let Some(more) = reader.next().await {
                events.extend(more);
            }
        };
        let _ = timeout(LISTENING, collect).await;
        Ok::<_, Error>(events)
    };
    let checked = Request::new(run, "listen".into(), &[]).send_shared(run, rng, listen, |events, call| {
        let events = granted(events)?;
        for (id, origin, query, trip, mut seq) in standing {
            let last = events.iter().rev().find_map(|event| match event {
                Event::Result { monitor_result, .. } if monitor_result.id == id => Some(Some(monitor_result)),
                Event::End(ended) if *ended == id => Some(None),
                _ => None,
            });
            let monitor_result = last.flatten().with_context(|| format!("{id} is lost"))?;
            ensure!(monitor_result.results.is_ok(), "{id} has not recovered: {:?}", monitor_result.results);
            let ask = ModelQuery { test_map: &run.test_map, collection: CARS, origin, query, trip };
            check(run, &ask, monitor_result, Call { start: since, ..call }, &mut seq)
                .with_context(|| id.to_string())?;
        }
        Ok(())
    });
    checked.await.map(drop)
}
