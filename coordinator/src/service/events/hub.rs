//! Polls every shard for the events of one collection, on behalf of all its readers on this coordinator.
//!
//! A monitor that leaves a shard has either moved or ended. Only the owner of monitors can tell which.

use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use futures_util::future::join_all;
use nearway_map::{CollectionId, Name, ShardId};
use nearway_protocol::{Address, Code, Error, Events, Fault, LocateMonitors, MonitorResult, ReadEvents};
use nearway_runtime::bus::Bus;
use nearway_runtime::lock::lock;
use nearway_runtime::schedule::TimeSlice;
use rustc_hash::{FxHashMap, FxHashSet};
use tokio::time::sleep;

use super::inbox::{Inbox, Update};

const POLL_INTERVAL: Duration = Duration::from_millis(25);
const LOCATE_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Default)]
struct State {
    readers_of_all: Vec<Weak<Inbox>>,
    readers_by_id: FxHashMap<Name, Vec<Weak<Inbox>>>,
    /// The shard of each monitor's last event, with that event's incarnation and `seq`.
    last_seen: FxHashMap<Name, (ShardId, (u64, u64))>,
    /// Monitors that a reader may know, and whose shard the hub does not.
    missing: FxHashSet<Name>,
    unavailable: FxHashMap<ShardId, Error>,
    /// The shards whose events are to be read from the start.
    to_replay: FxHashSet<ShardId>,
    is_closed: bool,
    /// Whether it has closed because its map is no longer served.
    is_superseded: bool,
}

/// The hub of each collection that has readers.
#[derive(Default)]
pub struct Hubs(Mutex<FxHashMap<CollectionId, Arc<Hub>>>);

impl Hubs {
    /// Adds a reader of these monitors, or of all. Also returns whether the hub is new, and so has yet to be run.
    pub fn subscribe(
        &self,
        collection: CollectionId,
        bus: &Arc<dyn Bus>,
        ids: Option<&[Name]>,
    ) -> (Arc<Hub>, Arc<Inbox>, bool) {
        let (mut hubs, inbox) = (lock(&self.0), Arc::default());
        let is_new = !hubs.contains_key(&collection);
        let hub = hubs
            .entry(collection)
            .or_insert_with(|| Arc::new(Hub { collection, bus: Arc::clone(bus), state: Mutex::default() }));
        hub.add(&inbox, ids);
        (Arc::clone(hub), inbox, is_new)
    }

    pub fn close_all(&self) {
        lock(&self.0).values().for_each(|hub| hub.close());
    }

    fn remove_if_unused(&self, hub: &Hub) -> bool {
        let mut hubs = lock(&self.0);
        !hub.has_readers() && hubs.remove(&hub.collection).is_some()
    }
}

pub struct Hub {
    pub collection: CollectionId,
    pub bus: Arc<dyn Bus>,
    state: Mutex<State>,
}

impl Hub {
    fn add(&self, inbox: &Arc<Inbox>, ids: Option<&[Name]>) {
        let state = &mut *lock(&self.state);
        match ids {
            _ if state.is_closed => inbox.close(),
            None => state.readers_of_all.push(Arc::downgrade(inbox)),
            Some(ids) => {
                ids.iter().for_each(|id| state.readers_by_id.entry(id.clone()).or_default().push(Arc::downgrade(inbox)))
            }
        }
    }

    /// Also drops the readers that have gone.
    fn has_readers(&self) -> bool {
        let State { readers_of_all, readers_by_id, .. } = &mut *lock(&self.state);
        readers_by_id.values_mut().chain([&mut *readers_of_all]).for_each(|all| all.retain(|it| it.strong_count() > 0));
        readers_by_id.retain(|_, readers| !readers.is_empty());
        !readers_of_all.is_empty() || !readers_by_id.is_empty()
    }

    fn close(&self) {
        let state = &mut *lock(&self.state);
        state.is_closed = true;
        let readers = state.readers_by_id.values().flatten().chain(&state.readers_of_all);
        readers.filter_map(Weak::upgrade).for_each(|inbox| inbox.close());
    }

    pub fn is_superseded(&self) -> bool {
        lock(&self.state).is_superseded
    }

