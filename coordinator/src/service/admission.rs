//! Admission control: how many requests of each costly kind may run or wait. The rest are shed as `overloaded`.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Instant;

use nearway_protocol::{Code, Result};
use nearway_runtime::metrics::WAITS;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// Concurrent searches of one request: enough to keep every core busy.
pub const MAX_SEARCHES_IN_FLIGHT: usize = 64;
/// Together with the searches of batches, this is less than an actor's mailbox holds. A search that met a full mailbox
/// in its second shard would waste its work in the first, and a busy shard would shed cheap searches for costly ones.
pub const MAX_SEARCHES: usize = 2048;
pub const MAX_STREAMS: usize = 1024;
/// Each takes a thread, and only the last to begin can succeed.
const MAX_PROFILE_UPLOADS: usize = 4;
/// Each takes a thread.
const MAX_LONG_TRAFFIC_FEEDS: usize = 64;
/// Each takes a thread, and memory for the map's roads and its own vehicles.
const MAX_HISTORY_UPLOADS: usize = 4;
/// Each holds one owner's state in memory at a time.
const MAX_BACKUPS: usize = 2;

/// The limits of one coordinator, for all its networks together.
pub struct Admission {
    pub searches: Semaphore,
    pub streams: Arc<Semaphore>,
    pub profile_uploads: Arc<Semaphore>,
    pub long_traffic_feeds: Arc<Semaphore>,
    pub history_uploads: Arc<Semaphore>,
    pub backups: Arc<Semaphore>,
    /// Batches of queries, assignments and small matrices.
    pub batches: Queue,
    /// Weighed in bytes, so that many small writes can wait for the store together. A full queue takes about a second.
    pub bulk_writes: Queue,
    /// A listing of roads reads the whole map and takes tens of megabytes.
    pub road_listings: Queue,
    /// Each that runs takes a thread.
    pub matches: Queue,
    /// Each that runs takes up to 80 MB beside its reply.
    pub matrices: Queue,
    /// Each that runs takes up to a few hundred bytes for each of its segments.
    pub long_routes: Queue,
    /// Each that runs takes a thread, to check its polygons.
    pub zone_writes: Queue,
}

impl Default for Admission {
    fn default() -> Self {
        Self {
            searches: Semaphore::new(MAX_SEARCHES),
            streams: Semaphore::new(MAX_STREAMS).into(),
            profile_uploads: Semaphore::new(MAX_PROFILE_UPLOADS).into(),
            long_traffic_feeds: Semaphore::new(MAX_LONG_TRAFFIC_FEEDS).into(),
            history_uploads: Semaphore::new(MAX_HISTORY_UPLOADS).into(),
            backups: Semaphore::new(MAX_BACKUPS).into(),
            batches: Queue::new("batches", 1..=1, 16, 256),
            bulk_writes: Queue::new("bulk writes", 4 << 10..=256 << 10, 2 << 20, 32 << 20),
            road_listings: Queue::new("listings of roads", 1..=1, 2, 32),
            matches: Queue::new("matches", 1..=1, 8, 256),
            matrices: Queue::new("large matrices", 1..=1, 4, 32),
            long_routes: Queue::new("long routes", 1..=1, 4, 256),
            zone_writes: Queue::new("writes of zones", 1..=1, 4, 256),
        }
    }
}

/// Bounds the total weight of the requests that run, and of those that run or wait.
pub struct Queue {
    subject: &'static str,
    /// A request's weight is clamped to this range.
    weights: RangeInclusive<usize>,
    running: Arc<Semaphore>,
    admitted: Arc<Semaphore>,
}

/// A running request's share of a [`Queue`], until it is dropped.
pub struct Slot {
    admitted: OwnedSemaphorePermit,
    running: Option<OwnedSemaphorePermit>,
}

impl Queue {
    fn new(subject: &'static str, weights: RangeInclusive<usize>, running: usize, admitted: usize) -> Self {
        Self { subject, weights, running: Semaphore::new(running).into(), admitted: Semaphore::new(admitted).into() }
    }

    /// Waits until the request may run, or fails at once if the queue is full.
    pub async fn enter(&self, weight: usize) -> Result<Slot> {
        let weight = weight.clamp(*self.weights.start(), *self.weights.end());
        let full = |_| Code::Overloaded.because(format!("too many {} are under way", self.subject));
        let admitted = Arc::clone(&self.admitted).try_acquire_many_owned(weight as u32).map_err(full)?;
        let mut slot = Slot { admitted, running: None };
        self.requeue(&mut slot).await;
        Ok(slot)
    }

    /// Lets the waiting requests run first.
    pub async fn requeue(&self, slot: &mut Slot) {
        slot.running = None;
        let began = Instant::now();
        // This fails only on a closed semaphore, and none is ever closed.
        slot.running = Arc::clone(&self.running).acquire_many_owned(slot.admitted.num_permits() as u32).await.ok();
        WAITS.admission.observe(began.elapsed().as_secs_f64());
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn one_runs_one_waits_and_the_next_is_shed_until_a_slot_is_free() {
        let queue = Queue::new("tests", 1..=2, 2, 4);
        let (mut first, mut second) = (queue.enter(99).now_or_never().unwrap().unwrap(), Box::pin(queue.enter(2)));
        assert!(second.as_mut().now_or_never().is_none());
        assert_eq!(queue.enter(0).now_or_never().unwrap().err().unwrap().code, Code::Overloaded);
        assert!(queue.requeue(&mut first).now_or_never().is_none());
        assert!(second.now_or_never().unwrap().is_ok());
        assert!(queue.enter(2).now_or_never().unwrap().is_ok());
    }
}
