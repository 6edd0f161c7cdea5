//! The embedded server: a cluster of one process, with a thread for each core in the place of nodes.
//!
//! An actor that ends, as after a panic, is started again: an owner from its log, and a shard from the owners.

use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use futures_util::future::try_join_all;
use nearway_import::progress;
use nearway_map::{Clock, Epoch, Map, NetworkId, Timestamp};
use nearway_protocol::{Address, CheckReady, Error, Fault};
use nearway_runtime::bus::{Bus, LocalBus};
use nearway_runtime::store::Store;
use nearway_shard_node::actors::{self, ACTOR_METRICS, ActorEnv, ActorHandle, InitialState, Threads};

use crate::cluster::placement;
use crate::service::Service;
use crate::tasks;

/// The backoff before a restart, so that an actor that keeps failing does not occupy a core.
const MIN_BACKOFF: Duration = Duration::from_millis(200);
const MAX_BACKOFF: Duration = Duration::from_secs(8);

/// The actors run until this is dropped.
pub struct Embedded {
    pub service: Arc<Service>,
    _host: Rc<Host>,
}

struct Host {
    threads: Threads,
    bus: Arc<LocalBus>,
    env: ActorEnv,
    /// The thread of each actor.
    placed: Vec<Option<usize>>,
}

impl Host {
    async fn start(&self, actor: Address, epoch: Epoch) -> Result<ActorHandle> {
        let Self { threads, bus, env, placed } = self;
        let initial = match actors::log_of(actor, NetworkId::default()) {
            Ok(log) => InitialState::Owner(log, env.store.take_over(log).await?),
            Err(id) => {
                InitialState::Shard(threads.build(&env.map, id).await.context("the index cannot be built")?, epoch)
            }
        };
        let thread = placed[actor.index()].unwrap_or_default();
        let running = actors::start(initial, threads, thread, env.clone()).await.map_err(|fault| anyhow!(fault))?;
        bus.attach(actor, running.mailbox.clone());
        Ok(running)
    }
}

/// Restarts an actor whenever it stops, until the host is dropped.
async fn supervise(host: Weak<Host>, actor: Address, mut running: ActorHandle) -> Option<()> {
    for run in 1.. {
        running.ended().await;
        host.upgrade()?;
        ACTOR_METRICS.count_restart(actor);
        tracing::warn!("{actor} has stopped, and is started again");
        let mut pause = MIN_BACKOFF;
        running = loop {
            tokio::time::sleep(pause).await;
            match host.upgrade()?.start(actor, Epoch(run)).await {
                Ok(running) => break running,
                Err(fault) => tracing::error!("{actor} cannot start: {fault:#}"),
            }
            pause = MAX_BACKOFF.min(2 * pause);
        };
    }
    None
}

impl Embedded {
    /// Builds the index and recovers what the store holds. It must be called within an actix `System`.
    pub async fn start(map: Arc<Map>, store: Arc<dyn Store>) -> Result<Self> {
        Self::with_clock(map, store, Arc::new(Timestamp::now)).await
    }

    async fn with_clock(map: Arc<Map>, store: Arc<dyn Store>, clock: Clock) -> Result<Self> {
        let (threads, bus) = (Threads::pool(None), Arc::new(LocalBus::default()));
        let cores: Vec<String> = (0..threads.count()).map(|core| format!("core-{core}")).collect();
        let placed =
            placement::place(map.shard_count(), &cores.iter().map(String::as_str).collect::<Vec<_>>(), |_| None);
        let env = ActorEnv { map: Arc::clone(&map), bus: bus.clone(), store, clock };
        let progress = progress::bar("Building the index", placed.len() as u64);
        let host = Rc::new(Host { threads, bus: Arc::clone(&bus), env, placed });
        let start = async |actor: Address| {
            let running = host.start(actor, Epoch(0)).await?;
            tasks::spawn(supervise(Rc::downgrade(&host), actor, running));
            progress.inc(1);
            anyhow::Ok(())
        };
        // These owners send updates at once, and are ready only when the others have them, so they start last.
        let sources = [Address::Registry, Address::Live, Address::Profiles, Address::Learned];
        try_join_all(Address::all(map.shard_count()).filter(|actor| !sources.contains(actor)).map(&start)).await?;
        try_join_all(sources.map(&start)).await?;
        for owner in [Address::Live, Address::Profiles, Address::Learned] {
            bus.send(owner, CheckReady.into()).await.map_err(Error::from)?;
        }
        // Claims that found a shard still starting reach it at the registry's next tick.
        while let Err(Fault::NotYet(_)) = bus.send(Address::Registry, CheckReady.into()).await {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        let service = Service::new(map, bus)?;
        service.refresh_catalog().await?;
        Ok(Self { service: Arc::new(service), _host: host })
    }
}

#[cfg(test)]
mod tests {
    use std::panic::AssertUnwindSafe;
    use std::sync::atomic::{AtomicUsize, Ordering};