    /// Tracks monitors that a reader has been sent, so that it is also told when they end.
    pub fn track<'a>(&self, ids: impl Iterator<Item = &'a Name>) {
        let State { last_seen, missing, .. } = &mut *lock(&self.state);
        missing.extend(ids.filter(|id| !last_seen.contains_key(*id)).cloned());
    }

    /// Reads a shard's events from the start, for a reader that could not fetch its current results.
    pub fn replay(&self, shard: ShardId) {
        lock(&self.state).to_replay.insert(shard);
    }

    /// Runs until the last reader has gone.
    pub async fn run(&self, shards: usize, hubs: &Hubs) {
        let until_unused = async {
            while !hubs.remove_if_unused(self) {
                sleep(Duration::from_secs(1)).await;
            }
        };
        tokio::select! {
            biased;
            () = until_unused => {}
            () = self.poll_missing() => {}
            _ = join_all((0..shards).map(|shard| self.follow(ShardId::at(shard)))) => {}
        }
    }

    async fn follow(&self, shard: ShardId) {
        let mut after = None;
        loop {
            let is_replay = lock(&self.state).to_replay.remove(&shard);
            let read = ReadEvents { collection: self.collection, after: after.take().filter(|_| !is_replay) };
            let cursor = read.after;
            match self.bus.call(Address::Shard(shard), read).await {
                Ok(Events { cursor, is_reset, has_more, monitor_results, gone }) => {
                    after = Some(cursor);
                    let mut slice = TimeSlice::begin();
                    lock(&self.state).forget(shard, is_reset, gone);
                    for result in monitor_results {
                        lock(&self.state).apply(shard, result);
                        slice.yield_if_spent().await;
                    }
                    if has_more {
                        continue;
                    }
                }
                Err(Fault::StaleCatalog) => {
                    let mut state = lock(&self.state);
                    let ids: Vec<Name> = state.last_seen.keys().chain(&state.missing).cloned().collect();
                    ids.iter().for_each(|id| state.end(id));
                    drop(state);
                    self.close();
                }
                Err(fault) if fault.is_superseded() => {
                    lock(&self.state).is_superseded = true;
                    self.close();
                }
                Err(Fault::Error(error)) if error.code == Code::Overloaded => after = cursor,
                Err(fault) => {
                    lock(&self.state).mark_unavailable(shard, Code::ShardUnavailable.because(Error::from(fault)))
                }
            }
            sleep(POLL_INTERVAL).await;
        }
    }

    /// Asks the owner of monitors whether the missing monitors have ended.
    async fn poll_missing(&self) {
        loop {
            sleep(LOCATE_INTERVAL).await;
            let ids: Vec<Name> = lock(&self.state).missing.iter().cloned().collect();
            let locate = LocateMonitors { collection: self.collection, ids: Some(ids.clone()) };
            if !ids.is_empty()
                && let Ok(found) = self.bus.call(Address::Monitors, locate).await
            {
                let (found, state): (FxHashMap<Name, ShardId>, _) =
                    (found.into_iter().collect(), &mut *lock(&self.state));
                for id in &ids {
                    match found.get(id).map(|shard| state.unavailable.get(shard)) {
                        _ if !state.missing.contains(id) => {}
                        None => state.end(id),
                        Some(Some(error)) => state.post(id, &Update::Unavailable(error.clone())),
                        Some(None) => {}
                    }
                }
            }
        }
    }
}

impl State {
    fn post(&self, id: &Name, update: &Update) {
        let readers = self.readers_by_id.get(id).into_iter().flatten().chain(&self.readers_of_all);
        readers.filter_map(Weak::upgrade).for_each(|inbox| inbox.post(id, update.clone()));
    }

    fn end(&mut self, id: &Name) {
        self.last_seen.remove(id);
        self.missing.remove(id);
        self.post(id, &Update::End);
    }

    fn mark_missing(&mut self, shard: ShardId) -> Vec<Name> {
        let ids: Vec<Name> = self.last_seen.extract_if(|_, home| home.0 == shard).map(|(id, _)| id).collect();
        self.missing.extend(ids.iter().cloned());
        ids
    }

    fn mark_unavailable(&mut self, shard: ShardId, error: Error) {
        if self.unavailable.insert(shard, error.clone()).is_none() {
            self.mark_missing(shard).iter().for_each(|id| self.post(id, &Update::Unavailable(error.clone())));
        }
    }

    /// Notes the monitors that have left a shard, which may be any if its events are reset.
    fn forget(&mut self, shard: ShardId, is_reset: bool, gone: Vec<Name>) {
        self.unavailable.remove(&shard);
        if is_reset {
            self.mark_missing(shard);
        }
        for id in gone {
            if self.last_seen.get(&id).is_some_and(|home| home.0 == shard) {
                self.last_seen.remove(&id);
                self.missing.insert(id);
            }
        }
    }

    fn apply(&mut self, shard: ShardId, result: MonitorResult) {
        let (id, version) = (result.id.clone(), (result.incarnation, result.seq));
        // The last event from a monitor's former shard can come after the first from its new one.
        if self.last_seen.get(&id).is_none_or(|&(home, latest)| home == shard || latest < version) {
            self.post(&id, &Update::Event(Arc::new(result)));
            self.missing.remove(&id);
            self.last_seen.insert(id, (shard, version));
        }
    }
}
