//! What an operator asks for: the state of the shards, the metrics and the query log.

use futures_util::future::{join, join_all, join3};
use nearway_map::{Name, ShardId};
use nearway_protocol::{Address, CheckReady, Code, LastAppend, Result};
use nearway_runtime::bus::BusShards;

use super::admission::MAX_STREAMS;
use super::state::Service;

#[derive(Debug)]
pub struct Status {
    /// The objects of each shard, or why it does not answer.
    pub shards: Vec<Result<usize>>,
    /// The stored objects that lie off the road on this map, or why a directory does not answer.
    pub off_road: Result<usize>,
    /// False if the store has failed the last write of any owner, and taken none since.
    pub is_writable: bool,
    /// An error if any owner is not ready.
    owners: Result<()>,
}

impl Status {
    /// The first reason why not everything is served.
    pub fn readiness(self) -> Result<()> {
        self.shards.into_iter().chain([self.off_road]).try_for_each(|answer| answer.map(drop)).and(self.owners)
    }
}

impl Service {
    pub async fn status(&self) -> Status {
        let inspect = async |actor: Address| Ok(self.bus.call(actor, CheckReady).await?);
        let (shards, owners, collections) = join3(
            join_all(self.map.shards().map(Address::Shard).map(&inspect)),
            self.call_all(Address::all(0).map(|owner| (owner, CheckReady))),
            self.collections(),
        )
        .await;
        // So that the first queries, and those after a quiet time, find the overlay up to date.
        let served = self.map.shards().filter(|shard| shards[shard.index()].is_ok());
        self.driver(&BusShards(&*self.bus)).refresh_overlay(served).await;
        let off_road = collections.map(|all| all.iter().map(|overview| overview.off_road).sum());
        let is_writable = !owners.iter().flatten().max().is_some_and(|&last| LastAppend(last).has_failed());
        Status { shards, off_road, is_writable, owners: owners.map(drop).map_err(Into::into) }
    }

    /// The metrics, in the text format of Prometheus.
    pub async fn render_metrics(&self) -> Result<String> {
        // Mailboxes are measured first, so that the status calls are not in them.
        let (mailboxes, (status, learned)) = (self.bus.queue_depths(), join(self.status(), self.learned()).await);
        learned.into_iter().for_each(|summary| self.metrics.set_learned(summary));
        let streams = MAX_STREAMS - self.admission.streams.available_permits();
        self.metrics.overlay_fallbacks.inc_by(self.driver_cache.take_fallbacks());
        self.metrics.store_writable.set(status.is_writable.into());
        self.metrics.render(&status.shards, &mailboxes, streams).map_err(|error| Code::Internal.because(error))
    }

    /// The source id of each junction near which searches have begun, and how many.
    pub fn query_log(&self) -> impl Iterator<Item = (i64, u32)> {
        self.map.junctions().iter().map(|it| it.id).zip(self.query_log.counts()).filter(|&(_, count)| count > 0)
    }

    /// The node on which a shard is placed.
    pub fn host(&self, shard: ShardId) -> Option<Name> {
        self.bus.host(Address::Shard(shard))
    }
}