    use futures_util::FutureExt;
    use nearway_import::MapOptions;
    use nearway_map::network::{Network, Node};
    use nearway_map::{Location, Millis, Span};
    use nearway_protocol::ObjectEdit;
    use nearway_runtime::store::EmbeddedStore;

    use super::*;
    use crate::service::{ClaimTarget, NearestQuery};

    /// Every actor reads the clock for each message, so one that panics strikes whichever is at work.
    #[test]
    fn after_panics_in_any_actors_every_answer_is_right_or_an_error_and_soon_all_is_served_again() {
        let nodes = (0..40).map(|id| Node { id, point: Default::default() }).collect();
        let street = Network::from_arcs(nodes, false, (1..40).map(|to| (to - 1, to, Millis(1000))));
        let map = nearway_import::build(&street, &MapOptions { shards: Some(4), ..MapOptions::default() }).unwrap();
        let (folder, panics_due) = (tempfile::tempdir().unwrap(), Arc::new(AtomicUsize::new(0)));
        let due = Arc::clone(&panics_due);
        let clock =
            Arc::new(move || match due.fetch_update(Ordering::SeqCst, Ordering::SeqCst, |n| n.checked_sub(1)) {
                Ok(_) => std::panic::resume_unwind(Box::new("on purpose")),
                Err(_) => Timestamp::now(),
            });
        let store = Arc::new(EmbeddedStore::open(folder.path()).unwrap());
        let scenario = async {
            let embedded = Embedded::with_clock(Arc::new(map), store, clock).await.unwrap();
            let service = &embedded.service;
            let cab = |n: i64| ObjectEdit::at(n.to_string(), Location::Node(n));
            service.write_many("cabs", &[3, 14, 25, 36].map(cab)).await.unwrap();
            service
                .claim("cabs", &"ride".into(), &ClaimTarget::Object("25".into()), Span::from_seconds(3600))
                .await
                .unwrap();
            let query = &NearestQuery::new(Location::Node(39), 10);
            let mut refused = 0;
            for count in [1, 1, 5, 40] {
                panics_due.store(count, Ordering::SeqCst);
                loop {
                    match AssertUnwindSafe(service.nearest("cabs", query)).catch_unwind().await {
                        Ok(Ok(answered)) => {
                            let found: Vec<_> = answered.nearest.hits.iter().map(|hit| hit.eta.0 / 1000).collect();
                            assert_eq!(found, [3, 25, 36]);
                            if panics_due.load(Ordering::SeqCst) == 0 && service.status().await.readiness().is_ok() {
                                break;
                            }
                        }
                        _ => refused += 1,
                    }
                    tokio::time::sleep(Duration::from_millis(5)).await;
                }
            }
            assert!(refused > 0);
            while service.write_many("cabs", &[cab(39)]).await.is_err() {
                tokio::time::sleep(MIN_BACKOFF).await;
            }
            let nearest = loop {
                match service.nearest("cabs", query).await {
                    Ok(answered) => break answered.nearest,
                    Err(_) => tokio::time::sleep(MIN_BACKOFF).await,
                }
            };
            assert_eq!(nearest.hits.iter().map(|hit| &hit.object.id).collect::<Vec<_>>(), ["39", "36", "14", "3"]);
        };
        let within_limit = async { tokio::time::timeout(Duration::from_secs(120), scenario).await };
        actix::System::new().block_on(within_limit).expect("the server did not recover");
    }
}
