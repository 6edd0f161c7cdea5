//! The state of the simulated world. Everything in it happens as an event on one queue, ordered by time and then by
//! when it was scheduled.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::Result;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use nearway_map::Name;
use nearway_runtime::cluster::{Backend, ClusterMetrics, PeerId};
use nearway_runtime::store::Log;
use rand::RngExt;
use rand::rngs::StdRng;
use tokio::sync::{Notify, oneshot};
use tokio::time::{Instant, sleep_until, timeout_at};

use super::data::{Inbox, KvHistory, Port, StoredLog};
use super::network::{Network, Party, Transit};
use crate::simulate::options::Sabotage;
use crate::simulate::trace::Trace;

/// How long a process waits for the key-value store or the log store.
pub const TIMEOUT: Duration = Duration::from_secs(1);

type Event = Box<dyn FnOnce(&mut State) + Send>;

#[derive(Clone)]
pub struct World(Arc<Mutex<State>>);

pub struct State {
    pub network: Network,
    /// Until then the store's disk refuses to write.
    pub disk_full_until: Instant,
    /// Until then many appends reach the store only after their senders have given up.
    pub late_appends_until: Instant,
    pub snapshots: u64,
    /// Notified when a log changes hands, or the placement changes.
    pub topology_changed: Arc<Notify>,
    pub(super) rng: StdRng,
    pub(super) trace: Trace,
    pub(super) sabotage: Option<Sabotage>,
    pub(super) events: BTreeMap<(Instant, u64), Event>,
    pub(super) events_planned: u64,
    pub(super) has_earlier_event: Arc<Notify>,
    /// Those of the living processes.
    pub(super) ports: BTreeMap<PeerId, Port>,
    pub(super) kv: KvHistory,
    pub logs: BTreeMap<Log, StoredLog>,
}

/// One process's connection to the network and the two stores.
pub(super) struct Link {
    pub(super) world: World,
    pub(super) id: PeerId,
    pub(super) name: Name,
}

impl World {
    pub fn new(rng: StdRng, trace: Trace, sabotage: Option<Sabotage>) -> Self {
        Self(Arc::new(Mutex::new(State {
            network: Network::default(),
            disk_full_until: Instant::now(),
            late_appends_until: Instant::now(),
            snapshots: 0,
            topology_changed: Arc::default(),
            rng,
            trace,
            sabotage,
            events: BTreeMap::new(),
            events_planned: 0,
            has_earlier_event: Arc::default(),
            ports: BTreeMap::new(),
            kv: KvHistory::default(),
            logs: BTreeMap::new(),
        })))
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs the events, for ever.
    pub async fn run_events(self) {
        let has_earlier_event = Arc::clone(&self.state().has_earlier_event);
        loop {
            let next = self.state().catch_up();
            match next {
                Some(next) => _ = timeout_at(next, has_earlier_event.notified()).await,
                None => has_earlier_event.notified().await,
            }
        }
    }

    /// Connects a new process, which must read the inbox.
    pub fn connect(&self, name: &Name) -> Result<(Backend, Inbox)> {
        let (port, inbox) = Port::new(name.clone());
        let mut state = self.state();
        let link = Arc::new(Link { world: self.clone(), id: PeerId(state.rng.random()), name: name.clone() });
        state.ports.insert(link.id, port);
        Ok((Backend { transport: link.clone(), kv: link.clone(), store: link, metrics: ClusterMetrics::new()? }, inbox))
    }

    /// From now on nothing leaves the process, not even from a destructor. What has left it stays under way.
    pub fn disconnect(&self, id: PeerId) {
        self.state().ports.remove(&id);
    }
}

impl State {
    pub(super) fn plan(&mut self, at: Instant, event: impl FnOnce(&mut Self) + Send + 'static) {
        if self.events.first_key_value().is_none_or(|(&(first, _), _)| at < first) {
            self.has_earlier_event.notify_one();
        }
        self.events_planned += 1;
        self.events.insert((at, self.events_planned), Box::new(event));
    }

    /// Runs the events that are due, and returns the time of the next.
    fn catch_up(&mut self) -> Option<Instant> {
        let now = Instant::now();
        loop {
            let first = self.events.first_entry()?;
            if first.key().0 > now {
                return Some(first.key().0);
            }
            first.remove()(self);
        }
    }

    /// When all that is now under way will have arrived.
    pub fn drained_at(&self) -> Instant {
        self.events.last_key_value().map_or_else(Instant::now, |(&(last, _), _)| last)
    }

    pub(super) fn transit(&mut self, from: Party, to: Party) -> Transit {
        self.network.transit(from, to, &mut self.rng)
    }
}

impl Link {
    /// Runs `work` in one of the stores. Without an answer, the work may be done already, later, or never.
    /// A `detour` delays the request beyond what the network does.
    pub(super) fn ask<T: Send + 'static>(
        &self,
        service: Party,
        detour: Duration,
        work: impl FnOnce(&mut State) -> T + Send + 'static,
    ) -> BoxFuture<'static, Option<T>> {
        let (process, deadline) = (Party::Process(self.id), Instant::now() + TIMEOUT);
        let (answer, answered) = oneshot::channel();
        let mut state = self.world.state();
        let arrival = match (state.transit(process, service), state.ports.get_mut(&self.id)) {
            (Transit::Refused, _) | (_, None) => return std::future::ready(None).boxed(),
            (Transit::Lost, _) => None,
            (Transit::Straggles(at), _) => Some(at),
            (Transit::Arrives(at), Some(port)) => Some(port.in_order(at)),
        };
        if let Some(arrival) = arrival {
            state.plan(arrival + detour, move |state| {
                let outcome = work(state);
                if let Some(back) = state.transit(service, process).arrival() {
                    state.plan(back, |_| _ = answer.send(outcome));
                }
            });
        }
        let outcome = async move {
            let outcome = timeout_at(deadline, answered).await.ok().and_then(Result::ok);
            if outcome.is_none() {
                sleep_until(deadline).await;
            }
            outcome
        };
        outcome.boxed()
    }
}
