//! The threads that actors run on.

use std::sync::Arc;
use std::time::Duration;

use actix::Arbiter;
use nearway_engine::Shard;
use nearway_map::{Map, ShardId};
use nearway_runtime::schedule::Background;
use tokio::sync::oneshot;

pub enum Threads {
    /// Everything runs on the caller's thread, in a deterministic order.
    Current,
    Pool(Pool),
}

/// The threads stop when this is dropped.
pub struct Pool {
    /// The first is spare, and not counted.
    arbiters: Vec<Arbiter>,
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.arbiters.iter().for_each(|thread| _ = thread.stop());
        self.arbiters.drain(..).for_each(|thread| _ = thread.join());
    }
}

impl Threads {
    /// One for each core if no number is given. It must be called within an actix `System`.
    pub fn pool(count: Option<usize>) -> Self {
        let count = count.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from));
        let arbiters = (0..=count).map(|_| Arbiter::new()).collect();
        Self::Pool(Pool { arbiters })
    }

    pub fn count(&self) -> usize {
        match self {
            Self::Current => 1,
            Self::Pool(pool) => pool.arbiters.len() - 1,
        }
    }

    pub(super) fn background(&self) -> BackgroundThreads {
        BackgroundThreads { exist: matches!(self, Self::Pool(_)) }
    }

    /// Builds a shard's index. `None` if that panicked.
    pub async fn build(&self, map: &Arc<Map>, id: ShardId) -> Option<Box<Shard>> {
        let map = Arc::clone(map);
        self.background().run(Background::Index, move || Box::new(Shard::new(map, id))).await
    }

    /// Without a number, the work runs on the spare thread.
    pub(super) async fn run<T: Send + 'static>(
        &self,
        thread: Option<usize>,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Option<T> {
        let Self::Pool(pool) = self else { return Some(work()) };
        let (sender, outcome) = oneshot::channel();
        pool.arbiters[thread.map_or(0, |thread| 1 + thread % self.count())].spawn_fn(move || _ = sender.send(work()));
        outcome.await.ok()
    }
}

/// Runs long work off the actors' threads, so that they keep answering.
#[derive(Clone, Copy)]
pub(super) struct BackgroundThreads {
    exist: bool,
}

impl BackgroundThreads {
    /// `None` if the work panicked.
    pub async fn run<T: Send + 'static>(
        self,
        pool: Background,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Option<T> {
        if self.exist {
            return pool.run(work).await;
        }
        // With one thread too, other messages must be able to come while the work is under way.
        tokio::time::sleep(Duration::from_millis(1)).await;
        Some(work())
    }
}
