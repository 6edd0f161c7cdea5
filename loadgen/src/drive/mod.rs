//! `drive`: a fleet, its riders and their rides, sent to a server at fixed rates.
//!
//! The load is open: work starts when it is due, whatever became of earlier work, and its latency counts from then.

mod ledger;
mod options;
mod report;
mod schedule;
mod traffic;
mod work;

use std::sync::Arc;

use anyhow::{Context, Result};
use nearway_common::map::Map;
use tokio::task::JoinSet;

pub use self::options::Options;
pub use self::report::{Measures, Operation, Report};
use self::schedule::{Schedule, Stream};
use self::traffic::{Fleet, Riders};
use self::work::Work;
use crate::client::Client;
use crate::collection::Collection;
use crate::same_map;
use crate::wire::Written;

/// Fails if the drive cannot begin, or if `stop` ends first. What went wrong on the way is in [`Report::verdict`].
pub async fn run(client: &Client, map: &Map, options: &Options, stop: impl Future<Output = ()>) -> Result<Report> {
    same_map::check(client, map).await?;
    let (mut fleet, riders) = (Fleet::new(map, options), Riders::new(map, options.hot_spots, options.seed));
    let drive = async |collection: &Collection| {
        for _ in 0..fleet.batches() {
            collection.write(&fleet.next_batch()).await.and_then(Written::check).context("cannot place the fleet")?;
        }
        tracing::info!("placed {} vehicles; driving for {:?}", options.vehicles, options.duration);
        send(Arc::new(Work::new(collection, options)), fleet, riders, options).await
    };
    Collection::borrow(client, "vehicles", stop, drive).await
}

async fn send(work: Arc<Work>, mut fleet: Fleet<'_>, mut riders: Riders, options: &Options) -> Result<Report> {
    let batches = fleet.batches() as f64 / options.interval.as_secs_f64();
    let schedule = Schedule::new(options.duration, [batches, options.queries, options.rides]);
    let (mut under_way, mut started) = (Stream::ALL.map(|_| JoinSet::new()), [0; 3]);
    let mut starts = schedule.clone().pace();
    while let Some((stream, due)) = starts.recv().await {
        let (tasks, work) = (&mut under_way[stream as usize], Arc::clone(&work));
        std::iter::from_fn(|| tasks.try_join_next()).collect::<Result<(), _>>()?;
        if tasks.len() >= usize::from(options.in_flight) {
            continue;
        }
        started[stream as usize] += 1;
        match stream {
            Stream::Fixes => {
                let rows = fleet.next_batch();
                tasks.spawn(async move { work.fixes(due, rows).await });
            }
            Stream::Queries => {
                let place = riders.place();
                tasks.spawn(async move { work.nearest(due, place).await });
            }
            Stream::Rides => {
                let (key, ends) = (format!("ride-{}", started[stream as usize]), [riders.place(), riders.place()]);
                tasks.spawn(async move { work.ride(due, key, ends).await });
            }
        }
    }
    for tasks in under_way {
        tasks.join_all().await;
    }
    let mut report = std::mem::take(&mut *work.report());
    report.duration = options.duration;
    for (stream, operation) in Stream::ALL.into_iter().zip([Operation::Fixes, Operation::Nearest, Operation::Claim]) {
        report.operations.entry(operation).or_default().shed = schedule.total(stream) - started[stream as usize];
    }
    Ok(report)
}
