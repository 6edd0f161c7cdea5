//! The bus within one process: typed messages in actix mailboxes, with nothing serialised.

use std::future::ready;
use std::ops::ControlFlow;
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use nearway_map::Name;
use nearway_protocol::{ActorId, Address, Answer, Caller, NetworkMap, NetworkVersion, Request, Topology};
use rustc_hash::FxHashMap;
use tokio::sync::{oneshot, watch};

use super::interface::{Bus, NetworkBus, Router};
use super::mailbox::{Mailbox, ReplyTarget};
use super::{MAX_SWAP_WAIT, SWAPPING};

#[derive(Default)]
struct State {
    topology: Topology,
    mailboxes: FxHashMap<ActorId, Mailbox>,
}

#[derive(Default)]
pub struct LocalRouter {
    state: RwLock<State>,
    topology_changed: watch::Sender<()>,
}

impl LocalRouter {
    fn read(&self) -> RwLockReadGuard<'_, State> {
        self.state.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self) -> RwLockWriteGuard<'_, State> {
        self.state.write().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn attach(&self, actor: ActorId, mailbox: Mailbox) {
        let _earlier = self.write().mailboxes.insert(actor, mailbox);
    }

    pub fn detach(&self, actor: ActorId) -> Option<Mailbox> {
        self.write().mailboxes.remove(&actor)
    }

    /// Once this returns, no further request enters an actor that the topology has closed.
    pub fn set_topology(&self, topology: Topology) {
        self.write().topology = topology;
        self.topology_changed.send_replace(());
    }

    /// Gives the request back if it must wait for a swap.
    #[inline]
    fn try_send(
        &self,
        origin: (Caller, NetworkVersion),
        to: Address,
        request: Request,
    ) -> ControlFlow<BoxFuture<'static, Answer>, Request> {
        let (state, at_once) = (self.read(), |answer| ControlFlow::Break(ready(answer).boxed()));
        let mailbox = match state.topology.resolve(origin, to, request.is_portable()) {
            Ok(Some(actor)) => state.mailboxes.get(&actor),
            Ok(None) => return ControlFlow::Continue(request),
            Err(fault) => return at_once(Err(fault)),
        };
        let Some(mailbox) = mailbox else { return at_once(Err(to.unavailable("has not started"))) };
        let request = match mailbox.try_inline(request) {
            ControlFlow::Break(answer) => return at_once(answer),
            ControlFlow::Continue(request) => request,
        };
        let (sender, answer) = oneshot::channel();
        mailbox.enqueue(to, request, ReplyTarget::Local(sender));
        ControlFlow::Break(async move { answer.await.unwrap_or_else(|_| Err(to.unavailable("has stopped"))) }.boxed())
    }

    async fn send_after_swap(
        self: Arc<Self>,
        origin: (Caller, NetworkVersion),
        to: Address,
        mut request: Request,
    ) -> Answer {
        let (mut changes, deadline) = (self.topology_changed.subscribe(), tokio::time::Instant::now() + MAX_SWAP_WAIT);
        loop {
            match self.try_send(origin, to, request) {
                ControlFlow::Break(answer) => return answer.await,
                ControlFlow::Continue(held) => request = held,
            }
            _ = tokio::time::timeout_at(deadline, changes.changed()).await.map_err(|_| to.unavailable(SWAPPING))?;
        }
    }
}

impl Bus for NetworkBus<LocalRouter> {
    fn send(&self, to: Address, request: Request) -> BoxFuture<'static, Answer> {
        match self.router.try_send(self.origin, to, request) {
            ControlFlow::Break(answer) => answer,
            ControlFlow::Continue(request) => {
                Arc::clone(&self.router).send_after_swap(self.origin, to, request).boxed()
            }
        }
    }
}

impl Router for LocalRouter {
    fn bus(self: Arc<Self>, caller: Caller, network: &NetworkMap) -> Arc<dyn Bus> {
        NetworkBus::new(self, caller, network)
    }

    fn queue_depths(&self) -> Vec<(ActorId, usize)> {
        self.read().mailboxes.iter().map(|(&actor, mailbox)| (actor, mailbox.queue_depth())).collect()
    }

    fn host(&self, _: ActorId) -> Option<Name> {
        Some(Name::new_static("local"))
    }

    fn is_swapping(&self) -> bool {
        self.read().topology.is_switching()
    }
}
