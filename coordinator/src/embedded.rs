//! The embedded server: a cluster of one process, with a thread for each core in the place of nodes.

use std::sync::Arc;

use actix::Arbiter;
use anyhow::Result;
use futures_util::future::try_join_all;
use nearway_common::bus::LocalBus;
use nearway_common::map::Map;
use nearway_common::message::Address;
use nearway_common::store::Store;
use nearway_shard_node::actors::{self, Surroundings};

use crate::service::Service;
use crate::{placement, progress};

/// The actors run until this is dropped.
pub struct Embedded {
    pub service: Arc<Service>,
    _threads: Threads,
}

struct Threads(Vec<Arbiter>);

impl Drop for Threads {
    fn drop(&mut self) {
        self.0.iter().for_each(|thread| _ = thread.stop());
        self.0.drain(..).for_each(|thread| _ = thread.join());
    }
}

impl Embedded {
    /// Builds the index and recovers what the store holds. It must be called within an actix `System`.
    pub async fn start(map: Arc<Map>, store: Arc<dyn Store>) -> Result<Self> {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let threads = Threads((0..cores).map(|_| Arbiter::new()).collect());
        let placed =
            placement::place(map.shard_count(), &(0..cores).map(|core| format!("core-{core}")).collect::<Vec<_>>());
        let bus = Arc::new(LocalBus::default());
        let around = Surroundings { map: Arc::clone(&map), bus: bus.clone(), store };
        let progress = progress::bar("Building the index", placed.len() as u64);
        let start = async |&(actor, thread): &(Address, usize)| {
            bus.attach(actor, actors::start(actor, &threads.0[thread].handle(), around.clone()).await?);
            progress.inc(1);
            anyhow::Ok(())
        };
        // Directories call no shard before the registry has briefed them.
        let (registry, others): (Vec<_>, Vec<_>) = placed.iter().partition(|(actor, _)| *actor == Address::Registry);
        try_join_all(others.into_iter().map(&start)).await?;
        try_join_all(registry.into_iter().map(&start)).await?;
        let service = Service::new(map, bus)?;
        service.refresh_catalog().await?;
        Ok(Self { service: Arc::new(service), _threads: threads })
    }
}
