//! Drives a search across shards, one message at a time. Drivers are state machines: they say whom to ask next and
//! take the reply, and whoever runs them does the sending.

mod acquaintance;
mod frontier;
mod nearest;
mod route;

pub use self::acquaintance::Acquaintance;
pub use self::frontier::Frontier;
pub use self::nearest::{Nearest, NearestDriver};
pub use self::route::{Route, RouteDriver};
use crate::bus::Bus;
use crate::message::{Address, Answer, Fault, Request, Response};
use crate::units::ShardId;

pub trait Driver: Sized {
    type Outcome;

    /// The next message to send, or `None` when the search is over.
    fn next(&mut self) -> Option<(ShardId, Request)>;

    /// Takes the reply to the last message.
    fn absorb(&mut self, shard: ShardId, response: Response) -> Result<(), Fault>;

    fn finish(self) -> Self::Outcome;

    /// Runs the search on shards that are at hand.
    fn run_with(mut self, mut ask: impl FnMut(ShardId, Request) -> Answer) -> Result<Self::Outcome, Fault> {
        while let Some((shard, request)) = self.next() {
            self.absorb(shard, ask(shard, request)?)?;
        }
        Ok(self.finish())
    }

    fn run(mut self, bus: &dyn Bus) -> impl Future<Output = Result<Self::Outcome, Fault>> {
        async move {
            while let Some((shard, request)) = self.next() {
                self.absorb(shard, bus.send(Address::Shard(shard), request).await?)?;
            }
            Ok(self.finish())
        }
    }
}
