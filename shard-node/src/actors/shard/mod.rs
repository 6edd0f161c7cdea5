//! The actor that wraps a shard. It answers short requests at once, and has three kinds of long work done in the
//! background, each one job at a time: changes of times, long searches, and monitors.

mod inline;
mod load;
mod monitors;
mod times;

use std::collections::VecDeque;
use std::mem::take;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use actix::{Actor, ActorContext, ActorFutureExt, AsyncContext, Context, Handler, SpawnHandle, WrapFuture};
use nearway_engine::Shard;
use nearway_protocol::Request;
use nearway_runtime::bus::Envelope;
use nearway_runtime::metrics::WAITS;
use nearway_runtime::schedule::{Background, TimeSlice};

use self::inline::SharedShard;
use self::monitors::MonitorQueue;
use self::times::TimeQueue;
use super::env::ActorEnv;
use super::threads::BackgroundThreads;

/// A write waits this long for a fork to end. After that, copying the objects costs less than the wait has.
const MAX_WRITE_DELAY: Duration = Duration::from_millis(5);
const MAX_SEARCHES_PER_FORK: usize = 32;

pub struct ShardActor {
    pub shard: Arc<SharedShard>,
    pub is_leaving: Arc<AtomicBool>,
    env: ActorEnv,
    background: BackgroundThreads,
    searches: VecDeque<Envelope>,
    is_searching: bool,
    monitors: MonitorQueue,
    times: TimeQueue,
    /// The writes that wait for a fork. No new fork is made before they are applied.
    writes: Vec<Envelope>,
    write_timer: Option<SpawnHandle>,
}

impl ShardActor {
    pub fn new(shard: Box<Shard>, env: &ActorEnv, background: BackgroundThreads) -> Self {
        let (shard, env) = (Arc::new(SharedShard::new(shard, env)), env.clone());
        let (is_leaving, searches, is_searching, monitors, times, writes, write_timer) = Default::default();
        Self { shard, is_leaving, env, background, searches, is_searching, monitors, times, writes, write_timer }
    }

    fn answer(&self, Envelope { request, replier }: Envelope) {
        WAITS.shard.observe(replier.waited());
        let (load, now) = (&self.shard.load, &self.env.clock);
        replier.reply(self.shard.with(|shard| load.answer(request, |request| shard.answer(now(), request))));
    }

    /// Runs `work` in the background, and then `finish` here. The actor ends if the work panics.
    fn offload<T: Send + 'static>(
        &self,
        context: &mut Context<Self>,
        pool: Background,
        work: impl FnOnce() -> T + Send + 'static,
        finish: impl FnOnce(&mut Self, T, &mut Context<Self>) + 'static,
    ) {
        context.spawn(self.background.run(pool, work).into_actor(self).map(|outcome, actor, context| match outcome {
            Some(outcome) => {
                finish(actor, outcome, context);
                actor.proceed(context);
            }
            None => context.stop(),
        }));
    }

    /// Applies the writes that need wait no longer, and starts the jobs that can start.
    fn proceed(&mut self, context: &mut Context<Self>) {
        self.start_time_updates(context);
        for write in take(&mut self.writes) {
            let must_wait = |shard: &mut Shard| matches!(&write.request, Request::ObjectUpdate(it) if shard.would_copy(&it.changes));
            if self.shard.with(must_wait) { self.writes.push(write) } else { self.answer(write) }
        }
        if self.writes.is_empty() {
            self.write_timer.take().into_iter().for_each(|timer| _ = context.cancel_future(timer));
            self.start_searches(context);
            self.start_monitors(context);
        } else if self.write_timer.is_none() {
            self.write_timer = Some(context.run_later(MAX_WRITE_DELAY, |actor, context| {
                actor.write_timer = None;
                take(&mut actor.writes).into_iter().for_each(|write| actor.answer(write));
                actor.proceed(context);
            }));
        }
    }

    fn start_searches(&mut self, context: &mut Context<Self>) {
        if self.is_searching {
            return;
        }
        self.searches.retain(|search| !search.replier.is_abandoned());
        let mut batch: VecDeque<_> = self.searches.drain(..self.searches.len().min(MAX_SEARCHES_PER_FORK)).collect();
        if batch.is_empty() {
            return;
        }
        self.is_searching = true;
        let mut fork = self.shard.work(|shard| shard.fork_for_searches(batch.iter().map(|it| &it.request)));
        let (clock, load) = (Arc::clone(&self.env.clock), self.shard.load.clone());
        let work = move || {
            let slice = TimeSlice::begin();
            while let Some(Envelope { request, replier }) = batch.pop_front() {
                WAITS.shard.observe(replier.waited());
                replier.reply(load.answer(request, |request| fork.answer(clock(), request)));
                if slice.is_spent() {
                    break;
                }
            }
            (fork, batch)
        };
        self.offload(context, Background::Searches, work, |actor, (fork, rest), _| {
            actor.shard.work(|shard| shard.join(fork));
            actor.is_searching = false;
            rest.into_iter().rev().for_each(|search| actor.searches.push_front(search));
        });
    }
}

impl Drop for ShardActor {
    fn drop(&mut self) {
        self.shard.close();
    }
}

impl Actor for ShardActor {
    type Context = Context<Self>;
}

impl Handler<Envelope> for ShardActor {
    type Result = ();

    fn handle(&mut self, envelope: Envelope, context: &mut Context<Self>) {
        match envelope.request {
            Request::WeightUpdate(_) | Request::ProfileUpdate(_) | Request::LearnedUpdate(_) => {
                self.times.updates.push_back(envelope);
            }
            Request::ObjectUpdate(_) => self.writes.push(envelope),
            Request::MonitorUpdate(_) => {
                self.answer(envelope);
                self.monitors.must_step = true;
            }
            Request::ReadMonitors(_) | Request::ReadEvents(_) | Request::SyncMonitors(_) => {
                self.monitors.requests.push(envelope);
            }
            ref request if self.shard.with(|shard| shard.is_long(request)) => self.searches.push_back(envelope),
            _ => return self.answer(envelope),
        }
        self.proceed(context);
    }
}
