//! The changes of a shard actor's times. They come from three owners and from the clock, and run one at a time.

use std::collections::VecDeque;
use std::time::Duration;

use actix::{AsyncContext, Context};
use nearway_engine::PreparedTimes;
use nearway_runtime::bus::Envelope;
use nearway_runtime::schedule::Background;

use super::ShardActor;

/// The clock may be set while the actor waits for its next step.
const MAX_CLOCK_WAIT: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct TimeQueue {
    /// Each owner has at most one under way.
    pub updates: VecDeque<Envelope>,
    is_running: bool,
    has_timer: bool,
    must_read_clock: bool,
}

impl ShardActor {
    pub(super) fn start_time_updates(&mut self, context: &mut Context<Self>) {
        while !self.times.is_running && (self.times.must_read_clock || !self.times.updates.is_empty()) {
            let (now, update) = ((self.env.clock)(), self.times.updates.pop_front());
            self.times.must_read_clock &= update.is_some();
            let (request, replier) = update.map(|Envelope { request, replier }| (request, replier)).unzip();
            let job = self.shard.with(|shard| match request {
                Some(request) => shard.begin_time_update(now, request),
                None => Ok(shard.begin_clock_step(now)),
            });
            let job = match job {
                Ok(job) => job,
                Err(fault) => {
                    replier.into_iter().for_each(|replier| replier.reply(Err(fault.clone())));
                    continue;
                }
            };
            let finish = |actor: &mut Self, prepared: PreparedTimes, context: &mut Context<Self>| {
                let response = actor.shard.work(|shard| shard.finish_time_update(prepared));
                replier.into_iter().zip([response]).for_each(|(replier, response)| replier.reply(Ok(response)));
                actor.times.is_running = false;
                actor.await_clock_step(context);
            };
            self.times.is_running = true;
            let load = self.shard.load.clone();
            match job.is_trivial() {
                true => finish(self, job.run(), context),
                false => self.offload(context, Background::Index, move || load.timed(|| job.run()), finish),
            }
        }
    }

    fn await_clock_step(&mut self, context: &mut Context<Self>) {
        let Some(due) = self.shard.with(|shard| shard.next_clock_step()).filter(|_| !self.times.has_timer) else {
            return;
        };
        let wait = Duration::from_millis(due.0.saturating_sub((self.env.clock)().0).max(1) as u64);
        self.times.has_timer = true;
        context.run_later(wait.min(MAX_CLOCK_WAIT), |actor, context| {
            (actor.times.has_timer, actor.times.must_read_clock) = (false, true);
            actor.proceed(context);
        });
    }
}
