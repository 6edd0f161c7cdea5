//! The actix actors that wrap the state machines. They add the clock, the bus and the store, and hold no logic.

mod env;
mod metrics;
mod owner;
mod shard;
mod threads;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use actix::{Actor, ActorContext, ActorFutureExt, AsyncContext, Context, Handler, WrapFuture};
use nearway_engine::Shard;
use nearway_map::{DirectoryId, Epoch};
use nearway_protocol::{Address, Resync};
use nearway_runtime::bus::{Bus, Envelope, Mailbox};
use nearway_runtime::store::{Log, Recovered};
use tokio::sync::oneshot;

use self::env::retry_until_ok;
pub use self::env::{ActorEnv, ProcessEnv};
pub use self::metrics::ACTOR_METRICS;
use self::owner::OwnerActor;
use self::shard::ShardActor;
pub use self::threads::Threads;
use crate::owners::{Directory, Learned, Live, Monitors, Profiles, Registry, StateMachine};

/// What an actor is started from. Preparing it is slow, and can be cancelled at any point.
pub enum InitialState {
    Shard(Box<Shard>, Epoch),
    Owner(Log, Recovered),
}

/// The actor stops when this is dropped.
pub struct ActorHandle {
    pub mailbox: Mailbox,
    /// Nothing is sent on these channels: dropping one end is the signal.
    stop_signal: oneshot::Sender<()>,
    stopped: oneshot::Receiver<()>,
    is_leaving: Arc<AtomicBool>,
}

impl ActorHandle {
    /// Completes if the actor stops by itself.
    pub async fn ended(&mut self) {
        self.stop_signal.closed().await;
    }

    /// Makes a shard fail the reads that wait for other shards, since those may in turn be waiting for it to stop.
    pub fn begin_leaving(&self) {
        self.is_leaving.store(true, Ordering::Relaxed);
    }

    pub async fn stop(self) {
        drop(self.stop_signal);
        let _ = self.stopped.await;
    }
}

/// Starts an actor on one of the threads. It fails if the log cannot be read.
pub async fn start(
    initial: InitialState,
    threads: &Threads,
    thread: usize,
    env: ActorEnv,
) -> Result<ActorHandle, String> {
    let background = threads.background();
    // A feed for a whole map keeps its owner busy for a second, so these share no thread with other actors.
    let takes_feeds = matches!(initial, InitialState::Owner(Log::Live(_) | Log::Profiles(_) | Log::Learned(_), _));
    let started = threads.run((!takes_feeds).then_some(thread), move || match initial {
        InitialState::Shard(mut shard, epoch) => {
            shard.begin(epoch);
            let resync = Resync { from: Address::Shard(shard.id()), epoch };
            let upstream = DirectoryId::all()
                .map(Address::Directory)
                .chain([Address::Live, Address::Monitors, Address::Profiles, Address::Learned])
                .map(|to| (to, resync.clone()));
            let actor = ShardActor::new(shard, &env, background);
            let (is_leaving, shared) = (Arc::clone(&actor.is_leaving), Arc::clone(&actor.shard));
            let mut running = ActorHandle { is_leaving, ..launch(actor, &env.bus, upstream) };
            running.mailbox.inline_handler = Some(shared);
            Ok(running)
        }
        InitialState::Owner(log, recovered) => {
            let (map, epoch) = (Arc::clone(&env.network.map), Epoch(recovered.last.0));
            let (state, upstream): (Box<dyn StateMachine>, _) = match log {
                Log::Directory(_, id) => {
                    let resync = Resync { from: Address::DirectoryIn(env.network.version.id, id), epoch };
                    (Box::new(Directory::new(map, id)), Some((Address::Registry, resync)))
                }
                Log::Monitors(_) => {
                    (Box::new(Monitors::new(map)), Some((Address::Live, Resync { from: Address::Monitors, epoch })))
                }
                Log::Live(_) => (Box::new(Live::new(map)), None),
                Log::Profiles(_) => (Box::new(Profiles::new(map)), None),
                Log::Learned(_) => (Box::new(Learned::new(map)), None),
                Log::Registry => (Box::new(Registry::new(env.names.clone())), None),
            };
            Ok(launch(OwnerActor::recover(state, log, recovered, &env)?, &env.bus, upstream))
        }
    });
    started.await.unwrap_or_else(|| Err("an actor's thread has stopped".into()))
}

fn launch<A>(actor: A, bus: &Arc<dyn Bus>, upstream: impl IntoIterator<Item = (Address, Resync)>) -> ActorHandle
where
    A: Actor<Context = Context<A>> + Handler<Envelope>,
{
    let ((stop_signal, stop_requested), (alive, stopped)) = (oneshot::channel(), oneshot::channel::<()>());
    let address = A::create(|context| {
        context.spawn(stop_requested.into_actor(&actor).map(move |_, _, context| {
            context.stop();
            drop(alive);
        }));
        for (to, resync) in upstream {
            context.spawn(retry_until_ok(Arc::clone(bus), to, resync.into()).into_actor(&actor));
        }
        actor
    });
    ActorHandle { mailbox: Mailbox::new(address.recipient()), stop_signal, stopped, is_leaving: Arc::default() }
}
