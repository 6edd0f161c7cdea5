//! The threads that actors run on.

use std::sync::Arc;

use actix::Arbiter;
use nearway_common::map::Map;
use nearway_common::units::ShardId;
use tokio::sync::{Semaphore, oneshot};

use crate::shard::Shard;

pub enum Threads {
    /// Everything runs on the caller's thread, in an order that repeats.
    Current,
    Pool(Pool),
}

/// The threads stop when this is dropped.
pub struct Pool {
    arbiters: Vec<Arbiter>,
    builders: Arc<Semaphore>,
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
        let arbiters = (0..count).map(|_| Arbiter::new()).collect();
        Self::Pool(Pool { arbiters, builders: Arc::new(Semaphore::new(count)) })
    }

    pub fn count(&self) -> usize {
        match self {
            Self::Current => 1,
            Self::Pool(pool) => pool.arbiters.len(),
        }
    }

    /// Builds a shard's index aside, so that the running actors go on answering. `None` if that panicked.
    pub async fn build(&self, map: &Arc<Map>, id: ShardId) -> Option<Box<Shard>> {
        let map = Arc::clone(map);
        let build = move || Box::new(Shard::new(map, id));
        let Self::Pool(pool) = self else { return Some(build()) };
        let turn = Arc::clone(&pool.builders).acquire_owned().await.ok()?;
        tokio::task::spawn_blocking(move || (build(), turn).0).await.ok()
    }

    pub(super) async fn run<T: Send + 'static>(
        &self,
        thread: usize,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Option<T> {
        let Self::Pool(pool) = self else { return Some(work()) };
        let (sender, outcome) = oneshot::channel();
        pool.arbiters[thread % pool.arbiters.len()].spawn_fn(move || _ = sender.send(work()));
        outcome.await.ok()
    }
}
