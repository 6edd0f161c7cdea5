//! The monitors that stand in this shard: drives each one's search, merges its remote results, and makes its events.
//!
//! A monitor whose objects have changed is scheduled at the next tick, and one that is put at once. Each waits only for
//! the shards that it reaches.

mod cross_shard;
mod peers;
mod read;
mod state;
mod trips;

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::sync::Arc;

use nearway_map::{Direction, Millis, ScopedId, ShardId, Timestamp};
use nearway_protocol::driver::Trip;
use nearway_protocol::{
    Code, Error, Fault, Monitor, MonitorUpdate, Query, RemoteMonitor, Revision, SearchStart, SharedHit, SyncMonitors,
    SyncMonitorsReply,
};
use rustc_hash::{FxHashMap, FxHashSet};

use self::cross_shard::{CrossShardSearch, LocalSearch, Progress};
use self::peers::{Peer, Peers};
pub use self::read::PendingRead;
use self::state::MonitorState;
use self::trips::Trips;
pub use self::trips::{RefreshResult, RefreshTask};
use super::context::{ShardContext, TICK};
use super::incremental::{CopyId, Ranking, Subscriber, Watcher};
use crate::search::countdown_step;
use crate::slab;

/// A reader that has missed more removals of monitors than this starts afresh.
const MAX_GONE_REMEMBERED: usize = 8192;
/// This often, a monitor's search starts again, which frees the remote monitors that it no longer needs.
const TICKS_BETWEEN_TRIMS: u64 = 512;

/// This shard's own monitors, each under a number that is reused after its removal.
#[derive(Debug, Default)]
pub struct LocalMonitors {
    states: Vec<Option<MonitorState>>,
    free: Vec<u32>,
    numbers: FxHashMap<ScopedId, u32>,
    /// The monitors whose watch has yet to be opened.
    unstarted: Vec<u32>,
    /// The monitors to schedule at the next tick; `scheduled` has those that are scheduled.
    pub changed: Vec<u32>,
    scheduled: Vec<u32>,
    peers: Peers,
    trips: Trips,
    tick: u64,
    events: u64,
    gone: VecDeque<ScopedId>,
    gone_count: u64,
}

impl LocalMonitors {
    pub fn is_empty(&self) -> bool {
        self.numbers.is_empty()
    }

    /// A full set removes all that it does not name.
    pub fn apply_update(&mut self, context: &ShardContext<'_>, watcher: &mut Watcher, update: MonitorUpdate) {
        let MonitorUpdate { begins_full_set, monitors, mut gone, .. } = update;
        if self.is_empty() {
            self.tick = self.tick_at(context.now);
            self.peers.forget_failures();
        }
        if begins_full_set {
            let staying: FxHashSet<&ScopedId> = monitors.iter().map(|monitor| &monitor.key).collect();
            gone.extend(self.numbers.keys().filter(|key| !staying.contains(key)).cloned());
        }
        gone.iter().for_each(|key| self.remove(context, watcher, key));
        for monitor in monitors {
            let old = self.numbers.get(&monitor.key).and_then(|&number| self.states[number as usize].as_ref());
            if old.is_some_and(|old| old.monitor.incarnation != monitor.incarnation) {
                self.remove(context, watcher, &monitor.key);
            }
            let new = || slab::take_slot(&mut self.states, &mut self.free);
            let number = *self.numbers.entry(monitor.key.clone()).or_insert_with(new);
            match &mut self.states[number as usize] {
                Some(state) => state.replace(monitor),
                none => *none = Some(MonitorState::new(monitor)),
            }
            self.unstarted.push(number);
        }
    }

    fn remove(&mut self, context: &ShardContext<'_>, watcher: &mut Watcher, key: &ScopedId) {
        let Some(number) = self.numbers.remove(key) else { return };
        self.drop_remotes(number);
        self.trips.set(number, None);
        let search = self.states[number as usize].take().and_then(|state| state.search);
        search.into_iter().for_each(|(handle, _)| watcher.close(context, handle));
        self.free.push(number);
        self.gone.push_back(key.clone());
        self.gone.drain(..self.gone.len().saturating_sub(MAX_GONE_REMEMBERED));
        self.gone_count += 1;
    }

    fn drop_remotes(&mut self, number: u32) {
        let cross_shard = self.states[number as usize].as_mut().and_then(|state| state.cross_shard.take());
        cross_shard
            .iter()
            .flat_map(|cross_shard| cross_shard.shards())
            .for_each(|shard| self.peers.set_remote(shard, number, None));
    }

