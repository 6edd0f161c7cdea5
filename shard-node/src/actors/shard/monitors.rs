//! The monitors of a shard actor. All that concerns them queues here, and one job on a fork then handles the whole queue.

use std::mem::take;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use actix::{ActorFutureExt, AsyncContext, Context, SpawnHandle, WrapFuture};
use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;
use nearway_engine::Fork;
use nearway_engine::monitor::{PendingRead, RefreshResult, RefreshTask};
use nearway_map::{ShardId, Timestamp};
use nearway_protocol::driver::Shards;
use nearway_protocol::{Address, Answer, Fault, Request, SyncMonitors};
use nearway_runtime::bus::MOVING;
use nearway_runtime::bus::{Bus, Envelope, Replier};
use nearway_runtime::schedule::Background;
use tokio::time::Instant;

use super::ShardActor;
use crate::actors::env::TICK;
use crate::actors::metrics::ACTOR_METRICS;

const MAX_TRIES: usize = 1000;

/// What the next job must handle. Mailbox permits and the number of shards and monitors bound it.
#[derive(Default)]
pub struct MonitorQueue {
    pub requests: Vec<Envelope>,
    pub must_step: bool,
    /// When the tick was due, if one is.
    tick: Option<Instant>,
    sync_replies: Vec<(ShardId, Answer)>,
    refreshed: Vec<RefreshResult>,
    /// The reads whose monitors had no present result after the last job.
    reads: Vec<(PendingRead, Replier)>,
    is_running: bool,
    /// A shard without monitors has no ticks.
    ticks: Option<SpawnHandle>,
}

/// What a job leaves for the actor to do.
#[derive(Default)]
struct Outcome {
    syncs: Vec<(ShardId, SyncMonitors)>,
    tasks: Vec<RefreshTask>,
    reads: Vec<(PendingRead, Replier)>,
}

impl MonitorQueue {
    fn run(mut self, fork: &mut Fork, now: Timestamp) -> Outcome {
        let mut outcome = Outcome::default();
        self.sync_replies.into_iter().for_each(|(from, answer)| fork.apply_sync_reply(from, answer));
        self.refreshed.into_iter().for_each(|result| fork.finish_refresh(result));
        if self.must_step {
            outcome.syncs = fork.step_monitors(now, self.tick.is_some());
            outcome.tasks = fork.refresh_tasks(now);
        }
        for Envelope { request, replier } in self.requests {
            match request {
                Request::ReadMonitors(read) => self.reads.push((read.into(), replier)),
                request => replier.reply(fork.answer(now, request)),
            }
        }
        for (mut read, replier) in self.reads.into_iter().filter(|(_, replier)| !replier.is_abandoned()) {
            match fork.read_monitors(now, &mut read) {
                Some(answer) => replier.reply(answer),
                None => outcome.reads.push((read, replier)),
            }
        }
        outcome
    }
}

impl ShardActor {
    pub(super) fn start_monitors(&mut self, context: &mut Context<Self>) {
        if self.monitors.is_running || (!self.monitors.must_step && self.monitors.requests.is_empty()) {
            return;
        }
        let mut job = take(&mut self.monitors);
        (self.monitors.is_running, self.monitors.ticks) = (true, job.ticks.take());
        if !job.must_step {
            self.monitors.reads = take(&mut job.reads);
        }
        let requests = job.requests.iter().map(|it| &it.request);
        let mut fork = self.shard.work(|shard| shard.fork_for_monitors(requests, job.must_step));
        let (clock, tick, load) = (Arc::clone(&self.env.clock), job.tick, self.shard.load.clone());
        let work = move || (load.timed(|| job.run(&mut fork, clock())), fork);
        self.offload(context, Background::Monitors, work, move |actor, (outcome, fork), context| {
            tick.into_iter().for_each(|due| ACTOR_METRICS.monitor_lag.observe(due.elapsed().as_secs_f64()));
            actor.finish_monitors(outcome, fork, context);
        });
    }

    fn finish_monitors(&mut self, Outcome { syncs, tasks, reads }: Outcome, fork: Fork, context: &mut Context<Self>) {
        let (id, has_monitors) = self.shard.work(|shard| {
            shard.join(fork);
            (shard.id(), shard.has_monitors())
        });
        self.monitors.is_running = false;
        self.monitors.reads.extend(reads);
        if self.is_leaving.load(Ordering::Relaxed) {
            let moving = || Err(Address::Shard(id).not_yet(MOVING));
            self.monitors.reads.drain(..).for_each(|(_, replier)| replier.reply(moving()));
        }
        for (to, sync) in syncs {
            let answer = await_start(Arc::clone(&self.env.bus), Address::Shard(to), sync.into());
            context.spawn(answer.into_actor(self).map(move |answer, actor, context| {
                actor.monitors.sync_replies.push((to, answer));
                actor.step_monitors(context);
            }));
        }
        for task in tasks {
            let shards = RetryingShards(Arc::clone(&self.env.bus));
            context.spawn(async move { task.run(&shards).await }.into_actor(self).map(|result, actor, context| {
                actor.monitors.refreshed.push(result);
                actor.step_monitors(context);
            }));
        }
        self.keep_ticking(has_monitors, context);
    }

    fn step_monitors(&mut self, context: &mut Context<Self>) {
        self.monitors.must_step = true;
        self.proceed(context);
    }

    fn keep_ticking(&mut self, has_monitors: bool, context: &mut Context<Self>) {
        if !has_monitors {
            self.monitors.ticks.take().into_iter().for_each(|ticks| _ = context.cancel_future(ticks));
        } else if self.monitors.ticks.is_none() {
            let mut due = Instant::now();
            self.monitors.ticks = Some(context.run_interval(TICK, move |actor, context| {
                due = Instant::now().min(due + TICK);
                // Ticks that were missed are not made up for.
                actor.monitors.tick.get_or_insert(due);
                due = due.max(Instant::now() - TICK);
                actor.step_monitors(context);
            }));
        }
    }
}

/// Retries while a shard is starting. The local bus does not wait for that, and a monitor must not report an outage.
fn await_start(bus: Arc<dyn Bus>, to: Address, request: Request) -> impl Future<Output = Answer> {
    let first = bus.send(to, request.clone());
    async move {
        let mut answer = first.await;
        for _ in 0..MAX_TRIES {
            let Err(Fault::NotYet(_)) = answer else { break };
            tokio::time::sleep(TICK / 10).await;
            answer = bus.send(to, request.clone()).await;
        }
        answer
    }
}

struct RetryingShards(Arc<dyn Bus>);

impl Shards for RetryingShards {
    fn ask(&self, shard: ShardId, request: Request) -> LocalBoxFuture<'_, Answer> {
        await_start(Arc::clone(&self.0), Address::Shard(shard), request).boxed_local()
    }

    fn now(&self) -> Option<std::time::Instant> {
        Some(Instant::now().into_std())
    }
}
