//! What callers see of a bus, in one process or in a cluster.

use futures_util::future::BoxFuture;
use nearway_map::Name;
use nearway_protocol::{Address, Answer, Call, Fault, Request};

pub trait Bus: Send + Sync {
    /// Sends before the future is polled, so calls that are made before any is awaited run concurrently. An actor in
    /// the same process may answer at once, on the caller's thread.
    fn send(&self, to: Address, request: Request) -> BoxFuture<'static, Answer>;

    /// The number of unanswered requests of each actor that is attached to this bus.
    fn queue_depths(&self) -> Vec<(Address, usize)> {
        Vec::new()
    }

    /// The name of the node on which an actor is placed.
    fn host(&self, of: Address) -> Option<Name>;
}

impl dyn Bus {
    pub fn call<C: Call>(&self, to: Address, call: C) -> impl Future<Output = Result<C::Reply, Fault>> + use<C> {
        let answer = self.send(to, call.into());
        async move { C::unwrap(answer.await?) }
    }
}
