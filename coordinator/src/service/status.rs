//! Which shards are served, and how many objects each holds.

use futures_util::future::join_all;
use nearway_common::error::Result;
use nearway_common::message::{Address, Inspect};

use super::Service;

#[derive(Debug)]
pub struct Status {
    /// The objects of each shard, or why it does not answer.
    pub shards: Vec<Result<usize>>,
    /// The stored objects that lie off the road on this map, or why a directory does not answer.
    pub off_road: Result<usize>,
}

impl Status {
    /// The first reason why not everything is served.
    pub fn readiness(self) -> Result<()> {
        self.shards.into_iter().chain([self.off_road]).try_for_each(|answer| answer.map(drop))
    }
}

impl Service {
    pub async fn status(&self) -> Status {
        let shards = join_all(self.map.shards().map(|shard| self.bus.call(Address::Shard(shard), Inspect))).await;
        Status {
            shards: shards.into_iter().map(|answer| Ok(answer?)).collect(),
            off_road: self.collections().await.map(|all| all.iter().map(|overview| overview.off_road).sum()),
        }
    }
}
