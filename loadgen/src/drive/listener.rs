//! Reads the events of all the monitors of a drive, on a thread of its own so that they hold up no request.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use serde::Deserialize;
use tokio::sync::oneshot;
use tokio::time::sleep;

use super::delays::{EventVehicle, delay};
use super::measures::Operation;
use super::report::Report;
use crate::client::{Failure, parse};
use crate::collection::Collection;
use crate::events::Event;
use crate::wire::Ended;

const RECONNECT_DELAY: Duration = Duration::from_millis(200);

pub fn monitor_id(number: usize) -> String {
    format!("rider-{number}")
}

/// What the two threads tell each other about a monitor.
#[derive(Debug, Default)]
pub struct Progress {
    /// The highest `seq` that has arrived.
    pub received: AtomicU64,
    /// The first `seq` at its present place, or the greatest number while it moves. A move is not a fix's doing.
    pub settled: AtomicU64,
}

/// Its thread ends when it is dropped.
pub struct Listener {
    stop: oneshot::Sender<()>,
    report: oneshot::Receiver<Report>,
}

#[derive(Deserialize)]
struct Answer<'a> {
    monitor: &'a str,
    #[serde(default)]
    seq: u64,
    results: Option<Vec<EventVehicle>>,
    error: Option<Failure>,
}

/// A monitor's last event with results.
#[derive(Clone, Default)]
struct Last {
    seq: u64,
    results: Vec<EventVehicle>,
    /// After a new connection or an error, the present answer may be one that has come before.
    may_repeat: bool,
    /// A stream numbers the errors that it makes itself, and may then be ahead of the next stream.
    has_failed: bool,
}

struct Reader {
    progress: Arc<[Progress]>,
    last: Vec<Last>,
    report: Report,
}

impl Listener {
    pub fn start(collection: &Collection, progress: Arc<[Progress]>) -> Result<Self> {
        let ((stop, stopped), (done, report)) = (oneshot::channel(), oneshot::channel());
        let (collection, runtime) =
            (collection.for_other_runtime(), tokio::runtime::Builder::new_current_thread().enable_all().build()?);
        let last = vec![Last::default(); progress.len()];
        let mut reader = Reader { progress, last, report: Report::new(collection.client.has_fallbacks()) };
        thread::spawn(move || {
            runtime.block_on(async {
                tokio::select! { () = reader.listen(&collection) => (), _ = stopped => () }
            });
            _ = done.send(reader.report);
        });
        Ok(Self { stop, report })
    }

    /// A report of the events alone.
    pub async fn finish(self) -> Result<Report> {
        drop(self.stop);
        self.report.await.context("the reader of events has failed")
    }
}

impl Reader {
    async fn listen(&mut self, collection: &Collection) {
        loop {
            let Err(failure) = self.read(collection).await;
            self.report.count_failure(Operation::Event, &failure);
            for last in &mut self.last {
                (last.may_repeat, last.seq) = (true, if std::mem::take(&mut last.has_failed) { 0 } else { last.seq });
            }
            sleep(RECONNECT_DELAY).await;
        }
    }

    async fn read(&mut self, collection: &Collection) -> Result<std::convert::Infallible, Failure> {
        let mut events = collection.events().await?;
        loop {
            match events.next().await? {
                Event::Result(data) => self.note(parse(data)?, SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default())?,
                Event::End(data) => self.report.broken_monitor(format!("{} has ended", parse::<Ended>(data)?.monitor)),
            }
        }
    }

    fn note(&mut self, Answer { monitor, seq, results, error }: Answer<'_>, now: Duration) -> Result<(), Failure> {
        let number = monitor.strip_prefix("rider-").and_then(|number| number.parse().ok());
        let number: usize = (number.filter(|&number| number < self.last.len()))
            .ok_or_else(|| Failure::new("bad_reply", format_args!("an event of {monitor}, which nobody made")))?;
        let (last, progress) = (&mut self.last[number], &self.progress[number]);
        let is_first = progress.received.fetch_max(seq, Relaxed) == 0;
        self.report.events += u64::from(!is_first);
        let Some(results) = results else {
            (last.may_repeat, last.has_failed) = (true, true);
            let failure =
                error.ok_or_else(|| Failure::new("bad_reply", "an event has neither results nor an error"))?;
            self.report.count_failure(Operation::Event, &failure);
            return Ok(());
        };
        if seq < last.seq || (seq == last.seq && !last.may_repeat) {
            self.report.broken_monitor(format!("seq of {monitor} went from {} to {seq}", last.seq));
        }
        if let Some(delay) = delay(&last.results, &results, now).filter(|_| last.seq >= progress.settled.load(Relaxed))
        {
            self.report.record(Operation::Event, delay, None);
        }
        (last.seq, last.results, last.may_repeat) = (seq, results, false);
        Ok(())
    }
}
