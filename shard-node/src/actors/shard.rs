//! The actor round a shard. It answers at once, but for a change of traffic, which it works out aside.

use actix::{Actor, ActorContext, ActorFutureExt, AsyncContext, Context, Handler, WrapFuture};
use nearway_common::bus::Envelope;
use nearway_common::message::{Request, Response};
use nearway_common::units::Clock;

use super::threads::Aside;
use crate::shard::Shard;

pub struct ShardActor {
    pub shard: Box<Shard>,
    pub clock: Clock,
    pub aside: Aside,
}

impl Actor for ShardActor {
    type Context = Context<Self>;
}

impl Handler<Envelope> for ShardActor {
    type Result = ();

    fn handle(&mut self, Envelope { request, replier }: Envelope, context: &mut Context<Self>) {
        let Request::Retime(retime) = request else { return replier.reply(self.shard.answer((self.clock)(), request)) };
        let retiming = match self.shard.begin_retiming(retime) {
            Ok(retiming) => retiming,
            Err(fault) => return replier.reply(Err(fault)),
        };
        let outcome = self.aside.clone().run(move || retiming.run());
        context.spawn(outcome.into_actor(self).map(|outcome, actor, context| match outcome {
            Some(outcome) => replier.reply(Ok(Response::Retime(actor.shard.finish_retiming(outcome)))),
            None => context.stop(),
        }));
    }
}
