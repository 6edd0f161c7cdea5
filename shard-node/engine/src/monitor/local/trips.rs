//! The monitors along a route that end in this shard. Each is brought up to date by a refresh task, which takes its
//! state away, asks shards as a query would, and brings the state back.
//!
//! A refresh is sent only after a `PUT`, or when something has changed in a shard that the monitor depends on. To learn
//! that, this shard polls the collection's revision in each of those once a tick, for all its monitors together.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use nearway_map::{CollectionId, Map, ShardId, Timestamp};
use nearway_protocol::driver::{Along, Driver, DriverCache, Shards, Trip, TripMonitor};
use nearway_protocol::{Call, CollectionRevision, Fault, GetRevision};

use crate::monitor::context::ShardContext;
use crate::search::countdown_step;

const MAX_IN_FLIGHT: usize = 64;
/// A refresh that meets an absent shard may wait for seconds, so retries get only some of the places.
const MAX_RETRIES_IN_FLIGHT: usize = 8;

/// A collection in one shard, whose revision is polled.
type PollKey = (ShardId, CollectionId);

/// Why a refresh is due. Each reason has a queue, and the queues take turns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum RefreshReason {
    Put,
    Change,
    Retry,
}

/// One trip monitor, with its place in the refresh schedule.
#[derive(Debug)]
struct TripState {
    trip: Trip,
    /// Tells it from earlier monitors of that number.
    incarnation: u64,
    /// `None` while a refresh task has it.
    monitor: Option<Box<TripMonitor>>,
    /// The queue that it waits in. Its entries in other queues are stale.
    due: Option<RefreshReason>,
    has_failed: bool,
    /// The tick up to which its latest answer reflects every change.
    current_until: u64,
}

/// The polling of one collection in one shard.
#[derive(Debug, Default)]
struct RevisionPoll {
    is_open: bool,
    /// The tick of the last poll that ended, and the revision if it gave one.
    last: Option<(u64, Option<CollectionRevision>)>,
}

/// This shard's trip monitors, and the scheduling of their refreshes.
#[derive(Debug, Default)]
pub struct Trips {
    states: BTreeMap<u32, TripState>,
    /// By reason.
    queues: [VecDeque<u32>; 3],
    turn: usize,
    in_flight: [usize; 3],
    revision_polls: BTreeMap<PollKey, RevisionPoll>,
    unpolled: Vec<PollKey>,
    incarnations: u64,
    cache: Option<Arc<DriverCache>>,
}

/// Tells which monitor a refresh is for, and from which queue it came.
#[derive(Clone, Copy)]
struct RefreshId {
    number: u32,
    incarnation: u64,
    reason: RefreshReason,
}

/// What a refresh task does.
enum TaskKind {
    Poll(PollKey),
    Update { id: RefreshId, trip: Trip, monitor: Box<TripMonitor>, now: Timestamp },
}

/// Work for trip monitors that needs other shards, and so runs outside this one.
pub struct RefreshTask {
    task: TaskKind,
    tick: u64,
    map: Arc<Map>,
    cache: Arc<DriverCache>,
}

/// What a refresh task brings back.
enum TaskOutcome {
    Polled(PollKey, Option<CollectionRevision>),
    Updated { id: RefreshId, monitor: Box<TripMonitor>, answer: TripAnswer },
}

/// The outcome of a refresh task, with the tick in which the task began.
pub struct RefreshResult(u64, TaskOutcome);

pub type TripAnswer = Result<Along, Fault>;

impl RefreshTask {
    pub async fn run(self, shards: &dyn Shards) -> RefreshResult {
        let outcome = match self.task {
            TaskKind::Poll(key @ (shard, collection)) => {
                let answer = shards.ask(shard, GetRevision { collection }.into()).await;
                TaskOutcome::Polled(key, answer.and_then(GetRevision::unwrap).ok())
            }
            TaskKind::Update { id, trip, mut monitor, now } => {
                let driver = Driver { map: &self.map, shards, cache: &self.cache };
                let answer = monitor.update(driver, &trip, now).await;
                TaskOutcome::Updated { id, monitor, answer }
            }
        };
        RefreshResult(self.tick, outcome)
    }
}

impl TripState {
    /// Queues a refresh. A monitor that is being refreshed joins the queue when its task is back.
    fn enqueue(&mut self, number: u32, reason: RefreshReason, queues: &mut [VecDeque<u32>; 3]) {
        if self.due.is_none() || (reason == RefreshReason::Put && self.due != Some(reason)) {
            self.due = Some(reason);
            queues[reason as usize].extend(self.monitor.is_some().then_some(number));
        }
    }
}

impl Trips {
    pub fn set(&mut self, number: u32, trip: Option<Trip>) {
        let Some(trip) = trip else {
            self.states.remove(&number);
            return;
        };
        self.incarnations += 1;
        let (incarnation, monitor) = (self.incarnations, Some(Box::default()));
        let new =
            || TripState { trip: trip.clone(), incarnation, monitor, due: None, has_failed: false, current_until: 0 };
        let state = self.states.entry(number).or_insert_with(new);
        (state.trip, state.current_until) = (trip, 0);
        let reason = if state.has_failed { RefreshReason::Retry } else { RefreshReason::Put };
        state.enqueue(number, reason, &mut self.queues);
    }

    /// See `TripState::current_until`. `None` for a monitor without a trip.
    pub fn current_until(&self, number: u32) -> Option<u64> {
        self.states.get(&number).map(|state| state.current_until)
    }

