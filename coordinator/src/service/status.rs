//! What an operator asks for: the state of the networks and their shards, the metrics and the query log.

use std::sync::Arc;

use futures_util::future::{join, join_all, join4};
use nearway_map::{Name, ShardId};
use nearway_protocol::{Address, CheckReady, Code, CountLostRows, Error, LastAppend, LearnedSummary, Result};
use nearway_runtime::bus::BusShards;

use super::admission::MAX_STREAMS;
use super::networks::Networks;
use super::state::Service;

/// Of one network.
pub struct Status {
    pub service: Arc<Service>,
    /// The objects of each shard, or why it does not answer.
    pub shards: Vec<Result<usize>>,
    /// The stored objects that lie off the road on this map. It and the next two are `None` if their owners are away.
    pub off_road: Option<usize>,
    /// The rows of traffic and profiles that fit no road.
    pub lost_rows: Option<usize>,
    pub learned: Option<LearnedSummary>,
    /// False if the store has failed the last write of any owner, and taken none since.
    pub is_writable: bool,
    /// An error if any owner is not ready.
    owners: Result<()>,
}

impl Status {
    /// The first reason why not everything is served.
    pub fn readiness(&self) -> Result<()> {
        let errors = self.shards.iter().filter_map(|it| it.as_ref().err()).chain(self.owners.as_ref().err());
        let in_network = |error: &Error| match self.service.network.label() {
            "" => error.clone(),
            name => error.clone().within(format_args!("the network {name:?}")),
        };
        errors.map(in_network).next().map_or(Ok(()), Err)
    }
}

impl Networks {
    pub async fn statuses(&self) -> Vec<Status> {
        let inspect = async |service: Arc<Service>| {
            let status = Arc::clone(&service).status(self).await;
            let is_superseded = status.shards.iter().any(|it| it.as_ref().is_err_and(Error::is_superseded))
                || status.owners.as_ref().is_err_and(Error::is_superseded);
            match service.successor() {
                Ok(successor) if is_superseded => successor.status(self).await,
                _ => status,
            }
        };
        join_all(self.all().into_iter().map(inspect)).await
    }

    pub async fn readiness(&self) -> Result<()> {
        self.statuses().await.iter().try_for_each(Status::readiness)
    }

    /// Whether owners are moving to new maps.
    pub fn is_swapping(&self) -> bool {
        self.router.is_swapping()
    }

    /// The metrics, in the text format of Prometheus.
    pub async fn render_metrics(&self) -> Result<String> {
        // Mailboxes are measured first, so that the status calls are not in them.
        let (mailboxes, statuses) = (self.router.queue_depths(), self.statuses().await);
        let streams = MAX_STREAMS - self.admission.streams.available_permits();
        self.metrics.overlay_fallbacks.inc_by(statuses.iter().map(|it| it.service.driver_cache.take_fallbacks()).sum());
        self.metrics.swapping.set(self.is_swapping().into());
        self.metrics.render(&statuses, &mailboxes, streams).map_err(|error| Code::Internal.because(error))
    }

    /// The node on which a shard is placed.
    pub fn host(&self, service: &Service, shard: ShardId) -> Option<Name> {
        self.router.host(service.network.version.actor(Address::Shard(shard)))
    }
}

impl Service {
    /// A probe must not wait for a swap, so owners are not asked during one.
    async fn status(self: Arc<Self>, networks: &Networks) -> Status {
        let inspect = async |shard| Ok(self.bus.call(Address::Shard(shard), CheckReady).await?);
        let ask_owners = async {
            let lost =
                self.call_all([Address::Live, Address::Profiles].into_iter().map(|owner| (owner, CountLostRows)));
            let ready = self.call_all(Address::all(0).map(|owner| (owner, CheckReady)));
            if networks.is_swapping() {
                None
            } else {
                Some(join4(ready, self.count_objects(), lost, self.learned()).await)
            }
        };
        let (shards, answers): (Vec<Result<usize>>, _) =
            join(join_all(self.map.shards().map(inspect)), ask_owners).await;
        // So that the first queries, and those after a quiet time, find the overlay up to date.
        let served = self.map.shards().filter(|shard| shards[shard.index()].is_ok());
        self.driver(&BusShards(&*self.bus)).refresh_overlay(served).await;
        let (off_road, lost_rows, learned) = Default::default();
        let status = Status { service: self, shards, off_road, lost_rows, learned, is_writable: true, owners: Ok(()) };
        let Some((ready, counts, lost, learned)) = answers else { return status };
        Status {
            off_road: counts.as_ref().ok().map(|counts| counts.iter().map(|count| count.off_road).sum()),
            lost_rows: lost.ok().map(|counts| counts.iter().sum()),
            learned: learned.ok(),
            is_writable: !ready.iter().flatten().max().is_some_and(|&last| LastAppend(last).has_failed()),
            owners: counts.and(ready.map_err(Error::from)).map(drop),
            ..status
        }
    }

    /// The source id of each junction near which searches have begun on this map, and how many.
    pub fn query_log(&self) -> impl Iterator<Item = (i64, u32)> {
        self.map.junctions().iter().map(|it| it.id).zip(self.query_log.counts()).filter(|&(_, count)| count > 0)
    }
}
