//! The monitors along a route that end in this shard. Each is brought up to date by an errand, which takes its state
//! away, asks shards as a query would, and brings it back.
//!
//! An errand is sent only after a `PUT`, or when something has changed in a shard that the monitor rests on. To learn
//! that, this shard feels the pulse of each of those once a tick, for all its monitors together.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use nearway_common::driver::{Acquaintance, Along, Driver, Pursuit, Shards, Trip};
use nearway_common::map::Map;
use nearway_common::message::{Call, Fault, FeelPulse, Pulse};
use nearway_common::units::{CollectionId, ShardId, Timestamp};

use crate::monitor::Ground;

const MOST_AT_ONCE: usize = 32;

type Vein = (ShardId, CollectionId);

#[derive(Debug)]
struct State {
    trip: Trip,
    /// Tells this `PUT` from others.
    version: u64,
    /// `None` while it is on an errand.
    pursuit: Option<Box<Pursuit>>,
    has_failed: bool,
    /// The tick up to which its latest answer has followed every change.
    followed: u64,
}

#[derive(Debug, Default)]
struct Finger {
    is_open: bool,
    /// The tick of the last call that ended, and the pulse if it gave one.
    felt: Option<(u64, Option<Pulse>)>,
}

#[derive(Debug, Default)]
pub struct Trips {
    states: BTreeMap<u32, State>,
    /// Those that were put come first.
    due: BTreeSet<(bool, u32)>,
    fingers: BTreeMap<Vein, Finger>,
    unfelt: Vec<Vein>,
    under_way: usize,
    versions: u64,
    acquaintance: Option<Arc<Acquaintance>>,
}

enum Task {
    Feel(Vein),
    Update { number: u32, version: u64, trip: Trip, pursuit: Box<Pursuit>, now: Timestamp },
}

/// Work that needs other shards.
pub struct Errand {
    task: Task,
    tick: u64,
    map: Arc<Map>,
    acquaintance: Arc<Acquaintance>,
}

enum Outcome {
    Felt(Vein, Option<Pulse>),
    Updated { number: u32, version: u64, pursuit: Box<Pursuit>, answer: Answer },
}

pub struct Report(u64, Outcome);

/// With whether the route is a new one.
pub type Answer = Result<(Along, bool), Fault>;

impl Errand {
    pub async fn run(self, shards: &dyn Shards) -> Report {
        let outcome = match self.task {
            Task::Feel(vein @ (shard, collection)) => {
                let answer = shards.ask(shard, FeelPulse { collection }.into()).await;
                Outcome::Felt(vein, answer.and_then(FeelPulse::unwrap).ok())
            }
            Task::Update { number, version, trip, mut pursuit, now } => {
                let driver = Driver { map: &self.map, shards, acquaintance: &self.acquaintance };
                let answer = pursuit.update(driver, &trip, now).await;
                Outcome::Updated { number, version, pursuit, answer }
            }
        };
        Report(self.tick, outcome)
    }
}

impl Trips {
    pub fn set(&mut self, number: u32, trip: Option<Trip>) {
        let old = self.states.remove(&number);
        if let Some(trip) = trip {
            self.versions += 1;
            let pursuit = old.and_then(|old| old.pursuit).or_else(|| Some(Box::default()));
            self.states.insert(number, State { trip, version: self.versions, pursuit, has_failed: false, followed: 0 });
            self.due.insert((false, number));
        }
    }

    /// `None` for a monitor of another kind.
    pub fn followed(&self, number: u32) -> Option<u64> {
        self.states.get(&number).map(|state| state.followed)
    }

    pub fn tick(&mut self, ground: &Ground<'_>) {
        let mut veins = BTreeSet::new();
        for (&number, state) in &mut self.states {
            let (Some(pursuit), of) = (&state.pursuit, state.trip.query.collection) else { continue };
            veins.extend(pursuit.pulses().keys().map(|&shard| (shard, of.id)));
            let stamp = ground.catalog.get(of.id).map_or(of, |collection| collection.stamp());
            if state.has_failed || ground.now >= pursuit.lapse() || stamp != of {
                state.trip.query.collection = stamp;
                self.due.insert((true, number));
            }
        }
        self.fingers.retain(|vein, finger| finger.is_open || veins.contains(vein));
        self.unfelt = veins.into_iter().collect();
        self.compare_pulses();
    }

    fn compare_pulses(&mut self) {
        for (&number, State { trip, pursuit, followed, .. }) in &mut self.states {
            let is_due = [false, true].iter().any(|&is_later| self.due.contains(&(is_later, number)));
            let Some(pursuit) = pursuit.as_ref().filter(|_| !is_due) else { continue };
            let mut unchanged_until = Some(u64::MAX).filter(|_| !pursuit.pulses().is_empty());
            for (&shard, &seen) in pursuit.pulses() {
                match self.fingers.get(&(shard, trip.query.collection.id)).and_then(|finger| finger.felt) {
                    Some((tick, Some(pulse))) if pulse <= seen => unchanged_until = unchanged_until.min(Some(tick)),
                    Some((tick, pulse)) if pulse.is_some() || tick > *followed => {
                        self.due.insert((true, number));
                        unchanged_until = None;
                    }
                    _ => unchanged_until = None,
                }
            }
            *followed = unchanged_until.unwrap_or(0).max(*followed);
        }
    }

    pub fn errands(&mut self, ground: &Ground<'_>, tick: u64) -> Vec<Errand> {
        let is_idle = |vein: &Vein| !std::mem::replace(&mut self.fingers.entry(*vein).or_default().is_open, true);
        let mut tasks: Vec<Task> = self.unfelt.drain(..).filter(is_idle).map(Task::Feel).collect();
        while self.under_way < MOST_AT_ONCE
            && let Some((_, number)) = self.due.pop_first()
        {
            if let Some(State { trip, version, pursuit, .. }) = self.states.get_mut(&number)
                && let Some(pursuit) = pursuit.take()
            {
                self.under_way += 1;
                tasks.push(Task::Update { number, version: *version, trip: trip.clone(), pursuit, now: ground.now });
            }
        }
        let map = ground.index.graph.shared_map();
        let errand = |task| {
            let known = self.acquaintance.get_or_insert_with(|| Arc::new(Acquaintance::new(map.shard_count())));
            Errand { task, tick, map: Arc::clone(map), acquaintance: Arc::clone(known) }
        };
        tasks.into_iter().map(errand).collect()
    }

    /// Returns a monitor's number and its new answer, if the errand has brought one.
    pub fn absorb(&mut self, Report(tick, outcome): Report) -> Option<(u32, Answer)> {
        match outcome {
            Outcome::Felt(vein, pulse) => {
                self.fingers.insert(vein, Finger { is_open: false, felt: Some((tick, pulse)) });
                if self.fingers.values().all(|finger| !finger.is_open) {
                    self.compare_pulses();
                }
                None
            }
            Outcome::Updated { number, version, pursuit, answer } => {
                self.under_way -= 1;
                let state = self.states.get_mut(&number).filter(|state| state.version == version)?;
                let lasts = |fault: &Fault| matches!(fault, Fault::Error(error) if !error.code.is_passing());
                (state.pursuit, state.has_failed) = (Some(pursuit), answer.as_ref().is_err_and(|fault| !lasts(fault)));
                // The settings or the shards have changed under it, which is no news for a reader.
                if matches!(answer, Err(Fault::Outdated | Fault::Overtaken)) {
                    return None;
                }
                state.followed = tick;
                Some((number, answer))
            }
        }
    }
}
