//! `drive`: a fleet, its riders with their rides and monitors, and live traffic, sent to a server at fixed rates.
//!
//! The load is open: work starts when it is due, whatever became of earlier work, and its latency counts from then.

mod audit;
mod delays;
mod fleet;
mod history;
mod listener;
mod monitors;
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
use nearway_map::Map;
use tokio::task::JoinSet;

use self::fleet::{Fleet, Riders};
pub use self::options::Options;
pub use self::report::{Measures, Operation, Report};
use self::schedule::{GRACE, Schedule, Stream};
use self::traffic::Feed;
use self::work::Workload;
use crate::client::Client;
use crate::collection::Collection;
use crate::same_map;

/// The duration of a drive that goes on until it is stopped.
const ENDLESS: Duration = Duration::from_secs(10 * 365 * 86_400);

/// Fails if the drive cannot begin, or if `stop` cuts it short. What went wrong on the way is in [`Report::verdict`].
pub async fn run(client: &Client, map: &Map, options: &Options, stop: impl Future<Output = ()>) -> Result<Report> {
    same_map::check(client, map).await?;
    let (mut fleet, mut riders) = (Fleet::new(map, options), Riders::new(map, options.hot_spots, options.seed));
    let (interruption, enough) = match options.until_stopped {
        true => (Either::Left(pending()), Either::Right(stop)),
        false => (Either::Right(stop), Either::Left(pending())),
    };
    let drive = async |collection: &Collection| {
        let (work, mut enough) = (Arc::new(Workload::new(collection, options)), pin!(enough));
        let place = async {
            for _ in 0..fleet.batches() {
                work.place(fleet.next_batch()).await.context("cannot place the fleet")?;
            }
            work.warm_up(map).await;
            work.monitors.place(&mut riders).await
        };
        let listener = tokio::select! {
            biased;
            () = &mut enough => bail!("interrupted"),
            placed = place => placed?,
        };
        let mut report = send(Sources { work, fleet, riders, feed: Feed::new(map, options), options }, enough).await?;
        if let Some(listener) = listener {
            report.add_events(listener.finish().await?);
        }
        Ok(report)
    };
    Collection::with_temporary(client, serde_json::json!({ "kind": "vehicles" }), interruption, drive).await
}

/// Where the work of each stream comes from.
struct Sources<'a> {
    work: Arc<Workload>,
    fleet: Fleet<'a>,
    riders: Riders,
    feed: Feed<'a>,
    options: &'a Options,
}

impl Sources<'_> {
    /// Starts a second.
    fn rate(&self, stream: Stream) -> f64 {
        match stream {
            Stream::Fixes => self.fleet.batches() as f64 / self.options.interval.as_secs_f64(),
            Stream::Queries => self.options.queries,
            Stream::Rides => self.options.rides,
            Stream::Moves if self.options.monitors == 0 => 0.0,
            Stream::Moves => self.options.monitor_moves,
            Stream::Traffic => self.feed.requests_a_second,
        }
    }

    /// `count` is that of the stream's starts, with this one.
    fn start(&mut self, stream: Stream, count: u64, due: Instant, tasks: &mut JoinSet<()>) {
        let work = Arc::clone(&self.work);
        match stream {
            Stream::Fixes => {
                let batch = self.fleet.next_batch();
                tasks.spawn(async move { work.fixes(due, batch).await })
            }
            Stream::Queries => {
                let place = self.riders.place();
                tasks.spawn(async move { work.nearest(due, place).await })
            }
            Stream::Rides => {
                let (key, ends) = (format!("ride-{count}"), [self.riders.place(), self.riders.place()]);
                match self.riders.chance(self.options.keep) {
                    true => tasks.spawn(async move { _ = work.claim(due, key, ends[0]).await }),
                    false => tasks.spawn(async move { work.ride(due, key, ends).await }),
                }
            }
            Stream::Moves => {
                let (number, place) = ((count % u64::from(self.options.monitors)) as usize, self.riders.place());
                tasks.spawn(async move { work.move_monitor(due, number, place).await })
            }
            Stream::Traffic => {
                let rows = self.feed.next_rows();
                tasks.spawn(async move { work.traffic(due, rows).await })
            }
        };
    }
}

async fn send(mut sources: Sources<'_>, enough: impl Future<Output = ()>) -> Result<Report> {
    let (options, rates) = (sources.options, Stream::ALL.map(|stream| sources.rate(stream)));
    let (planned, how_long) = match options.until_stopped {
        true => (ENDLESS, "until stopped".into()),
        false => (options.duration, format!("for {:?}", options.duration)),
    };
    tracing::info!("placed {} vehicles; driving {how_long}", options.vehicles);
    let (mut under_way, [mut started, mut passed]) = (Stream::ALL.map(|_| JoinSet::new()), [[0; Stream::ALL.len()]; 2]);
    let (begun, mut starts, mut enough) = (Instant::now(), Schedule::new(planned, rates).pace(), pin!(enough));
    while let Some((stream, due)) = tokio::select! { start = starts.recv() => start, () = &mut enough => None } {
        let tasks = &mut under_way[stream as usize];
        std::iter::from_fn(|| tasks.try_join_next()).collect::<Result<(), _>>()?;
        passed[stream as usize] += 1;
        if tasks.len() >= usize::from(options.in_flight) {
            continue;
        }
        started[stream as usize] += 1;
        sources.start(stream, started[stream as usize], due, tasks);
    }
    let duration = if options.until_stopped { begun.elapsed() } else { planned };
    // What fell due just before a stop was not shed: the generator had no time to start it.
    let owed = Schedule::new(if options.until_stopped { duration.saturating_sub(GRACE) } else { planned }, rates);
    for tasks in under_way {
        tasks.join_all().await;
    }
    let mut report = sources.work.finish().await;
    report.duration = duration;
    let operations = [Operation::Fixes, Operation::Nearest, Operation::Claim, Operation::Move, Operation::Traffic];
    for (stream, operation) in Stream::ALL.into_iter().zip(operations) {
        let due = owed.total(stream).max(passed[stream as usize]);
        if due > 0 || !matches!(stream, Stream::Moves | Stream::Traffic) {
            report.operations.entry(operation).or_default().shed = due - started[stream as usize];
        }
    }
    Ok(report)
}
