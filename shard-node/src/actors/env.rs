//! What every actor gets from its process.

use std::sync::Arc;
use std::time::Duration;

use nearway_engine::monitor;
use nearway_map::{Clock, Name};
use nearway_protocol::{ActorId, Address, Caller, Maps, NetworkMap, Request};
use nearway_runtime::bus::{Bus, Router};
use nearway_runtime::store::Store;

/// How often an owner drops what has expired, and a shard updates its monitors.
pub const TICK: Duration = Duration::from_millis(monitor::TICK.0 as u64);
const MAX_BACKOFF: Duration = Duration::from_millis(800);

/// Of one actor.
#[derive(Clone)]
pub struct ActorEnv {
    pub network: NetworkMap,
    /// The names of all networks.
    pub names: Vec<Name>,
    pub bus: Arc<dyn Bus>,
    pub store: Arc<dyn Store>,
    pub clock: Clock,
}

/// Of all actors in a process.
pub struct ProcessEnv {
    pub router: Arc<dyn Router>,
    pub store: Arc<dyn Store>,
    pub clock: Clock,
}

impl ProcessEnv {
    /// `None` if the actor is for another map. The registry is for none, and gets the first.
    pub fn for_actor(&self, actor: ActorId, maps: &Maps) -> Option<ActorEnv> {
        let network = maps.networks().iter().find(|it| it.version == actor.network || actor == ActorId::REGISTRY)?;
        Some(ActorEnv {
            network: network.clone(),
            names: maps.networks().iter().map(|it| it.name.clone()).collect(),
            bus: Arc::clone(&self.router).bus(Caller::Actor, network),
            store: Arc::clone(&self.store),
            clock: Arc::clone(&self.clock),
        })
    }
}

/// Repeats a call, with exponential backoff, until it succeeds.
pub async fn retry_until_ok(bus: Arc<dyn Bus>, to: Address, request: Request) {
    let mut pause = TICK;
    while bus.send(to, request.clone()).await.is_err() {
        tokio::time::sleep(pause).await;
        pause = MAX_BACKOFF.min(2 * pause);
    }
}
