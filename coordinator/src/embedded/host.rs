//! Runs the actors of the embedded server on its threads.
//!
//! An actor that ends, as after a panic, is started again: an owner from its log, and a shard from the owners.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use futures_util::future::join_all;
use nearway_map::{Clock, Epoch, NetworkSlot};
use nearway_protocol::{ActorId, Address, CheckReady, Error, Fault, Maps, ReadSlots};
use nearway_runtime::bus::{LocalRouter, Router};
use nearway_runtime::store::{Log, Store};
use nearway_shard_node::actors::{self, ACTOR_METRICS, ActorEnv, ActorHandle, InitialState, ProcessEnv, Threads};
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep};

use crate::cluster::placement;
use crate::tasks;

/// The backoff before a restart, so that an actor that keeps failing does not occupy a core.
pub const MIN_BACKOFF: Duration = Duration::from_millis(200);
pub const MAX_BACKOFF: Duration = Duration::from_secs(8);
const POLL_INTERVAL: Duration = Duration::from_millis(1);
/// An owner counts an actor that has started after it as away, until it hears from that.
const MAX_AWAY: Duration = Duration::from_secs(5);
const MAX_DRAIN: Duration = Duration::from_secs(30);

/// Asks an actor's supervisor to stop it. The channel that is sent is dropped when it has.
type StopSignal = oneshot::Sender<oneshot::Sender<()>>;

pub struct Host {
    pub router: Arc<LocalRouter>,
    pub env: ProcessEnv,
    threads: Threads,
    slots: RefCell<Vec<NetworkSlot>>,
    running: RefCell<BTreeMap<ActorId, StopSignal>>,
    /// Counts the starts of shards, for their epochs.
    starts: Cell<u64>,
}

/// An actor, and what it is started with.
#[derive(Clone)]
pub struct Job {
    actor: ActorId,
    env: ActorEnv,
    thread: usize,
}

impl Host {
    pub fn new(store: Arc<dyn Store>, clock: Clock) -> Rc<Self> {
        let (router, slots, running, starts) = <(Arc<LocalRouter>, _, _, _)>::default();
        let env = ProcessEnv { router: router.clone(), store, clock };
        Rc::new(Self { router, env, threads: Threads::pool(None), slots, running, starts })
    }

    /// For those of the actors that belong to these maps and do not run yet.
    pub fn jobs(&self, maps: &Maps, actors: impl Iterator<Item = ActorId>) -> Vec<Job> {
        let cores: Vec<String> = (0..self.threads.count()).map(|core| format!("core-{core}")).collect();
        let placed =
            placement::place(maps.layout().actors(), &Vec::from_iter(cores.iter().map(String::as_str)), |_| None);
        let job = |actor| Some(Job { actor, env: self.env.for_actor(actor, maps)?, thread: (*placed.get(&actor)?)? });
        actors.filter(|actor| !self.running.borrow().contains_key(actor)).filter_map(job).collect()
    }

    /// The registry must have been started before any other owner.
    pub async fn start(self: &Rc<Self>, job: Job) -> Result<()> {
        let (running, (stop, stop_requested)) = (self.launch(&job).await?, oneshot::channel());
        self.running.borrow_mut().insert(job.actor, stop);
        if job.actor == ActorId::REGISTRY {
            self.slots.replace(job.env.bus.call(Address::Registry, ReadSlots).await.map_err(Error::from)?);
        }
        tasks::spawn(supervise(Rc::downgrade(self), job, running, stop_requested));
        Ok(())
    }

    async fn launch(&self, Job { actor, env, thread }: &Job) -> Result<ActorHandle> {
        let initial = if let Some(id) = actor.address.shard() {
            let shard = self.threads.build(&env.network.map, id).await.context("the index cannot be built")?;
            InitialState::Shard(shard, Epoch(self.starts.replace(self.starts.get() + 1)))
        } else {
            let slot = self.slots.borrow().get(actor.network.id.index()).copied().unwrap_or_default();
            let log = Log::of(actor.address, slot).context("the actor has no log")?;
            InitialState::Owner(log, env.store.take_over(log).await?)
        };
        let running = actors::start(initial, &self.threads, *thread, env.clone()).await.map_err(|it| anyhow!(it))?;
        self.router.attach(*actor, running.mailbox.clone());
        Ok(running)
    }

    pub async fn await_ready(&self, maps: &Maps, actors: impl Iterator<Item = ActorId>) -> Result<()> {
        for (actor, env) in actors.filter_map(|actor| Some((actor, self.env.for_actor(actor, maps)?))) {
            let deadline = Instant::now() + MAX_AWAY;
            loop {
                match env.bus.send(actor.address, CheckReady.into()).await {
                    Ok(_) => break,
                    Err(fault) if matches!(fault, Fault::NotYet(_)) || Instant::now() < deadline => {
                        sleep(POLL_INTERVAL).await
                    }
                    Err(fault) => return Err(Error::from(fault).into()),
                }
            }
        }
        Ok(())
    }

    /// Stops all other actors, once they have answered what they have accepted. No request may reach them any more.
    pub async fn retain(&self, actors: impl Iterator<Item = ActorId>) {
        let (kept, deadline) = (BTreeSet::from_iter(actors), Instant::now() + MAX_DRAIN);
        let (staying, leaving): (_, BTreeMap<_, _>) =
            self.running.take().into_iter().partition(|(it, _)| kept.contains(it));
        self.running.replace(staying);
        let mut busy: BTreeSet<ActorId> = leaving.keys().copied().collect();
        loop {
            let depths = self.router.queue_depths().into_iter();
            busy = depths.filter(|(actor, depth)| *depth > 0 && busy.contains(actor)).map(|(actor, _)| actor).collect();
            if busy.is_empty() || Instant::now() >= deadline {
                break;
            }
            sleep(POLL_INTERVAL).await;
        }
        let stop = async |(actor, signal): (ActorId, StopSignal)| {
            let (alive, stopped) = oneshot::channel();
            _ = signal.send(alive);
            _ = stopped.await;
            self.router.detach(actor);
        };
        join_all(leaving.into_iter().map(stop)).await;
    }
}

/// Restarts an actor whenever it stops, until it is to stop or the host is dropped.
async fn supervise(host: Weak<Host>, job: Job, running: ActorHandle, mut stop: oneshot::Receiver<oneshot::Sender<()>>) {
    let (address, mut running, mut pause) = (job.actor.address, Some(running), MIN_BACKOFF);
    let _alive = loop {
        if let Some(handle) = &mut running {
            tokio::select! {
                alive = &mut stop => break alive,
                () = handle.ended() => {}
            }
            ACTOR_METRICS.count_restart(address);
            tracing::warn!("{address} has stopped, and is started again");
            pause = MIN_BACKOFF;
        }
        // A start is never cancelled, or its takeover could fence the next owner.
        tokio::select! {
            alive = &mut stop => break alive,
            () = sleep(pause) => pause = MAX_BACKOFF.min(2 * pause),
        }
        let Some(host) = host.upgrade() else { return };
        running =
            host.launch(&job).await.inspect_err(|fault| tracing::error!("{address} cannot start: {fault:#}")).ok();
    };
    if let Some(running) = running {
        running.stop().await;
    }
}
