//! One drive from start to end: it places the fleet, starts each piece of work when it is due, and audits the server.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use nearway_map::Map;
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::fleet::{FixSource, Fleet, Riders};
use super::listener::Listener;
use super::options::Options;
use super::progress::ProgressLine;
use super::replay::Replay;
use super::report::Report;
use super::schedule::{Arrivals, GRACE, Schedule, Stream};
use super::stop::Stop;
use super::traffic::Feed;
use super::work::Workload;
use crate::collection::Collection;

/// The duration of a drive that goes on until it is stopped.
const ENDLESS: Duration = Duration::from_secs(10 * 365 * 86_400);

/// Where the work of each stream comes from. It outlasts a drive, so that the steps of a search share one fleet.
pub struct Generator<'a> {
    map: &'a Map,
    fixes: Box<dyn FixSource + 'a>,
    riders: Riders,
    feed: Feed<'a>,
    /// How many have begun. It numbers the claims.
    rides: u64,
    /// `None` until stopped.
    duration: Option<Duration>,
    pub stop: Stop<'a>,
}

/// The work of one stream.
#[derive(Default)]
struct Tasks {
    in_flight: JoinSet<()>,
    started: u64,
    shed: u64,
}

impl<'a> Generator<'a> {
    pub fn new(map: &'a Map, options: &Options, stop: Stop<'a>) -> Result<Self> {
        let mut duration = options.duration;
        let (riders, fixes): (_, Box<dyn FixSource>) = match &options.replay {
            Some(path) => {
                let replay = Replay::read(path, map, options)?;
                duration = duration.or((!options.until_stopped).then(|| replay.duration()));
                (Riders::among(replay.locations(), options.seed), Box::new(replay))
            }
            None => (Riders::new(map, options.hot_spots, options.seed), Box::new(Fleet::new(map, options))),
        };
        Ok(Self { map, fixes, riders, feed: Feed::new(map, options), rides: 0, duration, stop })
    }

    /// Fails if the load cannot begin. Once it has, there is a report.
    pub async fn drive(&mut self, collection: &Collection, options: &Options) -> Result<Report> {
        let work = Arc::new(Workload::new(collection, options));
        let listener = self.prepare(&work, options).await?;
        self.send(&work, options).await?;
        let mut report = std::mem::take(&mut *work.report());
        self.stop.unless_interrupted(work.audit(&mut report)).await;
        if let Some(listener) = listener {
            report.add_events(listener.finish().await?);
        }
        report.is_interrupted = self.stop.has_interrupted();
        report.missed = options.objectives.missed(&report.operations);
        Ok(report)
    }

    /// Waits for an answer about every vehicle and from every shard, so no backlog is left when the load begins.
    async fn prepare(&mut self, work: &Workload, options: &Options) -> Result<Option<Listener>> {
        let prepare = async {
            let mut vehicles = 0;
            for batch in self.fixes.placement(options.vehicles) {
                work.place(&batch).await.context("cannot place the fleet")?;
                vehicles += batch.vehicles.len();
            }
            work.warm_up(self.map).await;
            let listener = work.monitors.place(&mut self.riders).await?;
            let how_long = self.duration.map_or("until stopped".into(), |duration| format!("for {duration:?}"));
            tracing::info!("placed {vehicles} vehicles; driving {how_long}");
            Ok(listener)
        };
        self.stop.before_signal(prepare).await.context("interrupted")?
    }

    fn arrivals(&self, stream: Stream, options: &Options) -> Arrivals {
        Arrivals::PerSecond(match stream {
            Stream::Fixes => return self.fixes.arrivals(),
            Stream::Queries => options.queries / f64::from(options.query_batch),
            Stream::Rides => options.rides,
            Stream::Moves if options.monitors == 0 => 0.0,
            Stream::Moves => options.monitor_moves,
            Stream::Traffic => self.feed.requests_a_second,
        })
    }

    async fn send(&mut self, work: &Arc<Workload>, options: &Options) -> Result<()> {
        let arrivals = Stream::ALL.map(|stream| self.arrivals(stream, options));
        let (planned, mut streams) = (self.duration.unwrap_or(ENDLESS), Stream::ALL.map(|_| Tasks::default()));
        let _progress = ProgressLine::start(Arc::clone(work), self.duration);
        let (begun, mut starts) = (Instant::now(), Schedule::new(planned, arrivals.clone()).pace()?);
        let is_complete = loop {
            let (stream, due) = match self.stop.before_signal(starts.recv()).await {
                Some(Some(start)) => start,
                end => break end.is_some() && self.duration.is_some(),
            };
            let tasks = &mut streams[stream as usize];
            std::iter::from_fn(|| tasks.in_flight.try_join_next()).collect::<Result<(), _>>()?;
            if tasks.in_flight.len() < usize::from(options.in_flight) {
                self.start(stream, due, tasks, Arc::clone(work), options);
                tasks.started += 1;
            } else {
                work.report().measures(stream.operation()).shed += 1;
                tasks.shed += 1;
            }
        };
        let duration = if is_complete { planned } else { begun.elapsed().min(planned) };
        // What fell due just before a stop was not shed: the generator had no time to start it.
        let owed = Schedule::new(if is_complete { planned } else { duration.saturating_sub(GRACE) }, arrivals);
        if self.stop.unless_interrupted(join(&mut streams)).await.is_none() {
            _ = timeout(GRACE, join(&mut streams)).await;
        }
        let mut report = work.report();
        report.duration = duration;
        for (stream, tasks) in Stream::ALL.into_iter().zip(streams) {
            let due = owed.total(stream).max(tasks.started + tasks.shed);
            if due > 0 || !matches!(stream, Stream::Moves | Stream::Traffic) {
                report.measures(stream.operation()).settle(due, tasks.started, GRACE);
            }
        }
        Ok(())
    }

    fn start(&mut self, stream: Stream, due: Instant, tasks: &mut Tasks, work: Arc<Workload>, options: &Options) {
        let in_flight = &mut tasks.in_flight;
        match stream {
            Stream::Fixes => {
                let batch = self.fixes.batch((tasks.started + tasks.shed) as usize);
                in_flight.spawn(async move { work.fixes(due, batch).await })
            }
            Stream::Queries => {
                let places: Vec<_> = (0..options.query_batch).map(|_| self.riders.place()).collect();
                let number = tasks.started;
                in_flight.spawn(async move { work.nearest(due, number, &places).await })
            }
            Stream::Rides => {
                self.rides += 1;
                let (key, ends) = (format!("ride-{}", self.rides), [self.riders.place(), self.riders.place()]);
                match self.riders.chance(options.keep) {
                    true => in_flight.spawn(async move { _ = work.claim(due, key, ends[0]).await }),
                    false => in_flight.spawn(async move { work.ride(due, key, ends).await }),
                }
            }
            Stream::Moves => {
                let (number, place) = ((tasks.started % u64::from(options.monitors)) as usize, self.riders.place());
                in_flight.spawn(async move { work.move_monitor(due, number, place).await })
            }
            Stream::Traffic => {
                let rows = self.feed.next_rows();
                in_flight.spawn(async move { work.traffic(due, rows).await })
            }
        };
    }
}

async fn join(streams: &mut [Tasks]) {
    for tasks in streams {
        while tasks.in_flight.join_next().await.is_some() {}
    }
}
