//! The embedded server: a cluster of one process, with a thread for each core in the place of nodes.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use futures_util::future::try_join_all;
use nearway_common::bus::{Bus, LocalBus};
use nearway_common::error::Error;
use nearway_common::map::Map;
use nearway_common::message::{Address, Fault, Inspect};
use nearway_common::store::{Log, Store};
use nearway_common::units::{Epoch, Timestamp};
use nearway_shard_node::actors::{self, Makings, Running, Surroundings, Threads};

use crate::cluster::placement;
use crate::progress;
use crate::service::Service;

/// The actors run until this is dropped.
pub struct Embedded {
    pub service: Arc<Service>,
    _threads: Threads,
    _actors: Vec<Running>,
}

impl Embedded {
    /// Builds the index and recovers what the store holds. It must be called within an actix `System`.
    pub async fn start(map: Arc<Map>, store: Arc<dyn Store>) -> Result<Self> {
        let (threads, bus) = (Threads::pool(None), Arc::new(LocalBus::default()));
        let cores: Vec<String> = (0..threads.count()).map(|core| format!("core-{core}")).collect();
        let placed =
            placement::place(map.shard_count(), &cores.iter().map(String::as_str).collect::<Vec<_>>(), |_| None);
        let around = Surroundings { map: Arc::clone(&map), bus: bus.clone(), store, clock: Arc::new(Timestamp::now) };
        let progress = progress::bar("Building the index", placed.len() as u64);
        let start = async |actor: Address| {
            let recover = async |log| anyhow::Ok(Makings::Owner(log, around.store.take_over(log).await?));
            let makings = match actor {
                Address::Registry => recover(Log::Registry).await?,
                Address::Live => recover(Log::Live).await?,
                Address::Profiles => recover(Log::Profiles).await?,
                Address::Directory(id) => recover(Log::Directory(id)).await?,
                Address::Shard(id) => {
                    Makings::Shard(threads.build(&map, id).await.context("the index cannot be built")?, Epoch(0))
                }
            };
            let thread = placed[actor.index()].unwrap_or_default();
            let running =
                actors::start(makings, &threads, thread, around.clone()).await.map_err(|fault| anyhow!(fault))?;
            bus.attach(actor, running.mailbox.clone());
            progress.inc(1);
            anyhow::Ok(running)
        };
        // These begin to call at once, and answer only when all below them has heard from them.
        let sources = [Address::Registry, Address::Live, Address::Profiles];
        let others = Address::all(map.shard_count()).filter(|actor| !sources.contains(actor));
        let mut running = try_join_all(others.map(&start)).await?;
        running.extend(try_join_all(sources.map(&start)).await?);
        for owner in [Address::Live, Address::Profiles] {
            bus.send(owner, Inspect.into()).await.map_err(Error::from)?;
        }
        // Claims that found a shard still starting reach it at the registry's next tick.
        while let Err(Fault::NotYet(_)) = bus.send(Address::Registry, Inspect.into()).await {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        let service = Service::new(map, bus)?;
        service.refresh_catalog().await?;
        Ok(Self { service: Arc::new(service), _threads: threads, _actors: running })
    }
}
