//! Simulated processes. Each is a set of tasks of its own, which is not polled during a pause and is dropped in a crash.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::task::Waker;

use nearway::service::Networks;
use nearway_map::Name;
use nearway_runtime::cluster::{ClusterMetrics, PeerId};
use tokio::sync::Notify;
use tokio::task::LocalSet;

use super::files::Files;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Node,
    Coordinator,
}

pub struct Process {
    pub name: Name,
    pub role: Role,
    pub id: PeerId,
    /// Whether the load balancer sends it requests.
    pub takes_requests: Cell<bool>,
    /// Whether it has been chosen to stop.
    pub is_leaving: Cell<bool>,
    /// Whether it has cause to believe that another node has its name.
    pub has_duplicate_name: Cell<bool>,
    pub metrics: ClusterMetrics,
    pub networks: RefCell<Option<Arc<Networks>>>,
    pub files: Arc<Files>,
    /// `None` once it is dead.
    pub tasks: RefCell<Option<LocalSet>>,
    /// Each request under way holds a copy.
    pub requests: Rc<()>,
    pub pauses: Cell<u32>,
    pub scheduler: RefCell<Waker>,
    pub signal: Rc<Notify>,
}

impl Process {
    pub fn is_alive(&self) -> bool {
        self.tasks.borrow().is_some()
    }

    pub fn is_leader(&self) -> bool {
        self.metrics.is_leader.get() == 1
    }

    /// Whether it holds a lease and, as a coordinator, takes requests.
    pub fn is_member(&self) -> bool {
        self.metrics.has_lease.get() == 1 && (self.role == Role::Node || self.takes_requests.get())
    }

    pub fn is_idle(&self) -> bool {
        Rc::strong_count(&self.requests) == 1
    }

    pub fn pause(&self) {
        self.pauses.update(|pauses| pauses + 1);
    }

    pub fn resume(&self) {
        self.pauses.update(|pauses| pauses - 1);
        self.scheduler.borrow().wake_by_ref();
    }

    /// As SIGTERM does.
    pub fn terminate(&self) {
        self.signal.notify_one();
    }

    /// Runs a request inside this coordinator. `None` if that dies first.
    pub async fn serve<T: 'static>(&self, request: impl AsyncFnOnce(&Arc<Networks>) -> T + 'static) -> Option<T> {
        let (networks, _under_way) = (self.networks.borrow().clone()?, Rc::clone(&self.requests));
        let task = self.tasks.borrow().as_ref()?.spawn_local(async move { request(&networks).await });
        task.await.ok()
    }
}
