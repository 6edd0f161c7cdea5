//! The embedded server: a cluster of one process, with a thread for each core in the place of nodes.

mod host;

use std::rc::{Rc, Weak};
use std::sync::Arc;

use anyhow::{Result, ensure};
use futures_util::future::{join_all, try_join_all};
use nearway_import::progress;
use nearway_map::{Clock, Map, Timestamp};
use nearway_protocol::{ActorId, Address, Code, Maps, Stage, Swap, Topology};
use nearway_runtime::cluster::{FixedMaps, MapSource};
use nearway_runtime::store::Store;

use self::host::{Host, MAX_BACKOFF, MIN_BACKOFF};
use crate::service::{Networks, ReloadRequests};
use crate::tasks;

/// The actors run until this is dropped.
pub struct Embedded {
    pub networks: Arc<Networks>,
    _host: Rc<Host>,
}

impl Embedded {
    /// Builds the indexes and recovers what the store holds. It must be called within an actix `System`.
    pub async fn start(maps: Maps, source: Arc<dyn MapSource>, store: Arc<dyn Store>) -> Result<Self> {
        Self::with_clock(maps, source, store, Arc::new(Timestamp::now)).await
    }

    /// For one map that is never replaced.
    pub async fn on_map(map: Arc<Map>, store: Arc<dyn Store>) -> Result<Self> {
        let maps = Maps::single(map)?;
        Self::start(maps.clone(), Arc::new(FixedMaps(maps)), store).await
    }

    async fn with_clock(maps: Maps, source: Arc<dyn MapSource>, store: Arc<dyn Store>, clock: Clock) -> Result<Self> {
        let (host, layout) = (Host::new(Arc::clone(&store), clock), maps.layout());
        host.router.set_topology(Topology { serving: layout.clone(), swap: None });
        let progress = progress::bar("Building the index", layout.actors().count() as u64);
        // The others find their logs through the registry. Each sends its state at once, so its receivers start before it.
        let turn = |actor: &ActorId| match actor.address {
            Address::Registry => 0,
            Address::Shard(_) => 1,
            Address::Directory(_) | Address::DirectoryIn(..) | Address::Monitors => 2,
            Address::Live | Address::Profiles | Address::Learned => 3,
        };
        for now in 0..4 {
            let jobs = host.jobs(&maps, layout.actors().filter(|actor| turn(actor) == now));
            try_join_all(jobs.into_iter().map(async |job| host.start(job).await.map(|()| progress.inc(1)))).await?;
        }
        host.await_ready(&maps, layout.actors()).await?;
        let (networks, requests) = Networks::new(&maps, host.router.clone(), store)?;
        networks.first().refresh_catalog().await?;
        tasks::spawn(answer_reloads(
            Rc::downgrade(&host),
            Arc::downgrade(&networks),
            (maps, networks.checked(source)),
            requests,
        ));
        Ok(Self { networks, _host: host })
    }
}

async fn answer_reloads(
    host: Weak<Host>,
    networks: std::sync::Weak<Networks>,
    (mut maps, source): (Maps, Arc<dyn MapSource>),
    mut requests: ReloadRequests,
) -> Option<()> {
    let mut waiting = Vec::new();
    while requests.recv_many(&mut waiting, usize::MAX).await > 0 {
        let (host, networks) = (host.upgrade()?, networks.upgrade()?);
        let reload = async {
            let mut next = source.read().await.map_err(anyhow::Error::msg)?;
            if next.layout() != maps.layout() {
                next.share_with(&maps);
                swap(&host, &networks, &maps, &next).await?;
                maps = next;
            }
            source.commit(maps.layout());
            anyhow::Ok(())
        };
        let outcome = reload.await.map_err(|error| Code::ReloadFailed.because(format!("{error:#}")));
        waiting.drain(..).for_each(|request| _ = request.send(outcome.clone()));
    }
    None
}

/// The old shards need no stage to close in, since all requests turn to the new actors in one step.
async fn swap(host: &Rc<Host>, networks: &Networks, old: &Maps, new: &Maps) -> Result<()> {
    let during =
        |stage| Topology { serving: old.layout().clone(), swap: Some(Swap { next: new.layout().clone(), stage }) };
    let build = async {
        enter(host, during(Stage::Building), new).await?;
        // Each owner begins with a write.
        ensure!(networks.statuses().await.iter().all(|status| status.is_writable), "the store takes no writes");
        Ok(())
    };
    if let Err(error) = build.await {
        enter(host, Topology { serving: old.layout().clone(), swap: None }, old).await?;
        return Err(error);
    }
    for stage in Stage::ALL.into_iter().filter(|stage| ![Stage::Building, Stage::ClosingShards].contains(stage)) {
        let mut pause = MIN_BACKOFF;
        while let Err(error) = enter(host, during(stage), new).await {
            tracing::error!("the new map cannot be served yet: {error:#}");
            tokio::time::sleep(pause).await;
            pause = MAX_BACKOFF.min(2 * pause);
        }
    }
    networks.serve(new);
    enter(host, Topology { serving: new.layout().clone(), swap: None }, new).await
}

/// Makes the topology's actors run, and no others. Those that are to start belong to `maps`.
async fn enter(host: &Rc<Host>, topology: Topology, maps: &Maps) -> Result<()> {
    host.router.set_topology(topology.clone());
    host.retain(topology.actors()).await;
    let starts = host.jobs(maps, topology.actors()).into_iter().map(|job| host.start(job));
    join_all(starts).await.into_iter().collect::<Result<()>>()?;
    host.await_ready(maps, topology.awaited().into_iter()).await
}

#[cfg(test)]
mod tests {
    use std::panic::AssertUnwindSafe;
    use std::sync::atomic::{AtomicUsize, Ordering};
    use std::time::Duration;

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
            let maps = Maps::single(Arc::new(map)).unwrap();
            let embedded = Embedded::with_clock(maps.clone(), Arc::new(FixedMaps(maps)), store, clock).await.unwrap();
            let service = &embedded.networks.first();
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
                            if panics_due.load(Ordering::SeqCst) == 0 && embedded.networks.readiness().await.is_ok() {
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
