//! The actor that wraps an [`Owner`]. It executes the owner's effects, and feeds their outcomes back as events.

use std::sync::Arc;
use std::time::Duration;

use actix::{Actor, ActorContext, ActorFutureExt, AsyncContext, Context, Handler, SpawnHandle, WrapFuture};
use futures_util::FutureExt;
use futures_util::future::join_all;
use nearway_protocol::{Answer, Ping};
use nearway_runtime::bus::{Envelope, Replier};
use nearway_runtime::metrics::WAITS;
use nearway_runtime::store::{Log, Recovered, Store, StoreError};

use super::env::{ActorEnv, TICK, retry_until_ok};
use super::metrics::ACTOR_METRICS;
use crate::owners::{Effect, Event, Owner, StateMachine};

pub struct OwnerActor {
    owner: Owner<Replier>,
    log: Log,
    env: ActorEnv,
    /// Whether the last append failed, so that a full disk is logged once and not for every write.
    is_failing: bool,
    is_store_full: bool,
    timer: Option<SpawnHandle>,
}

impl OwnerActor {
    pub fn recover(
        state: Box<dyn StateMachine>,
        log: Log,
        recovered: Recovered,
        env: &ActorEnv,
    ) -> Result<Self, String> {
        let mut owner = Owner::recover(state, recovered)?;
        owner.gathers_writes = env.store.is_remote() && matches!(log, Log::Directory(..));
        Ok(Self { owner, log, env: env.clone(), is_failing: false, is_store_full: false, timer: None })
    }

    fn step(&mut self, event: Event<Replier>, context: &mut Context<Self>) {
        let mut next = Some(event);
        while let Some(event) = next {
            next = self.handle_event(event, context);
        }
    }

    /// Returns the replies to a round's calls if all have come at once, as they do from shards in this process.
    fn handle_event(&mut self, event: Event<Replier>, context: &mut Context<Self>) -> Option<Event<Replier>> {
        self.report(&event);
        let (mut effects, mut replies) = (Vec::new(), None);
        self.owner.handle((self.env.clock)(), event, &mut effects);
        let ActorEnv { bus, store, .. } = &self.env;
        for effect in effects {
            let outcome = match effect {
                Effect::Reply(replier, answer) => {
                    replier.reply(answer);
                    continue;
                }
                Effect::Append { after, record, durability, is_deletion } => {
                    let timer = ACTOR_METRICS.append_time.start_timer();
                    let append = if is_deletion { Store::append_deletion } else { Store::append };
                    let appended = append(&**store, self.log, after, record, durability);
                    let appended = appended.inspect(|_| timer.observe_duration());
                    appended.map(Event::Appended).boxed_local()
                }
                Effect::Send(calls) => {
                    let calls =
                        calls.into_iter().map(|(to, request)| bus.send(to, request).map(move |answer| (to, answer)));
                    let mut pending = join_all(calls).map(Event::Replies);
                    replies = (&mut pending).now_or_never();
                    if replies.is_some() {
                        continue;
                    }
                    pending.boxed_local()
                }
                Effect::Notify(to, request) => {
                    let count_loss = |answer: Answer| ACTOR_METRICS.lost_reports.inc_by(answer.is_err().into());
                    bus.send(to, request).map(count_loss).map(|()| Event::Notified).boxed_local()
                }
                Effect::AwaitReachable(address) => retry_until_ok(Arc::clone(bus), address, Ping.into())
                    .map(move |()| Event::Reachable(address))
                    .boxed_local(),
                Effect::SetTimer(span) => {
                    let timer = context.run_later(Duration::from_millis(span.0 as u64), |actor, context| {
                        actor.step(Event::Timer, context)
                    });
                    self.timer.replace(timer).into_iter().for_each(|old| _ = context.cancel_future(old));
                    continue;
                }
                Effect::StepDown(cause) => {
                    tracing::warn!("{:?}: recovering again, since {cause}", self.log);
                    context.stop();
                    continue;
                }
                Effect::Snapshot { last, records } => {
                    store.snapshot(self.log, last, records).map(Event::Snapshotted).boxed_local()
                }
            };
            context.spawn(outcome.into_actor(self).map(|event, actor, context| actor.step(event, context)));
        }
        replies
    }

    fn tick(&mut self, context: &mut Context<Self>) {
        if self.is_store_full != self.env.store.is_full() {
            self.is_store_full = !self.is_store_full;
            self.step(Event::StoreIsFull(self.is_store_full), context);
        }
        self.step(Event::Tick, context);
    }

    fn report(&mut self, event: &Event<Replier>) {
        match event {
            Event::Appended(Err(_)) => ACTOR_METRICS.failed_appends.inc(),
            Event::Snapshotted(Err(_)) => ACTOR_METRICS.failed_snapshots.inc(),
            _ => {}
        }
        match event {
            Event::Appended(appended) => match (std::mem::replace(&mut self.is_failing, appended.is_err()), appended) {
                (false, Err(StoreError::Failed(fault))) => {
                    tracing::error!("{:?}: writes are refused: {fault}", self.log)
                }
                (true, Ok(_)) => tracing::info!("{:?}: writes are stored again", self.log),
                _ => {}
            },
            Event::Snapshotted(Err(fault)) => tracing::warn!("{:?}: no snapshot was made: {fault}", self.log),
            _ => {}
        }
    }
}

impl Actor for OwnerActor {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        self.tick(context);
        context.run_interval(TICK, Self::tick);
    }
}

impl Handler<Envelope> for OwnerActor {
    type Result = ();

    fn handle(&mut self, Envelope { request, replier }: Envelope, context: &mut Context<Self>) {
        WAITS.owner.observe(replier.waited());
        self.step(Event::Request(replier, request), context);
    }
}
