//! `drive`: a fleet, its riders and their rides, sent to a server at fixed rates.
//!
//! The load is open: work starts when it is due, whatever became of earlier work, and its latency counts from then.

mod audit;
mod ledger;
mod options;
mod report;
mod schedule;
mod traffic;
mod work;

use std::future::pending;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use futures_util::future::Either;
use nearway_common::map::Map;
use tokio::task::JoinSet;

pub use self::options::Options;
pub use self::report::{Measures, Operation, Report};
use self::schedule::{GRACE, Schedule, Stream};
use self::traffic::{Fleet, Riders};
use self::work::Work;
use crate::client::Client;
use crate::collection::Collection;
use crate::same_map;

/// The duration of a drive that goes on until it is stopped.
const ENDLESS: Duration = Duration::from_secs(10 * 365 * 86_400);

/// Fails if the drive cannot begin, or if `stop` cuts it short. What went wrong on the way is in [`Report::verdict`].
pub async fn run(client: &Client, map: &Map, options: &Options, stop: impl Future<Output = ()>) -> Result<Report> {
    same_map::check(client, map).await?;
    let (mut fleet, riders) = (Fleet::new(map, options), Riders::new(map, options.hot_spots, options.seed));
    let (interruption, enough) = match options.until_stopped {
        true => (Either::Left(pending()), Either::Right(stop)),
        false => (Either::Right(stop), Either::Left(pending())),
    };
    let drive = async |collection: &Collection| {
        let (work, mut enough) = (Arc::new(Work::new(collection, options)), pin!(enough));
        for _ in 0..fleet.batches() {
            tokio::select! {
                biased;
                () = &mut enough => bail!("interrupted"),
                placed = work.place(fleet.next_batch()) => placed.context("cannot place the fleet")?,
            }
        }
        send(work, fleet, riders, options, enough).await
    };
    Collection::borrow(client, "vehicles", interruption, drive).await
}

async fn send(
    work: Arc<Work>,
    mut fleet: Fleet<'_>,
    mut riders: Riders,
    options: &Options,
    enough: impl Future<Output = ()>,
) -> Result<Report> {
    let rates = [fleet.batches() as f64 / options.interval.as_secs_f64(), options.queries, options.rides];
    let (planned, how_long) = match options.until_stopped {
        true => (ENDLESS, "until stopped".into()),
        false => (options.duration, format!("for {:?}", options.duration)),
    };
    tracing::info!("placed {} vehicles; driving {how_long}", options.vehicles);
    let (mut under_way, mut started, mut passed) = (Stream::ALL.map(|_| JoinSet::new()), [0; 3], [0; 3]);
    let (begun, mut starts, mut enough) = (Instant::now(), Schedule::new(planned, rates).pace(), pin!(enough));
    while let Some((stream, due)) = tokio::select! { start = starts.recv() => start, () = &mut enough => None } {
        let (tasks, work) = (&mut under_way[stream as usize], Arc::clone(&work));
        std::iter::from_fn(|| tasks.try_join_next()).collect::<Result<(), _>>()?;
        passed[stream as usize] += 1;
        if tasks.len() >= usize::from(options.in_flight) {
            continue;
        }
        started[stream as usize] += 1;
        match stream {
            Stream::Fixes => {
                let batch = fleet.next_batch();
                tasks.spawn(async move { work.fixes(due, batch).await });
            }
            Stream::Queries => {
                let place = riders.place();
                tasks.spawn(async move { work.nearest(due, place).await });
            }
            Stream::Rides => {
                let (key, ends) = (format!("ride-{}", started[stream as usize]), [riders.place(), riders.place()]);
                match riders.chance(options.keep) {
                    true => tasks.spawn(async move { _ = work.claim(due, key, ends[0]).await }),
                    false => tasks.spawn(async move { work.ride(due, key, ends).await }),
                };
            }
        }
    }
    let duration = if options.until_stopped { begun.elapsed() } else { planned };
    // What fell due just before a stop was not shed: the generator had no time to start it.
    let owed = Schedule::new(if options.until_stopped { duration.saturating_sub(GRACE) } else { planned }, rates);
    for tasks in under_way {
        tasks.join_all().await;
    }
    let mut report = work.conclude().await;
    report.duration = duration;
    for (stream, operation) in Stream::ALL.into_iter().zip([Operation::Fixes, Operation::Nearest, Operation::Claim]) {
        let due = owed.total(stream).max(passed[stream as usize]);
        report.operations.entry(operation).or_default().shed = due - started[stream as usize];
    }
    Ok(report)
}
