//! What callers see of a bus, in one process or in a cluster.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use nearway_map::Name;
use nearway_protocol::{ActorId, Address, Answer, Call, Caller, Fault, NetworkMap, NetworkVersion, Request, Validator};

/// A caller's way to the actors of one network.
pub trait Bus: Send + Sync {
    /// Sends before the future is polled, so calls that are made before any is awaited run concurrently. An actor in
    /// the same process may answer at once, on the caller's thread.
    fn send(&self, to: Address, request: Request) -> BoxFuture<'static, Answer>;
}

impl dyn Bus {
    pub fn call<C: Call>(&self, to: Address, call: C) -> impl Future<Output = Result<C::Reply, Fault>> + use<C> {
        let answer = self.send(to, call.into());
        async move { C::unwrap(answer.await?) }
    }
}

/// Carries a process's calls to the actors of all networks.
pub trait Router: Send + Sync {
    fn bus(self: Arc<Self>, caller: Caller, network: &NetworkMap) -> Arc<dyn Bus>;

    /// The number of unanswered requests of each actor that is attached to this router.
    fn queue_depths(&self) -> Vec<(ActorId, usize)> {
        Vec::new()
    }

    /// The name of the node on which an actor is placed.
    fn host(&self, of: ActorId) -> Option<Name>;

    /// Whether calls to owners may have to wait for a swap of maps.
    fn is_swapping(&self) -> bool;
}

/// What a router keeps for one [`Bus`].
pub(super) struct NetworkBus<R> {
    pub router: Arc<R>,
    pub origin: (Caller, NetworkVersion),
    pub validator: Validator,
}

impl<R> NetworkBus<R> {
    pub fn new(router: Arc<R>, caller: Caller, network: &NetworkMap) -> Arc<Self> {
        Arc::new(Self { router, origin: (caller, network.version), validator: Validator(Arc::clone(&network.map)) })
    }
}