    /// Has every search start again, after the watcher has dropped all watches.
    pub fn restart(&mut self) {
        self.states.iter_mut().flatten().for_each(|state| state.search = None);
        self.unstarted = (0..self.states.len() as u32).collect();
    }

    pub fn start_searches(&mut self, context: &mut ShardContext<'_>, watcher: &mut Watcher) {
        self.unstarted.sort_unstable();
        self.unstarted.dedup();
        for number in std::mem::take(&mut self.unstarted) {
            self.drop_remotes(number);
            let Some(state) = &mut self.states[number as usize] else { continue };
            let Monitor { key, query, origin, destination, .. } = Monitor::clone(&state.monitor);
            let Some(collection) = context.catalog.get(state.monitor.searched()) else {
                match context.catalog.has_dropped(key.0) {
                    true => self.remove(context, watcher, &key),
                    false => self.unstarted.push(number),
                }
                continue;
            };
            let old = state.search.take().map(|(handle, _)| handle);
            let base =
                Query::new(collection.reference(), query.direction.unwrap_or(collection.kind.direction()), query.k);
            let search = Query { filter: query.filter.clone(), include_claimed: query.include_claimed, ..base };
            let trip = query.trip.zip(origin.zip(destination)).map(|(spec, (origin, destination))| Trip {
                query: Query {
                    waits_from: Some(countdown_step(context.now)),
                    method: spec.method,
                    direction: Direction::From,
                    ..search.clone()
                },
                origin,
                destination,
                rank: spec.rank,
                max_detour: query.max_eta,
            });
            let is_off_road = origin.is_none() || (query.trip.is_some() && trip.is_none());
            self.trips.set(number, trip);
            if is_off_road {
                let off_road = Code::OffRoad.because(format!("no open road is within {} m", query.snap_radius));
                state.answer(Err(off_road), &watcher.copies, &mut self.events);
            }
            if is_off_road || query.trip.is_some() {
                old.into_iter().for_each(|old| watcher.close(context, old));
                continue;
            }
            let start = SearchStart { origin, seeds: Vec::new(), bound: query.max_eta.min(Millis::MAX) };
            let spec = RemoteMonitor { query: search, start, method: query.method };
            state.search = watcher
                .open(context, old, Subscriber::Local(number), spec.clone())
                .map(|handle| (handle, Box::new(spec)));
            self.schedule(number, &(self.tick..=self.tick));
        }
    }

    /// Schedules a monitor for the changes after the first of `ticks`, and up to the last.
    fn schedule(&mut self, number: u32, ticks: &RangeInclusive<u64>) {
        let Some(state) = &mut self.states[number as usize] else { return };
        if state.due.is_none() {
            (state.due, state.current_until) = (Some(*ticks.end()), *ticks.start());
            self.scheduled.push(number);
        }
        state.current_until = state.current_until.min(*ticks.start());
    }

    fn cross_shard_of(&mut self, number: u32) -> Option<&mut CrossShardSearch> {
        self.states[number as usize].as_mut()?.cross_shard.as_deref_mut()
    }

    fn restart_search(&mut self, number: u32, since: u64) {
        if let Some(cross_shard) = self.cross_shard_of(number) {
            cross_shard.restart_search();
            self.schedule(number, &(since..=self.tick));
        }
    }

    /// Starts every cross-shard search again, after a change of traffic in this shard.
    pub fn on_weights_changed(&mut self) {
        (0..self.states.len() as u32).for_each(|number| self.restart_search(number, self.tick));
    }

    /// The number of the present tick. It leaps when ticks were missed, so that what is old shows as old.
    fn tick_at(&self, now: Timestamp) -> u64 {
        self.tick.max((now.0 / TICK.0).max(0) as u64)
    }

    pub fn tick(&mut self, context: &ShardContext<'_>) {
        let since = self.tick;
        self.tick = self.tick_at(context.now).max(since + 1);
        // These trips have lost their collection, so starting them again removes them.
        self.unstarted.extend(self.trips.tick(context));
        self.peers.tick();
        std::mem::take(&mut self.changed).into_iter().for_each(|number| self.schedule(number, &(since..=self.tick)));
        let to_trim = (self.tick % TICKS_BETWEEN_TRIMS..self.states.len() as u64).step_by(TICKS_BETWEEN_TRIMS as usize);
        to_trim.for_each(|number| self.restart_search(number as u32, self.tick));
    }

