//! One actor's lifecycle on a node: it is prepared, assigned an epoch, opened for requests, drained and stopped.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{Either, Shared, select};
use nearway_map::{Epoch, NetworkSlot};
use nearway_protocol::{ActorId, Address, ReadSlots, Validator};
use nearway_runtime::bus::RpcServer;
use nearway_runtime::store::{Log, Recovered, StoreError};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio::time::sleep;

use crate::actors::{self, ACTOR_METRICS, ActorEnv, InitialState, ProcessEnv, Threads};

const MIN_BACKOFF: Duration = Duration::from_millis(200);
/// The longest backoff for an unreadable log, which is unlikely to heal soon and is costly to read.
const MAX_BACKOFF: Duration = Duration::from_secs(8);
const SLOTS_POLL_INTERVAL: Duration = Duration::from_millis(25);
const DRAIN_POLL_INTERVAL: Duration = Duration::from_millis(5);

/// What all actors of a node share.
pub struct NodeContext {
    pub env: ProcessEnv,
    pub server: Arc<RpcServer>,
    /// The slot of each network, once the registry has been asked.
    pub slots: RefCell<Vec<NetworkSlot>>,
    threads: Threads,
    /// The owners and the shards that were started so far. Each kind is spread round-robin.
    started: [Cell<usize>; 2],
}

impl NodeContext {
    pub fn new(env: ProcessEnv, server: Arc<RpcServer>, threads: Threads) -> Self {
        Self { env, server, slots: RefCell::default(), threads, started: Default::default() }
    }
}

/// The node's handle on the task that runs one actor's [`Lifecycle`].
pub struct HostedActor {
    epoch: Option<Epoch>,
    assignment: Option<oneshot::Sender<Epoch>>,
    /// Dropping it stops the actor.
    _stop: oneshot::Sender<()>,
    is_prepared: Rc<Cell<bool>>,
    task: JoinHandle<()>,
}

impl HostedActor {
    pub fn begin(id: ActorId, env: ActorEnv, context: Rc<NodeContext>) -> Self {
        let ((assignment, assigned), (_stop, stop_requested)) = (oneshot::channel(), oneshot::channel());
        let is_prepared = Rc::new(Cell::new(false));
        let stop_requested = stop_requested.shared();
        let lifecycle = Lifecycle { id, env, context, is_prepared: Rc::clone(&is_prepared), stop_requested };
        let task = tokio::task::spawn_local(lifecycle.run(assigned).map(drop));
        Self { epoch: None, assignment: Some(assignment), _stop, is_prepared, task }
    }

    /// `None` while the node is only successor.
    pub fn epoch(&self) -> Option<Epoch> {
        self.epoch
    }

    pub fn assign(&mut self, epoch: Epoch) {
        if let Some(assignment) = self.assignment.take() {
            self.epoch = Some(epoch);
            let _ = assignment.send(epoch);
        }
    }

    pub fn is_prepared(&self) -> bool {
        self.is_prepared.get()
    }

    pub fn has_ended(&self) -> bool {
        self.task.is_finished()
    }

    /// The task ends when the actor has answered all that it accepted, and has stopped.
    pub fn stop(self) -> JoinHandle<()> {
        self.task
    }
}

struct Lifecycle {
    id: ActorId,
    env: ActorEnv,
    context: Rc<NodeContext>,
    is_prepared: Rc<Cell<bool>>,
    stop_requested: Shared<oneshot::Receiver<()>>,
}

impl Lifecycle {
    /// `None` if the actor is told to stop first.
    async fn unless_stopped<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        match select(self.stop_requested.clone(), std::pin::pin!(work)).await {
            Either::Left(_) => None,
            Either::Right((outcome, _)) => Some(outcome),
        }
    }

    async fn run(self, assigned: oneshot::Receiver<Epoch>) -> Option<()> {
        // A shard runs once for each epoch, since its revisions must not repeat.
        if let Some(id) = self.id.address.shard() {
            let shard = self.unless_stopped(self.context.threads.build(&self.env.network.map, id)).await??;
            let epoch = self.await_assignment(assigned).await?;
            return self.serve(InitialState::Shard(shard, epoch), epoch).await;
        }
        // Before a handover and not in it, since the registry may be closing too, and waiting for this actor.
        let log = Log::of(self.id.address, self.unless_stopped(self.slot()).await?)?;
        let epoch = self.await_assignment(assigned).await?;
        loop {
            let recovered = self.take_over(log).await?;
            self.serve(InitialState::Owner(log, recovered), epoch).await?;
        }
    }

    async fn slot(&self) -> NetworkSlot {
        if self.id == ActorId::REGISTRY {
            return NetworkSlot::default();
        }
        loop {
            if let Some(&slot) = self.context.slots.borrow().get(self.id.network.id.index()) {
                return slot;
            }
            match self.env.bus.call(Address::Registry, ReadSlots).await {
                Ok(slots) => _ = self.context.slots.replace(slots),
                Err(_) => sleep(SLOTS_POLL_INTERVAL).await,
            }
        }
    }

    async fn await_assignment(&self, assigned: oneshot::Receiver<Epoch>) -> Option<Epoch> {
        self.is_prepared.set(true);
        self.unless_stopped(assigned).await?.ok()
    }

    /// A takeover is never cancelled, nor begun without a lease: it could complete later and fence the next holder.
    async fn take_over(&self, log: Log) -> Option<Recovered> {
        let (mut reported, mut pause) = (None, MIN_BACKOFF);
        loop {
            if self.context.server.has_lease() {
                let fault = match self.env.store.take_over(log).await {
                    Ok(recovered) => return self.unless_stopped(async { recovered }).await,
                    Err(fault) => fault,
                };
                let is_permanent = matches!(fault, StoreError::Failed(_));
                pause = if is_permanent { MAX_BACKOFF.min(2 * pause) } else { MIN_BACKOFF };
                if reported.as_ref() != Some(&fault) {
                    tracing::warn!("{} cannot recover yet: {}", self.id.address, reported.insert(fault));
                }
            }
            self.unless_stopped(sleep(pause)).await?;
        }
    }

    /// Runs the actor until it stops by itself, or is told to.
    async fn serve(&self, initial: InitialState, epoch: Epoch) -> Option<()> {
        let (NodeContext { server, threads, started, .. }, env) = (&*self.context, &self.env);
        let turn = &started[usize::from(self.id.address.shard().is_some())];
        // This is never cancelled, or an actor could begin to call after it was reported closed.
        let mut running = match actors::start(initial, threads, turn.replace(turn.get() + 1), env.clone()).await {
            Ok(running) => running,
            Err(fault) => {
                tracing::error!("{} cannot start: {fault}", self.id.address);
                return self.unless_stopped(sleep(MAX_BACKOFF)).await;
            }
        };
        server.open(self.id, epoch, running.mailbox.clone(), Validator(Arc::clone(&env.network.map)));
        let ended = self.unless_stopped(running.ended()).await;
        ended.inspect(|()| ACTOR_METRICS.count_restart(self.id.address));
        let in_flight = server.close(self.id);
        running.begin_leaving();
        while ended.is_none() && !in_flight.is_empty() {
            sleep(DRAIN_POLL_INTERVAL).await;
        }
        running.stop().await;
        ended
    }
}
