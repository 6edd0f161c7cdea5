//! The actix actors round the state machines. They bring the clock, the bus and the store, and hold no logic.

use std::sync::Arc;
use std::time::Duration;

use actix::{Actor, ActorFutureExt, ArbiterHandle, AsyncContext, Context, Handler, Recipient, WrapFuture};
use futures_util::FutureExt;
use futures_util::future::join_all;
use nearway_common::bus::{Bus, Envelope, Replier};
use nearway_common::map::Map;
use nearway_common::message::Address;
use nearway_common::store::{Log, Store, StoreError};
use nearway_common::units::Timestamp;
use tokio::sync::oneshot;

use crate::directory::Directory;
use crate::owner::{Books, Effect, Event, Owner};
use crate::registry::Registry;
use crate::shard::Shard;

/// How often an owner looks for what has run out, and tries again where an actor downstream has failed.
const TICK: Duration = Duration::from_millis(100);

/// What an actor needs from its process.
#[derive(Clone)]
pub struct Surroundings {
    pub map: Arc<Map>,
    pub bus: Arc<dyn Bus>,
    pub store: Arc<dyn Store>,
}

/// Builds or recovers an actor on the arbiter's thread, and starts it there. Owners begin to call at once, so start
/// shards before directories, and those before the registry.
pub async fn start(
    address: Address,
    arbiter: &ArbiterHandle,
    around: Surroundings,
) -> Result<Recipient<Envelope>, StoreError> {
    let (sender, started) = oneshot::channel();
    arbiter.spawn(async move {
        let map = Arc::clone(&around.map);
        let _ = sender.send(match address {
            Address::Shard(id) => Ok(ShardActor(Shard::new(map, id)).start().recipient()),
            Address::Directory(id) => OwnerActor::recover(Directory::new(map, id), Log::Directory(id), around).await,
            Address::Registry => OwnerActor::recover(Registry::default(), Log::Registry, around).await,
        });
    });
    started.await.unwrap_or_else(|_| Err(StoreError::Failed(format!("{address} stopped while it was starting"))))
}

struct ShardActor(Shard);

impl Actor for ShardActor {
    type Context = Context<Self>;
}

impl Handler<Envelope> for ShardActor {
    type Result = ();

    fn handle(&mut self, Envelope { request, replier }: Envelope, _: &mut Context<Self>) {
        replier.reply(self.0.answer(Timestamp::now(), request));
    }
}

struct OwnerActor<B> {
    owner: Owner<B, Replier>,
    log: Log,
    around: Surroundings,
    /// Whether the last append failed, so that a full disk is logged once and not for every write.
    is_failing: bool,
}

impl<B: Books + Unpin + 'static> OwnerActor<B> {
    async fn recover(books: B, log: Log, around: Surroundings) -> Result<Recipient<Envelope>, StoreError> {
        let owner = Owner::recover(books, around.store.take_over(log).await?).map_err(StoreError::Failed)?;
        Ok(Self { owner, log, around, is_failing: false }.start().recipient())
    }

    fn step(&mut self, event: Event<Replier>, context: &mut Context<Self>) {
        self.report(&event);
        let mut effects = Vec::new();
        self.owner.handle(Timestamp::now(), event, &mut effects);
        let Surroundings { bus, store, .. } = &self.around;
        for effect in effects {
            let outcome = match effect {
                Effect::Reply(replier, answer) => {
                    replier.reply(answer);
                    continue;
                }
                Effect::Append { after, record, durability } => {
                    store.append(self.log, after, record, durability).map(Event::Appended).boxed_local()
                }
                Effect::Send(wave) => {
                    let calls =
                        wave.into_iter().map(|(to, request)| bus.send(to, request).map(move |answer| (to, answer)));
                    join_all(calls).map(Event::Answered).boxed_local()
                }
                Effect::Snapshot { last, records } => {
                    store.snapshot(self.log, last, records).map(Event::Snapshotted).boxed_local()
                }
            };
            context.spawn(outcome.into_actor(self).map(|event, actor, context| actor.step(event, context)));
        }
    }

    fn report(&mut self, event: &Event<Replier>) {
        match event {
            Event::Appended(appended) => match (std::mem::replace(&mut self.is_failing, appended.is_err()), appended) {
                (false, Err(fault)) => tracing::error!("{:?}: writes are refused: {fault}", self.log),
                (true, Ok(_)) => tracing::info!("{:?}: writes are stored again", self.log),
                _ => {}
            },
            Event::Snapshotted(Err(fault)) => tracing::warn!("{:?}: no snapshot was made: {fault}", self.log),
            _ => {}
        }
    }
}

impl<B: Books + Unpin + 'static> Actor for OwnerActor<B> {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        self.step(Event::Tick, context);
        context.run_interval(TICK, |actor, context| actor.step(Event::Tick, context));
    }
}

impl<B: Books + Unpin + 'static> Handler<Envelope> for OwnerActor<B> {
    type Result = ();

    fn handle(&mut self, Envelope { request, replier }: Envelope, context: &mut Context<Self>) {
        self.step(Event::Request(replier, request), context);
    }
}