    /// Returns the monitors whose collection is gone.
    pub fn tick(&mut self, context: &ShardContext<'_>) -> Vec<u32> {
        let (mut keys, mut orphans) = (BTreeSet::new(), Vec::new());
        for (&number, state) in &mut self.states {
            let (Some(monitor), of) = (&state.monitor, state.trip.query.collection) else { continue };
            let Some(reference) = context.catalog.get(of.id).map(|collection| collection.reference()) else {
                orphans.push(number);
                continue;
            };
            state.trip.query.waits_from = Some(countdown_step(context.now));
            keys.extend(monitor.revisions().keys().map(|&shard| (shard, of.id)));
            if state.has_failed || context.now >= monitor.expires_at() || reference != of {
                state.trip.query.collection = reference;
                let reason = if state.has_failed { RefreshReason::Retry } else { RefreshReason::Change };
                state.enqueue(number, reason, &mut self.queues);
            }
        }
        self.revision_polls.retain(|key, poll| poll.is_open || keys.contains(key));
        self.unpolled = keys.into_iter().collect();
        self.compare_revisions();
        orphans
    }

    fn compare_revisions(&mut self) {
        for (&number, state) in self.states.iter_mut().filter(|(_, state)| state.due.is_none() && !state.has_failed) {
            let Some(monitor) = &state.monitor else { continue };
            let (mut unchanged_until, mut reason) = (Some(u64::MAX).filter(|_| !monitor.revisions().is_empty()), None);
            for (&shard, &seen) in monitor.revisions() {
                match self.revision_polls.get(&(shard, state.trip.query.collection.id)).and_then(|poll| poll.last) {
                    Some((tick, Some(revision))) if revision <= seen => {
                        unchanged_until = unchanged_until.min(Some(tick))
                    }
                    Some((_, Some(_))) => reason = reason.or(Some(RefreshReason::Change)),
                    Some((tick, None)) if tick > state.current_until => reason = Some(RefreshReason::Retry),
                    _ => unchanged_until = None,
                }
            }
            match reason {
                Some(reason) => state.enqueue(number, reason, &mut self.queues),
                None => state.current_until = unchanged_until.unwrap_or(0).max(state.current_until),
            }
        }
    }

    fn next_due(&mut self) -> Option<(RefreshReason, u32)> {
        let has_room = self.in_flight.iter().sum::<usize>() < MAX_IN_FLIGHT;
        (0..3).take_while(|_| has_room).find_map(|_| {
            self.turn = (self.turn + 1) % 3;
            let reason = [RefreshReason::Put, RefreshReason::Change, RefreshReason::Retry][self.turn];
            let may_go = reason != RefreshReason::Retry || self.in_flight[self.turn] < MAX_RETRIES_IN_FLIGHT;
            Some((reason, may_go.then(|| self.queues[self.turn].pop_front())??))
        })
    }

    pub fn refresh_tasks(&mut self, context: &ShardContext<'_>, tick: u64) -> Vec<RefreshTask> {
        let is_idle =
            |key: &PollKey| !std::mem::replace(&mut self.revision_polls.entry(*key).or_default().is_open, true);
        let mut tasks: Vec<TaskKind> = self.unpolled.drain(..).filter(is_idle).map(TaskKind::Poll).collect();
        while let Some((reason, number)) = self.next_due() {
            if let Some(state) = self.states.get_mut(&number).filter(|state| state.due == Some(reason))
                && let Some(monitor) = state.monitor.take()
            {
                state.due = None;
                self.in_flight[reason as usize] += 1;
                let id = RefreshId { number, incarnation: state.incarnation, reason };
                tasks.push(TaskKind::Update { id, trip: state.trip.clone(), monitor, now: context.now });
            }
        }
        let map = context.index.graph.shared_map();
        let refresh_task = |task| {
            let known = self.cache.get_or_insert_with(|| Arc::new(DriverCache::new(map)));
            RefreshTask { task, tick, map: Arc::clone(map), cache: Arc::clone(known) }
        };
        tasks.into_iter().map(refresh_task).collect()
    }

    /// Returns a monitor's number and its new answer, if the task has brought one.
    pub fn absorb(&mut self, RefreshResult(tick, outcome): RefreshResult) -> Option<(u32, TripAnswer)> {
        match outcome {
            TaskOutcome::Polled(key, revision) => {
                self.revision_polls.insert(key, RevisionPoll { is_open: false, last: Some((tick, revision)) });
                if self.revision_polls.values().all(|poll| !poll.is_open) {
                    self.compare_revisions();
                }
                None
            }
            TaskOutcome::Updated { id, monitor, answer } => {
                let RefreshId { number, incarnation, reason } = id;
                self.in_flight[reason as usize] -= 1;
                let state = self.states.get_mut(&number).filter(|state| state.incarnation == incarnation)?;
                let lasts = |fault: &Fault| matches!(fault, Fault::Error(error) if !error.code.is_transient());
                (state.monitor, state.has_failed) = (Some(monitor), answer.as_ref().is_err_and(|fault| !lasts(fault)));
                state.due.into_iter().for_each(|reason| self.queues[reason as usize].push_back(number));
                // The settings or the shards have changed under it, which is no news for a reader.
                if matches!(answer, Err(Fault::StaleCatalog | Fault::SearchTooOld)) {
                    return None;
                }
                // After a `PUT` this answers an old question, and only the absence of a shard is still worth telling.
                if state.due.is_some() {
                    return state.has_failed.then_some((number, answer));
                }
                state.current_until = tick;
                Some((number, answer))
            }
        }
    }
}