    /// Gets as far as it can with every scheduled monitor. The watcher must be up to date.
    pub fn work(&mut self, context: &ShardContext<'_>, watcher: &mut Watcher, moved_out: &[(ShardId, Revision)]) {
        let (Self { states, peers, changed, scheduled, events, .. }, mut ranking) = (self, Ranking::new());
        // In this order their memory is read from end to end.
        scheduled.sort_unstable();
        scheduled.retain(|&number| {
            let Some(state @ MonitorState { due: Some(_), .. }) = &mut states[number as usize] else { return false };
            let Some((handle, spec)) = &state.search else {
                state.due = None;
                return false;
            };
            if state
                .cross_shard
                .as_ref()
                .zip(state.due)
                .is_some_and(|(cross_shard, due)| !cross_shard.is_answered(peers, due))
            {
                return true;
            }
            let is_complete = watcher.rank(context, *handle, &mut ranking);
            let mut results = Ok(());
            if state.cross_shard.is_some() || !is_complete {
                let own = watcher.remote_result(*handle, &ranking);
                let local = LocalSearch { shard: context.shard, number, spec, own: &own, moved_out };
                match state.cross_shard.get_or_insert_default().drive(&local, peers) {
                    Progress::Waiting => return true,
                    Progress::Settled(hits) => {
                        state.cross_shard.take_if(|cross_shard| cross_shard.shards().next().is_none());
                        if !Arc::ptr_eq(&hits, &own.hits) {
                            ranking.clear();
                            let copy = |hit: &SharedHit| (hit.eta, watcher.copies.add(Arc::clone(&hit.object)));
                            ranking.extend(hits.iter().map(copy));
                        }
                    }
                    Progress::Failed(error) => {
                        changed.push(number);
                        results = Err(error);
                    }
                }
            }
            state.answer(results.map(|()| &ranking[..]), &watcher.copies, events);
            state.due = None;
            false
        });
    }

    pub fn refresh_tasks(&mut self, context: &ShardContext<'_>) -> Vec<RefreshTask> {
        self.trips.refresh_tasks(context, self.tick)
    }

    pub fn finish_refresh(&mut self, result: RefreshResult, watcher: &mut Watcher) {
        let Some((number, answer)) = self.trips.absorb(result) else { return };
        // A monitor that was put meanwhile, and still waits for its collection, must not get its predecessor's answer.
        if let Some(state) = self.states[number as usize].as_mut().filter(|_| !self.unstarted.contains(&number)) {
            state.answer_along(answer.map_err(Error::from), &mut watcher.copies, &mut self.events);
        }
    }

    /// The object copies that the monitors' answers refer to.
    pub fn copies(&self) -> impl Iterator<Item = CopyId> {
        self.states.iter().flatten().flat_map(MonitorState::copies)
    }

    /// The remote monitors that this shard keeps for itself are synced after every advance, to be of the same moment.
    pub fn sync_with_itself(&mut self, own: ShardId) {
        let itself = self.peers.of(own);
        itself.is_due |= !itself.users.is_empty();
    }

    pub fn calls(
        &mut self,
        context: &ShardContext<'_>,
        wanted: impl Fn(ShardId) -> bool,
    ) -> Vec<(ShardId, SyncMonitors)> {
        self.peers.calls(context, self.tick, wanted)
    }

    /// Takes a shard's reply to a sync.
    pub fn absorb(&mut self, shard: ShardId, answer: Result<SyncMonitorsReply, Fault>) {
        let peer = self.peers.of(shard);
        let since = peer.answered;
        let mut reply = match answer.map(|chunk| peer.assemble(chunk)) {
            Ok(Some(reply)) => reply,
            Ok(None) => return,
            Err(fault) => {
                let has_forgotten = fault == Fault::OutOfSequence;
                let error = Code::ShardUnavailable.because(Error::from(fault));
                for number in peer.record_failure(error, has_forgotten) {
                    self.cross_shard_of(number).into_iter().for_each(|cross_shard| cross_shard.lose(shard));
                    self.schedule(number, &(since..=self.tick));
                }
                return;
            }
        };
        let changes = if peer.record_reply(&mut reply) { peer.users.clone() } else { Default::default() };
        // A result is of no use if its remote monitor has been changed since.
        let Peer { users, unsent, .. } = peer;
        reply.results.retain(|(number, _)| users.contains(number) && !unsent.contains_key(number));
        let ticks = since..=peer.answered;
        for (number, result) in reply.results {
            if let Some(cross_shard) = self.cross_shard_of(number) {
                cross_shard.note(shard, result);
            }
            self.schedule(number, &ticks);
        }
        changes.into_iter().for_each(|number| self.restart_search(number, since));
    }
}
